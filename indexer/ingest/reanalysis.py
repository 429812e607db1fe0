"""Analysing indexed tracks again from their audio, for today's segmenter.

Only sections and fingerprints are replaced. Ids, serials, metadata and sequences stay, and so do links.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace

from indexer.ingest.filing import is_same_sound
from indexer.ingest.messages import Outcome
from indexer.ingest.presence import exists
from indexer.ingest.tasks import Task
from indexer.ingest.walk import walk
from indexer.jobs import cluster
from indexer.results import Failure, Progress
from indexer.retrieval import indexing
from indexer.store.records import Analysis, Entry, SourceFile
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer

_COMMIT_TRACKS = 512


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
            if is_same or is_same_sound(piece.analysis.sequence, snapshot.sequence(serial), shifted=False):
                return piece.analysis
    return None


def _store(writer: Writer, analyses: dict[int, Analysis]) -> None:
    writer.restructure(analyses)
    for serial in analyses:
        if (entry := writer.entry(serial)).segmenter:
            writer.put(serial, replace(entry, segmenter=None))
    writer.commit()


def reanalyse(
    writer: Writer,
    serials: Collection[int],
    pool: cluster.Cluster,
    encoding: str | None,
    report: Callable[[Progress], None],
) -> Iterator[Failure | None]:
    """Yields for each track what went wrong, or None. A track that fails stays as it was."""
    by_file, done, analyses = dict[tuple[str, int | None], list[int]](), 0, dict[int, Analysis]()
    for serial in sorted(serials):
        entry = writer.snapshot.entry(serial)
        by_file.setdefault((entry.files[0].path, entry.stream), []).append(serial)
    tasks = (_task(writer.snapshot, writer.snapshot.entry(some[0]), encoding) for some in by_file.values())
    try:
        for some, (task, outcome) in zip(by_file.values(), pool.in_order(tasks), strict=True):
            for serial in some:
                if analysis := _analysis(writer.snapshot, serial, outcome):
                    analyses[serial] = analysis
                changed = f"{task.name}: no longer holds the audio that was indexed; ingest it by name"
                yield None if analysis else Failure(path=task.name, message=outcome.error or changed)
            done += len(some)
            report(Progress(done=done, total=len(serials)))
            if len(analyses) >= _COMMIT_TRACKS:
                _store(writer, analyses)
                analyses.clear()
    finally:
        _store(writer, analyses)
        if done:  # thumbnails have moved, and their fingerprints with them
            indexing.rebuild(writer)
