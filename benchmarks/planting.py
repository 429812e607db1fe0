"""Putting pooled tracks into a real catalogue, and querying it from several processes."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from multiprocessing import get_context
from typing import TypeVar

from benchmarks import pools
from descriptors import sequences
from descriptors.frames import Array
from indexer.evaluation.covers import retrieval_scores
from indexer.evaluation.datasets import means
from indexer.results import Match
from indexer.retrieval import indexing
from indexer.retrieval.searcher import Searcher
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import writing
from indexer.tasks.query import Query, search_sequence

T = TypeVar("T")
Asker = Callable[[Searcher, Snapshot, Array, int], T]  # a query's sequence, and its own serial or -1


@cache
def _opened(folder: str) -> tuple[Searcher, Snapshot]:
    store = Store(folder)
    return Searcher(store), store.snapshot()


def _ask(folder: str, asker: Asker[T], sequence: Array, serial: int) -> T:
    return asker(*_opened(folder), sequence, serial)


def _search(query: Query, searcher: Searcher, snapshot: Snapshot, sequence: Array, serial: int) -> tuple[Match, ...]:
    return search_sequence(searcher, snapshot, sequence, len(sequence) / sequences.RATE_HZ, query, serial)


class Planted:
    """Track ``n`` has serial ``n``. A query that is among the tracks is left out of its own results."""

    def __init__(self, folder: str, tracks: Sequence[pools.Item], executor: ProcessPoolExecutor) -> None:
        self._folder, self.tracks, self._executor = folder, tracks, executor
        self._serials = {item.entry.track_id: serial for serial, item in enumerate(tracks)}

    def item(self, match: Match) -> pools.Item:
        return self.tracks[self._serials[match.track_id]]

    def ask(self, asker: Asker[T], queries: Sequence[pools.Item]) -> list[T]:
        own = [self._serials.get(one.entry.track_id, -1) for one in queries]
        return list(self._executor.map(partial(_ask, self._folder, asker), [one.sequence for one in queries], own))

    def search(self, queries: Sequence[pools.Item], stage: str = "align") -> list[tuple[Match, ...]]:
        return self.ask(partial(_search, Query(stage=stage)), queries)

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
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(workers, get_context("spawn")) as executor:
        plant(folder, tracks)
        yield Planted(folder, tracks, executor)
