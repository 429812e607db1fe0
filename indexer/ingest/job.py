"""One run of ``ingest``."""

import logging
import os
import posixpath
import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass

from descriptors.inputs.errors import CoverdexError
from indexer.ingest.ledger import Ledger
from indexer.ingest.metadata import Metadata
from indexer.ingest.tasks import Outcome, Task
from indexer.ingest.walk import exists, walk
from indexer.jobs import cluster
from indexer.results import Failure, IngestReport, Progress
from indexer.search import indexing
from indexer.sources import Location, absolute
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")

COMMIT_S = 15.0
_COMMIT_TRACKS = 1024


@dataclass(frozen=True)
class Request:
    paths: Sequence[Location]
    workers: int | None
    scheduler: str | None
    metadata: Metadata | None
    prune: bool
    encoding: str | None
    timeout_s: float
    progress: Callable[[Progress], None] | None


def run(writer: Writer, request: Request) -> IngestReport:
    try:
        with closing(Ledger(writer)) as ledger:
            return _Job(writer, ledger, request).run()
    except sqlite3.OperationalError as error:
        raise CoverdexError(f"cannot use the temporary folder ({error}); free some space or set TMPDIR") from error


class _Job:
    def __init__(self, writer: Writer, ledger: Ledger, request: Request) -> None:
        self._writer, self._request = writer, request
        self._ledger = ledger
        self._failures: list[Failure] = []
        self._done, self._committed_s = 0, time.monotonic()

    def run(self) -> IngestReport:
        try:
            self._find()
            if self._ledger.counts["queued"]:
                self._analyse()
            removed = self._prune() if self._request.prune else 0
            self._join_metadata()
        finally:
            self._writer.commit()  # also on Ctrl-C or a lost cluster: finished work is kept
        indexing.refresh(self._writer)
        counts = {name: self._ledger.counts[name] for name in ("added", "replaced", "linked", "unchanged")}
        tracks = self._writer.snapshot.manifest.tracks
        return IngestReport(**counts, removed=removed, tracks=tracks, failures=tuple(self._failures))

    def _fail(self, failure: Failure) -> None:
        log.error("%s", failure.message)
        self._failures.append(failure)

    def _find(self) -> None:
        for path in self._request.paths:
            found = None
            for found in walk(path, self._request.encoding):
                self._fail(found) if isinstance(found, Failure) else self._ledger.queue(found)
            if found is None and not self._request.prune:
                self._fail(Failure(path=absolute(path), message=f"{os.fspath(path)}: no audio files in it"))

    def _analyse(self) -> None:
        request, total = self._request, self._ledger.counts["queued"]
        files, settings = self._ledger.queued(), self._writer.snapshot.settings
        report = request.progress or (lambda _: None)
        report(Progress(done=0, total=total))
        workers = min(request.workers or cluster.default_workers(), total)
        with cluster.connect(request.scheduler, workers, request.timeout_s) as pool:
            while self._done < total:
                while pool.has_room and (file := next(files, None)):
                    pool.submit(Task(file, None if self._ledger.may_be_known(file) else settings))
                if finished := pool.next_outcome(wait_s=1):
                    if self._settle(*finished):
                        self._done += 1
                        report(Progress(done=self._done, total=total))
                    else:
                        pool.submit(Task(finished[0].file, settings))
                self._commit_if_due()

    def _settle(self, task: Task, outcome: Outcome) -> bool:
        """False if the file has only been hashed, and turns out to need analysis."""
        for warning in outcome.warnings:
            log.warning("%s", warning)
        if outcome.error:
            self._fail(Failure(path=task.file.path, message=outcome.error))
        elif (serial := self._ledger.serial_of(outcome.track_id)) is not None:
            self._ledger.link(task.file, serial)
        elif outcome.analysed:
            self._ledger.add(*outcome.analysed)
        else:
            return False
        return True

    def _commit_if_due(self) -> None:
        staged = self._writer.staged
        if staged >= _COMMIT_TRACKS or (staged and time.monotonic() - self._committed_s >= COMMIT_S):
            self._writer.commit()
            self._committed_s = time.monotonic()
            self._writer.merge_small_parts()
            indexing.refresh(self._writer, busy=True)

    def _prune(self) -> int:
        """Outside the named folders a file counts as gone only if its folder is there: a drive may be unplugged."""
        roots = tuple(os.path.join(root, "") for root in map(absolute, self._request.paths) if exists(root))  # noqa: PTH118
        removed = 0
        for path in self._ledger.unseen():
            if not exists(path) and (path.startswith(roots) or exists(posixpath.dirname(path))):
                entry = self._ledger.forget(path)
                removed += entry is not None and len(entry.files) == 1
                self._commit_if_due()
        return removed

    def _join_metadata(self) -> None:
        if self._request.metadata:
            for failure in self._request.metadata.join(self._ledger, self._writer):
                self._fail(failure) if failure else self._commit_if_due()
