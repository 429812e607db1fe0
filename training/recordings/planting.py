"""Putting pooled tracks into a real catalogue, and querying it from several processes."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from multiprocessing import get_context
from typing import TypeVar

from descriptors import sequences
from descriptors.frames import Array
from indexer.evaluation.covers import retrieval_scores
from indexer.evaluation.datasets import means
from indexer.matching.pairs import Recording
from indexer.results import Match
from indexer.search import indexing
from indexer.search.query import Query, search_recording
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import writing
from training.recordings import pools

T = TypeVar("T")
J = TypeVar("J")


@cache
def _opened(folder: str) -> tuple[Searcher, Snapshot]:
    store = Store(folder)
    return Searcher(store), store.snapshot()


def _do(folder: str, action: Callable[[Searcher, Snapshot, J], T], job: J) -> T:
    return action(*_opened(folder), job)


def _search(query: Query, searcher: Searcher, snapshot: Snapshot, job: tuple[Array, int]) -> tuple[Match, ...]:
    sequence, serial = job
    return search_recording(searcher, snapshot, Recording(sequence), len(sequence) / sequences.RATE_HZ, query, serial)


class Planted:
    """Track ``n`` has serial ``n``. A query that is among the tracks is left out of its own results."""

    def __init__(self, folder: str, tracks: Sequence[pools.Item], executor: ProcessPoolExecutor) -> None:
        self._folder, self.tracks, self._executor = folder, tracks, executor
        self._serials = {item.entry.track_id: serial for serial, item in enumerate(tracks)}

    def item(self, match: Match) -> pools.Item:
        return self.tracks[self._serials[match.track_id]]

    def each(self, action: Callable[[Searcher, Snapshot, J], T], jobs: Sequence[J]) -> list[T]:
        return list(self._executor.map(partial(_do, self._folder, action), jobs))

    def search(self, queries: Sequence[pools.Item], stage: str = "align") -> list[tuple[Match, ...]]:
        jobs = [(one.sequence, self._serials.get(one.entry.track_id, -1)) for one in queries]
        return self.each(partial(_search, Query(stage=stage)), jobs)

    def scores(self, queries: Sequence[pools.Item], found: Sequence[Sequence[Match]]) -> dict[str, float]:
        wanted = [{track.entry.track_id for track in self.tracks if track.work == one.work} for one in queries]
        return means([retrieval_scores(*pair) for pair in zip(found, wanted, strict=True)])


def plant(folder: str, tracks: Sequence[pools.Item]) -> None:
    with writing(Store(folder), create=pools.new_manifest()) as writer:
        for item in tracks:
            writer.add(item.entry, item.analysis)
            if writer.staged == 1024:
                writer.commit()
        writer.commit()
        indexing.refresh(writer)


@contextmanager
def planted(tracks: Sequence[pools.Item], workers: int = 2) -> Iterator[Planted]:
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))  # for the processes
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(workers, get_context("spawn")) as executor:
        plant(folder, tracks)
        yield Planted(folder, tracks, executor)
