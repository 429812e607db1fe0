"""Giving indexed tracks the peaks and written words that they lack, where their audio is at hand."""

import time
from collections.abc import Callable, Iterable

from indexer.analysis import peaks_of
from indexer.ingest.filing import more_trusted
from indexer.ingest.presence import is_as_read, presence
from indexer.ingest.reanalysis import described
from indexer.ingest.sidecars import Sidecars
from indexer.ingest.tasks import Task
from indexer.io.urls import is_url, lacks_secrets
from indexer.jobs import cluster
from indexer.results import Failure, Progress
from indexer.retrieval import indexing
from indexer.store import tables
from indexer.store.records import Entry, SourceFile
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer

_COMMIT_S = 30.0

Work = dict[tuple[SourceFile, int | None], list[int]]
"""For each file and stream to read, the serials of its tracks."""


def _with_peaks(snapshot: Snapshot, *, indexed: bool) -> set[int]:
    if not indexed:
        return set(snapshot.serials_with("peaks").tolist())
    files = (part.files["peaks"] for part in snapshot.manifest.parts if "peaks" in part.files)
    flags = (snapshot.reader.columns(file, "is_indexed") for file in files)
    return {at for table in flags for at in tables.numbers(table.filter(table["is_indexed"])["serial"]).tolist()}


def _at_hand(entry: Entry, silent_hosts: set[str]) -> SourceFile | None:
    """A server that gives no clear answer is asked only once."""
    for file in sorted(entry.files, key=lambda one: (is_url(one.path) or not is_as_read(one), is_url(one.path))):
        host = file.path.split("/")[2] if is_url(file.path) else ""
        if host not in silent_hosts and not lacks_secrets(file.path):
            if answer := presence(file.path):
                return file
            silent_hosts.update([host] if host and answer is None else ())
    return None


def lacking(snapshot: Snapshot, serials: Iterable[int], *, landmarks: bool, scores: bool = False) -> tuple[Work, int]:
    """What to read, and how many tracks lack peaks but have no audio at hand. A score can have only words."""
    work, away, silent_hosts = Work(), 0, set[str]()
    for serial in sorted(set(serials) - _with_peaks(snapshot, indexed=landmarks)):
        entry = snapshot.entry(serial)
        if entry.codec != "midi" or scores:
            if file := _at_hand(entry, silent_hosts):
                work.setdefault((file, entry.stream), []).append(serial)
            away += not file and entry.codec != "midi"
    return work, away


def complete(
    writer: Writer, work: Work, pool: cluster.Cluster, report: Callable[[Progress], None], *, landmarks: bool
) -> list[Failure]:
    """A track whose file fails stays as it was. What is done survives a kill."""
    sidecars, failures = Sidecars(), []
    tasks = (
        Task(described(file, None), None, stream, sidecars=sidecars.paths(file), only_peaks=True)
        for file, stream in work
    )
    done, total, committed_s = 0, sum(map(len, work.values())), time.monotonic()
    report(Progress(done=0, total=total))
    try:
        for serials, (task, outcome) in zip(work.values(), pool.in_order(tasks), strict=True):
            for serial in serials:
                ids = writer.entry(serial).track_id, writer.entry(serial).audio_id
                same = (one for one in outcome.pieces if one.entry.track_id in ids or one.entry.audio_id in ids)
                if (piece := next(same, None)) is None:
                    changed = f"{task.name}: has changed since it was indexed; ingest it by name"
                    failures.append(Failure(path=task.name, message=outcome.error or changed))
                    continue
                if piece.constellation is not None:
                    sequence = writer.snapshot.sequence(serial)
                    writer.put_peaks(serial, peaks_of(piece.constellation, sequence, landmarks=landmarks))
                if (words := more_trusted(piece.words, stored := writer.words(serial))) != stored:
                    writer.put_words(serial, words)
            done += len(serials)
            report(Progress(done=done, total=total))
            if time.monotonic() - committed_s >= _COMMIT_S:
                writer.commit()
                committed_s = time.monotonic()
    finally:
        writer.commit()
    indexing.refresh(writer)
    return failures
