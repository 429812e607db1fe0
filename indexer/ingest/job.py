"""One run of ``ingest``."""

import logging
import os
import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice

from descriptors.inputs.errors import CoverdexError, UsageError
from indexer.ingest.filing import Filing
from indexer.ingest.ledger import Ledger
from indexer.ingest.metadata import Metadata
from indexer.ingest.presence import exists, is_gone, presence
from indexer.ingest.reanalysis import reanalyse
from indexer.ingest.tasks import Outcome, Task
from indexer.ingest.walk import walk
from indexer.io.sources import Location, absolute, is_url
from indexer.jobs import cluster
from indexer.results import Failure, IngestReport, Progress
from indexer.retrieval import indexing
from indexer.store.records import SourceFile
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")

COMMIT_S = 15.0
_COMMIT_TRACKS = 1024
_LOOKS_A_FILE = 100  # looking for this many files costs less than reading one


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
    stream: int | None = None
    dry_run: bool = False
    scores: bool = False
    reanalyse: bool = False

    def __post_init__(self) -> None:
        if self.timeout_s <= 0:
            raise UsageError("the timeout must be positive")
        if self.dry_run and not self.prune:
            raise UsageError("a dry run shows what pruning would do, so ask for pruning too")
        if self.dry_run and self.reanalyse:
            raise UsageError("a dry run changes nothing, so it cannot analyse again")
        if (self.stream or 0) < 0:
            raise UsageError("audio streams are numbered from 0")


def run(writer: Writer, request: Request) -> IngestReport:
    try:
        with closing(Ledger(writer)) as ledger:
            return _Job(writer, ledger, request).run()
    except sqlite3.OperationalError as error:
        raise CoverdexError(f"cannot use the temporary folder ({error}); free some space or set TMPDIR") from error


class _Job:
    def __init__(self, writer: Writer, ledger: Ledger, request: Request) -> None:
        self._writer, self._request = writer, request
        self._ledger, self._filing = ledger, Filing(ledger, writer)
        self._failures: list[Failure] = []
        self._would_drop: list[str] = []
        self._done, self._committed_s = 0, time.monotonic()

    def run(self) -> IngestReport:
        first_new = self._writer.snapshot.manifest.next_serial
        try:
            self._find()
            self._recall_sheets()
            if total := self._ledger.close_queue():
                self._analyse(total)
            if self._request.prune:
                self._prune()
            self._join_metadata()
        finally:
            if not self._request.dry_run:
                self._writer.commit()  # also on Ctrl-C or a lost cluster: finished work is kept
        if self._request.reanalyse:
            self._reanalyse(first_new)
        if not self._request.dry_run:
            indexing.refresh(self._writer)
        names = "added", "replaced", "linked", "unchanged", "removed", "reanalysed"
        counts = {name: self._ledger.counts[name] for name in names}
        tracks = self._writer.snapshot.manifest.tracks
        return IngestReport(
            **counts,
            tracks=tracks,
            failures=tuple(self._failures),
            would_drop=tuple(self._would_drop),
            dry_run=self._request.dry_run,
        )

    def _fail(self, failure: Failure) -> None:
        log.error("%s", failure.message)
        self._failures.append(failure)

    def _find(self) -> None:
        for path in self._request.paths:
            found = None
            for found in walk(path, self._request.encoding, scores=self._request.scores):
                if isinstance(found, SourceFile):
                    self._ledger.queue(found, self._request.stream)
                else:
                    self._fail(found)
            if found is None and not self._request.prune:
                self._fail(Failure(path=absolute(path), message=f"{os.fspath(path)}: no audio files in it"))

    def _recall_sheets(self) -> None:
        """An image that comes without its cue sheet keeps its songs, until a prune finds the sheet gone."""
        request, ledger = self._request, self._ledger
        for path, sheet in ledger.found_without_sheet():
            found = [file for file in walk(sheet, request.encoding) if file.path == path]
            if found and isinstance(found[0], SourceFile):
                ledger.queue(found[0], request.stream)
            elif request.prune and is_gone(sheet):
                ledger.mark(path, unchanged=False)
            elif len(ledger.serials_at(path)) > 1:
                ledger.mark(path, unchanged=True)
                log.warning("%s: its songs stay as they are, though %s no longer describes them", path, sheet)

    def _may_have_moved(self, total: int) -> bool:
        """Whether a file of a new name and size could be an indexed one, renamed and retagged."""
        most = _LOOKS_A_FILE * min(total, 1000)
        if self._ledger.fewest_unseen() > most:
            return True
        unseen = list(islice(self._ledger.unseen(), most + 1))
        return len(unseen) > most or any(is_url(one) or not exists(one) for one in unseen)

    def _analyse(self, total: int) -> None:
        request, files, settings = self._request, self._ledger.queued(), self._writer.snapshot.settings
        report = request.progress or (lambda _: None)
        report(Progress(done=0, total=total))
        identify_all = request.dry_run or self._may_have_moved(total)
        workers = 1 if total == 1 else min(request.workers or cluster.default_workers(), total)
        with cluster.connect(request.scheduler, workers, request.timeout_s, tasks=total) as pool:
            while self._done < total:
                while pool.has_room and (file := next(files, None)):
                    stream = self._ledger.stream_of(file) if request.stream is None else request.stream
                    pool.submit(
                        Task(file, None if identify_all or self._ledger.may_be_known(file) else settings, stream)
                    )
                if finished := pool.next_outcome(wait_s=1):
                    if again := self._settle(*finished):
                        pool.submit(again)
                    else:
                        self._done += 1
                        report(Progress(done=self._done, total=total))
                self._commit_if_due()

    def _settle(self, task: Task, outcome: Outcome) -> Task | None:
        """Enter a file's tracks, or return the task that analyses those that turn out to be new."""
        pieces = [(piece, self._filing.serial(piece)) for piece in outcome.pieces]
        if not self._request.dry_run and any(serial is None and not piece.analysis for piece, serial in pieces):
            known = frozenset(piece.entry.audio_id or "" for piece, serial in pieces if serial is not None)
            return replace(task, settings=self._writer.snapshot.settings, known=known)
        for warning in outcome.warnings:
            log.warning("%s", warning)
        for message in filter(None, (outcome.error, *outcome.faults)):
            self._fail(Failure(path=task.file.path, message=message))
        if pieces:
            self._filing.enter(task.file.path, pieces)
        return None

    def _reanalyse(self, first_new: int) -> None:
        """The older tracks among the paths, or all of them."""
        request, counts = self._request, self._ledger.counts
        named = self._ledger.seen_serials() if request.paths else self._writer.snapshot.is_live.nonzero()[0].tolist()
        if serials := [serial for serial in named if serial < first_new]:
            workers = min(request.workers or cluster.default_workers(), len(serials))
            with cluster.connect(request.scheduler, workers, request.timeout_s) as pool:
                for failure in reanalyse(
                    self._writer, serials, pool, request.encoding, request.progress or (lambda _: None)
                ):
                    self._fail(failure) if failure else counts.update(["reanalysed"])
            counts["unchanged"] = max(counts["unchanged"] - counts["reanalysed"], 0)

    def _commit_if_due(self) -> None:
        staged = 0 if self._request.dry_run else self._writer.staged
        if staged >= _COMMIT_TRACKS or (staged and time.monotonic() - self._committed_s >= COMMIT_S):
            self._writer.commit()
            self._committed_s = time.monotonic()
            self._writer.merge_small_parts()
            indexing.refresh(self._writer, busy=True)

    def _prune(self) -> None:
        named = map(absolute, self._request.paths)
        roots = tuple(f"{root}/" if is_url(root) else os.path.join(root, "") for root in named if presence(root))  # noqa: PTH118
        for path in self._ledger.unseen():
            if is_gone(path, roots):
                entries = [self._ledger.forget(path, serial) for serial in self._ledger.serials_at(path)]
                self._ledger.counts["removed"] += sum(len(entry.files) == 1 for entry in entries)
                self._would_drop += [path] if self._request.dry_run else []
                self._commit_if_due()

    def _join_metadata(self) -> None:
        if self._request.metadata:
            for failure in self._request.metadata.join(self._ledger, self._writer):
                self._fail(failure) if failure else self._commit_if_due()
