"""Finding the links of the tracks that have none yet. Each is a cheap query, made with its stored vectors.

Tracks go in order of serial, so one number says how far the work has come. An old track need not ask again for a new
one, since the new one finds it.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from descriptors import windows
from descriptors.inputs.errors import CoverdexError
from indexer.jobs import cluster
from indexer.matching import findings
from indexer.matching.screening import Sketch
from indexer.results import Progress
from indexer.results.wording import POSSIBLE
from indexer.retrieval import shortlist
from indexer.retrieval.pipeline import Effort, rerank
from indexer.retrieval.searcher import Searcher
from indexer.store import links
from indexer.store.links import Found
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import Writer

COMMIT_S = 5.0
_TASK_TRACKS, _FEW_TRACKS, _TIMEOUT_S = 24, 64, 1800
_SHORTLIST, _PROBES, _LEAST_LEAD = 50, 12, 0.45  # chosen on benchmarks/works.py


class Finder:
    """Remembers the tracks that it has sketched: look-alikes come up again and again."""

    def __init__(self, store: Store, searcher: Searcher) -> None:
        self._store, self._searcher = store, searcher
        self._sketch = lru_cache(2048)(lambda serial: Sketch(store.read(lambda snapshot: snapshot.sequence(serial))))

    def _of_track(self, snapshot: Snapshot, serial: int) -> list[Found]:
        sequence, entry, found = self._sketch(serial).sequence, snapshot.entry(serial), []
        stored = snapshot.vectors_of("windows", serial)
        probes = windows.as_probes(stored[:: -(-len(stored) // max(_PROBES, int(entry.duration_s) // 60))])
        listed = shortlist.fused(
            self._searcher, snapshot, sequence, _SHORTLIST, serial, neighbours=shortlist.FEW_NEIGHBOURS, windows=probes
        )
        effort = Effort(close_looks=3, own_levels=0, least_lead=_LEAST_LEAD, threads=1)
        for other, verdict in rerank(sequence, listed, self._sketch, snapshot.manifest.tracks, effort):
            if verdict.probability >= POSSIBLE:
                shared, theirs = verdict.shared, snapshot.entry(other)
                ends_s = entry.duration_s, theirs.duration_s
                found.append(
                    Found(
                        *(serial, entry.track_id, other, theirs.track_id, shared.relation),
                        **findings.figures(verdict),
                        passages_s=np.array([findings.spans(path_s, ends_s) for path_s in shared.passages_s]),
                        alignment_s=np.array(findings.anchors(shared.path_s, ends_s)),
                    )
                )
        return found

    def __call__(self, serials: list[int]) -> list[Found]:
        return [link for _, some in self._store.each(serials, self._of_track) for link in some]


@cache
def _finder(location: str) -> Finder:
    store = Store(location)
    return Finder(store, Searcher(store))


@dataclass(frozen=True, eq=False)
class _Task:
    name: str
    serials: list[int]

    def perform(self) -> list[Found] | str:
        try:
            return _finder(self.name)(self.serials)
        except CoverdexError as error:
            return f"a worker reports: {error}"
        except Exception as error:
            return self.failed(f"{self.name}, from serial {self.serials[0]}: {type(error).__name__}: {error}")

    def failed(self, message: str) -> str:
        return message


def find(
    snapshot: Snapshot, here: Finder, workers: int | None, scheduler: str | None, report: Callable[[Progress], None]
) -> Iterator[tuple[int, list[Found]]]:
    """The new links, batch by batch, each with the serial up to which all are now found."""
    first, location = snapshot.manifest.linked_serial, snapshot.folder.url
    serials = first + np.flatnonzero(snapshot.is_live[first:])
    tasks = (_Task(location, serials[at : at + _TASK_TRACKS].tolist()) for at in range(0, len(serials), _TASK_TRACKS))

    def outcomes() -> Iterator[tuple[_Task, list[Found] | str]]:
        if cluster.is_needless(location, workers, scheduler, is_small=len(serials) <= _FEW_TRACKS):
            yield from ((task, here(task.serials)) for task in tasks)
            return
        count = min(workers or cluster.default_workers(), -(-len(serials) // _TASK_TRACKS))
        with cluster.connect(scheduler, count, _TIMEOUT_S) as pool:
            yield from pool.in_order(tasks)

    done = 0
    report(Progress(done=0, total=len(serials)))
    for task, outcome in outcomes():
        if isinstance(outcome, str):
            raise CoverdexError(f"{outcome}; the same command resumes the job")
        yield task.serials[-1] + 1, outcome
        done += len(task.serials)
        report(Progress(done=done, total=len(serials)))


def store(writer: Writer, batches: Iterator[tuple[int, list[Found]]]) -> None:
    """Commit now and then, and on Ctrl-C or a lost cluster too."""
    held, reached, committed_s = list[Found](), 0, time.monotonic()

    def commit() -> None:
        snapshot = writer.snapshot
        if reached > snapshot.manifest.linked_serial:
            files = links.extended(snapshot.folder, snapshot.reader, snapshot.manifest.links, held)
            writer.publish(links=files, linked_serial=reached)
            held.clear()

    try:
        for end_serial, found in batches:
            held += found
            reached = end_serial
            if time.monotonic() - committed_s >= COMMIT_S:
                commit()
                committed_s = time.monotonic()
    finally:
        commit()
