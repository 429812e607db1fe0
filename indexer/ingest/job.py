"""One run of ``ingest``."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice

from descriptors.inputs.errors import UsageError
from indexer.ingest.filing import Filing
from indexer.ingest.ledger import Ledger, ledger_of
from indexer.ingest.metadata import Metadata
from indexer.ingest.overwrites import Overwrites
from indexer.ingest.presence import exists, is_gone, may_be_pruned, presence, with_inode
from indexer.ingest.reading import Reading
from indexer.ingest.reanalysis import reanalyse
from indexer.ingest.tasks import Task
from indexer.ingest.walk import is_audio_name, walk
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
    exclude: Sequence[str] = ()
    landmarks: bool = False
    lyrics: bool = False
    model: Location | None = None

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
    with ledger_of(writer) as ledger, closing(Overwrites()) as overwrites:
        return _Job(writer, ledger, overwrites, request).run()


def _roots(paths: Sequence[Location]) -> tuple[str, ...]:
    """The named folders that are there, each with its final slash."""
    named = (path for path in map(absolute, paths) if not is_audio_name(path) and presence(path))
    return tuple(f"{root}/" if is_url(root) else os.path.join(root, "") for root in named)  # noqa: PTH118


class _Job:
    def __init__(self, writer: Writer, ledger: Ledger, overwrites: Overwrites, request: Request) -> None:
        self._writer, self._ledger, self._overwrites, self._request = writer, ledger, overwrites, request
        self._roots = _roots(request.paths)
        self._filing = Filing(ledger, writer, overwrites, self._roots)
        self._failures: list[Failure] = []
        self._would_drop: list[str] = []
        self._committed_s = time.monotonic()

    def run(self) -> IngestReport:
        first_new = self._writer.snapshot.manifest.next_serial
        try:
            self._find()
            self._recall_sheets()
            if total := self._ledger.close_queue():
                self._read(total)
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
        if away := self._ledger.counts["out of reach"]:
            log.info(
                "%d track(s) keep another path that is out of reach, as on an unplugged drive; "
                "if it is gone for good, make its folder again and ingest that with --prune",
                away,
            )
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
                    self._ledger.queue(with_inode(found), self._request.stream)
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
                ledger.queue(with_inode(found[0]), request.stream)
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

    def _read(self, total: int) -> None:
        request, ledger, settings = self._request, self._ledger, self._writer.snapshot.settings
        report = request.progress or (lambda _: None)
        report(Progress(done=0, total=total))
        identify_all = request.dry_run or self._may_have_moved(total)

        def task(file: SourceFile) -> Task:
            stream = ledger.stream_of(file) if request.stream is None else request.stream
            return Task(file, None if identify_all or ledger.may_be_known(file) else settings, stream)

        workers = 1 if total == 1 else min(request.workers or cluster.default_workers(), total)
        with cluster.connect(request.scheduler, workers, request.timeout_s, tasks=total) as pool:
            parts = self._writer, ledger, self._filing, self._overwrites, pool
            reading = Reading(*parts, total, request.dry_run, self._fail, report, self._commit_if_due)
            reading.run(map(task, ledger.queued()))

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
        ledger = self._ledger
        for path in ledger.unseen():
            serials = ledger.serials_at(path)
            file = next(file for file in self._writer.entry(serials[0]).files if file.path == path)
            if may_be_pruned(file, self._roots) and not any(self._filing.must_keep(path, one) for one in serials):
                ledger.counts["removed"] += sum(ledger.forget(path, serial) for serial in serials)
                self._would_drop += [path] if self._request.dry_run else []
                self._commit_if_due()

    def _join_metadata(self) -> None:
        if self._request.metadata:
            for failure in self._request.metadata.join(self._ledger, self._writer):
                self._fail(failure) if failure else self._commit_if_due()
