"""One run of ``ingest``."""

import logging
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import islice

from descriptors.words import TRANSCRIPT
from indexer.checkpoints import Checkpoints
from indexer.ingest import backfill
from indexer.ingest.additions import REANALYSED, Reanalysis, SpectralPeaks
from indexer.ingest.filing import Filing
from indexer.ingest.ledger import Ledger, ledger_of
from indexer.ingest.overwrites import Overwrites
from indexer.ingest.presence import is_gone, may_be_pruned
from indexer.ingest.reading import Reading
from indexer.ingest.request import Request
from indexer.ingest.tasks import Task
from indexer.inputs.files import SourceFile, exists, presence, with_inode
from indexer.inputs.sidecars import Sidecars
from indexer.inputs.skipping import is_excluded
from indexer.inputs.sources import Location, absolute, is_url, named
from indexer.inputs.walk import is_audio_name, walk
from indexer.jobs.pool import Pool
from indexer.results import Failure, IngestReport, Progress
from indexer.search import indexing
from indexer.store import tables
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")

_LOOKS_A_FILE = 100  # looking for this many files costs less than reading one


def run(writer: Writer, request: Request) -> IngestReport:
    with ledger_of(writer) as ledger, closing(Overwrites()) as overwrites:
        return _Job(writer, ledger, overwrites, request).run()


def _roots(paths: Sequence[Location]) -> tuple[str, ...]:
    """The named folders that are there, each with its final slash."""
    folders = (path for path in map(absolute, paths) if not is_audio_name(path) and presence(path))
    return tuple(f"{root.rstrip('/')}/" if is_url(root) else os.path.join(root, "") for root in folders)  # noqa: PTH118


def _is_transcribed(snapshot: Snapshot) -> bool:
    files = (part.files["words"] for part in snapshot.manifest.parts if "words" in part.files)
    return any(TRANSCRIPT in snapshot.reader.columns(file, "source")["source"].unique().to_pylist() for file in files)


def _untranscribed(snapshot: Snapshot) -> int:
    """How many tracks lack words, if others have been transcribed."""
    return snapshot.manifest.tracks - len(snapshot.serials_with("words")) if _is_transcribed(snapshot) else 0


def _read_ahead(ledger: Ledger, snapshot: Snapshot) -> None:
    """Load what the job will need while the first files are analysed. An error comes again where it is needed.

    In one thread: beside an import, which holds the interpreter, many small reads take several times as long.
    """
    ledger.read_ahead()
    tables.tracks_table({})  # for which Arrow imports pandas
    _untranscribed(snapshot)


class _Job:
    def __init__(self, writer: Writer, ledger: Ledger, overwrites: Overwrites, request: Request) -> None:
        self._writer, self._ledger, self._overwrites, self._request = writer, ledger, overwrites, request
        self._roots = _roots(request.paths)
        self._filing = Filing(ledger, writer, overwrites, self._roots)
        self._sidecars = Sidecars()
        self._failures: list[Failure] = []
        self._would_drop: list[str] = []
        self._checkpoints = Checkpoints(writer)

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
        if self._request.landmarks:
            self._add_landmarks()
        if self._request.lyrics:
            request = self._request
            done = backfill.transcribe(
                self._writer,
                self._named(),
                model=request.model,
                workers=request.workers,
                scheduler=request.scheduler,
                progress=request.report,
            )
            self._failures += done.failures
            self._ledger.counts["transcribed"] = done.transcribed
        self._remark()
        names = "added", "replaced", "linked", "unchanged", "removed", "reanalysed", "transcribed"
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

    def _remark(self) -> None:
        counts, snapshot = self._ledger.counts, self._writer.snapshot
        name = snapshot.folder.name
        if counts["out of reach"]:
            log.info(
                "%d track(s) keep another path that is out of reach, as on an unplugged drive; "
                "if it is gone for good, make its folder again and ingest that with --prune",
                counts["out of reach"],
            )
        if count := _untranscribed(snapshot):
            log.info("%d track(s) lack words; `coverdex transcribe %s` adds them", count, name)

    def _named(self) -> list[int]:
        """The tracks among the paths, or all of them."""
        if self._request.paths:
            return self._ledger.seen_serials()
        return self._writer.snapshot.is_live.nonzero()[0].tolist()

    def _stamped(self, file: SourceFile) -> SourceFile:
        """With all that tells whether it must be read again."""
        return self._sidecars.stamped(replace(with_inode(file), encoding=self._request.encoding))

    def _find(self) -> None:
        request = self._request
        for path in request.paths:
            found = None
            for found in walk(path, request.encoding, scores=request.scores, exclude=request.exclude):
                if isinstance(found, SourceFile):
                    self._ledger.queue(self._stamped(found), self._request.stream)
                else:
                    self._fail(found)
            if found is None and not self._request.prune:
                self._fail(Failure(path=absolute(path), message=f"{named(path)}: no audio files in it"))

    def _recall_sheets(self) -> None:
        """An image that comes without its cue sheet keeps its songs, until a prune finds the sheet gone."""
        request, ledger = self._request, self._ledger
        for path, sheet in ledger.found_without_sheet():
            found = [file for file in walk(sheet, request.encoding) if file.path == path]
            if found and isinstance(found[0], SourceFile):
                ledger.queue(self._stamped(found[0]), request.stream)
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

    def _task(self, file: SourceFile) -> Task:
        """One that only identifies the file."""
        request, ledger = self._request, self._ledger
        stream = ledger.stream_of(file) if request.stream is None else request.stream
        file = replace(file, encoding=file.encoding or ledger.encoding_of(file))
        return Task(file, None, stream, sidecars=self._sidecars.paths(file), landmarks=request.landmarks)

    def _read(self, total: int) -> None:
        request, ledger, settings = self._request, self._ledger, self._writer.snapshot.settings
        request.report(Progress(done=0, total=total))
        identify_all = request.dry_run or self._may_have_moved(total)
        tasks = (
            task if identify_all or ledger.may_be_known(task.file) else replace(task, settings=settings)
            for task in map(self._task, ledger.queued())
        )
        with (
            Pool(
                tasks=total, workers=request.workers, scheduler=request.scheduler, timeout_s=request.timeout_s
            ) as pool,
            ThreadPoolExecutor(1) as background,
        ):
            background.submit(_read_ahead, ledger, self._writer.snapshot)
            parts = self._writer, ledger, self._filing, self._overwrites, pool
            calls = lambda file: self._task(self._stamped(file)), self._fail, request.report, self._commit_if_due
            reading = Reading(*parts, total, request.dry_run, *calls)
            reading.run(tasks)

    def _backfill(self, work: backfill.Plan) -> int:
        request = self._request
        done = backfill.run(
            self._writer,
            work,
            workers=request.workers,
            scheduler=request.scheduler,
            progress=request.report,
            timeout_s=request.timeout_s,
        )
        self._failures += done.failures
        return len(done.done)

    def _reanalyse(self, first_new: int) -> None:
        counts, serials = self._ledger.counts, [serial for serial in self._named() if serial < first_new]
        counts["reanalysed"] = self._backfill(
            backfill.plan(self._writer.snapshot, [Reanalysis()], serials, only_at_hand=False)
        )
        counts["unchanged"] = max(counts["unchanged"] - counts["reanalysed"], 0)
        self._writer.snapshot.folder.delete(REANALYSED)

    def _add_landmarks(self) -> None:
        """To the tracks that were indexed without them."""
        self._backfill(work := backfill.plan(self._writer.snapshot, [SpectralPeaks(landmarks=True)], self._named()))
        if work.out_of_reach:
            log.warning("%d track(s) got no landmarks, as their audio is out of reach", work.out_of_reach)

    def _commit_if_due(self) -> None:
        if not self._request.dry_run:
            self._checkpoints.commit_if_due()

    def _prune(self) -> None:
        ledger = self._ledger
        for path in ledger.unseen():
            root = next((root for root in self._roots if path.startswith(root)), "")
            if is_excluded(path, root, self._request.exclude):
                continue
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
