"""Analysing indexed tracks again from their audio, with today's models and the catalogue's settings.

Sections, sequences and vectors are replaced. Ids, serials, metadata, words, peaks and decisions stay.
"""

import json
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace

from indexer.ingest.messages import Outcome
from indexer.ingest.presence import exists
from indexer.ingest.tasks import Task
from indexer.ingest.walk import walk
from indexer.jobs import cluster
from indexer.results import Failure, Progress
from indexer.retrieval import indexing
from indexer.store.manifest import ranges
from indexer.store.records import Analysis, Entry, SourceFile
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer

PROGRESS = "reanalysis.json"
_COMMIT_TRACKS, COMMIT_S = 1024, 15.0


class _Done:
    """The tracks that an unfinished run has analysed. Losing this file only means that they are analysed again."""

    def __init__(self, snapshot: Snapshot) -> None:
        described, self._folder = snapshot.manifest, snapshot.folder
        weights = described.weights and described.weights.sha256
        self._job = [described.segmenter, described.detail, weights, described.models]
        self.serials = set[int]()
        with suppress(ValueError, KeyError, TypeError):
            if (stored := json.loads(self._folder.read(PROGRESS) or b""))["job"] == self._job:
                self.serials = {serial for first, end in stored["done"] for serial in range(first, end)}

    def add(self, serials: Collection[int]) -> None:
        self.serials.update(serials)
        data = json.dumps({"job": self._job, "done": ranges(self.serials)}).encode()
        self._folder.swap(PROGRESS, self._folder.version(PROGRESS), data)


def described(file: SourceFile, encoding: str | None) -> SourceFile:
    """A stored file with its cue sheet's songs."""
    if not (file.sheet and file.sheet.path):
        return file
    found = walk(file.sheet.path, encoding or file.encoding)
    return next((one for one in found if isinstance(one, SourceFile) and one.path == file.path), file)


def _task(snapshot: Snapshot, entry: Entry, encoding: str | None) -> Task:
    """For the first of a track's files that is still there."""
    file = next((one for one in entry.files if exists(one.path)), entry.files[0])
    return Task(described(file, encoding), snapshot.settings, entry.stream)


def _analysis(snapshot: Snapshot, serial: int, outcome: Outcome) -> Analysis | None:
    """The one that is of the stored track's own audio."""
    entry = snapshot.entry(serial)
    for piece in outcome.pieces:
        is_in_place = (piece.entry.span_s or (0,))[0] == (entry.span_s or (0,))[0]
        if piece.analysis and is_in_place and piece.entry.duration_s == entry.duration_s:
            is_same = piece.entry.audio_id == entry.audio_id or piece.entry.track_id == entry.track_id
            if is_same or snapshot.is_same_sound(serial, piece.analysis.sequence):
                return piece.analysis
    return None


def _store(writer: Writer, analyses: dict[int, Analysis], done: _Done) -> None:
    writer.replace_analyses(analyses)
    for serial in analyses:
        if (entry := writer.entry(serial)).segmenter:
            writer.put(serial, replace(entry, segmenter=None))
    writer.commit()
    if analyses:
        done.add(analyses)
        analyses.clear()


def reanalyse(
    writer: Writer,
    serials: Collection[int],
    pool: cluster.Cluster,
    encoding: str | None,
    report: Callable[[Progress], None],
) -> Iterator[Failure | None]:
    """Yields for each track what went wrong, or None. A track that fails stays as it was.

    After a run that was stopped, the next one skips the tracks that are done.
    """
    done, by_file, analyses = _Done(writer.snapshot), dict[tuple[str, int | None], list[int]](), dict[int, Analysis]()
    for serial in sorted(set(serials) - done.serials):
        entry = writer.snapshot.entry(serial)
        by_file.setdefault((entry.files[0].path, entry.stream), []).append(serial)
    tasks = (_task(writer.snapshot, writer.snapshot.entry(some[0]), encoding) for some in by_file.values())
    count, committed_s = len(done.serials.intersection(serials)), time.monotonic()
    try:
        for some, (task, outcome) in zip(by_file.values(), pool.in_order(tasks), strict=True):
            for serial in some:
                if analysis := _analysis(writer.snapshot, serial, outcome):
                    analyses[serial] = analysis
                changed = f"{task.name}: no longer holds the audio that was indexed; ingest it by name"
                yield None if analysis else Failure(path=task.name, message=outcome.error or changed)
            if len(analyses) >= _COMMIT_TRACKS or time.monotonic() - committed_s >= COMMIT_S:
                _store(writer, analyses, done)
                committed_s = time.monotonic()
            count += len(some)
            report(Progress(done=count, total=len(serials)))
    finally:
        _store(writer, analyses, done)
    if done.serials:
        indexing.refresh(writer)
    writer.snapshot.folder.delete(PROGRESS)
