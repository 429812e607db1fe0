"""Asking all shards of a catalogue: in this process, or on the workers of a Dask cluster that hold them.

The same functions run on the same shards either way, and their answers are joined in the shards' order. So a cluster
answers as one machine does.
"""

import hashlib
import threading
import time
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from descriptors.errors import CoverdexError
from descriptors.frames import Array
from indexer.jobs import residents
from indexer.jobs.pool import Workers
from indexer.jobs.residents import Map, Residents
from indexer.jobs.task import THREADS
from indexer.search import vector_indexing
from indexer.search.inverted_index import InvertedIndex
from indexer.search.shard import LoadedShard
from indexer.store.manifest import Manifest, table_of
from indexer.store.snapshot import Snapshot, Store

T = TypeVar("T")
Ask = Callable[[Callable[[InvertedIndex, float], Any]], list[Any]]
"""Runs a function on each shard's inverted index, with that one's share of the whole. Gives the results in order."""
_Call = Callable[[LoadedShard, Snapshot], T]

_SPARE = 3  # a shard gives so many times its share of the neighbours, since like music is often ingested together
_FEWEST_NEIGHBOURS = 32
_IDLE_S = 600  # after which a worker drops a catalogue's shards, if it is asked about another


class _Holding:
    """What a Dask worker keeps of one catalogue, for all clients."""

    def __init__(self, location: str) -> None:
        self.store, self.used_s = Store(location), 0.0
        self.store.is_read_only = True
        self.loaded: dict[int, LoadedShard] = {}
        self.snapshots: dict[int, tuple[bytes, Snapshot]] = {}  # with the digest of each manifest


_holdings: dict[str, _Holding] = {}
_holding_lock = threading.Lock()


@dataclass(frozen=True)
class _Request:
    """What one worker is asked. Shards go by their number."""

    location: str
    digests: dict[int, bytes]  # of all the shards that it is to hold
    calls: list[tuple[int, _Call[Any]]]
    manifests: dict[int, Manifest] | None = None  # of those shards; sent only if it lacks one

    def __call__(self, each: Map) -> list[Any] | None:
        """None asks for the manifests."""
        with _holding_lock:
            now_s = time.monotonic()
            held = _holdings[self.location] = _holdings.get(self.location) or _Holding(self.location)
            held.used_s = now_s
            for location in [location for location, other in _holdings.items() if now_s - other.used_s > _IDLE_S]:
                del _holdings[location]
            held.loaded = {number: held.loaded.get(number) or LoadedShard(held.store) for number in self.digests}
            known = {number: pair for number, pair in held.snapshots.items() if pair[0] == self.digests.get(number)}
            for number in self.digests.keys() - known.keys():
                if self.manifests is None:
                    return None
                known[number] = self.digests[number], held.store.snapshot_with(self.manifests[number])
            held.snapshots, loaded = known, held.loaded
        return list(each(lambda call: call[1](loaded[call[0]], known[call[0]][1]), self.calls))


@lru_cache(2)
def _digests(snapshot: Snapshot) -> list[bytes]:
    return [hashlib.sha256(shard.manifest.to_bytes()).digest() for shard in snapshot.shards]


def _shares(snapshot: Snapshot, name: str) -> list[float]:
    """Each shard's share of a table's index, by the sizes of the files. One without a file gets an even share."""
    stored = [shard.vectors.get(name) or shard.inverted.get(name) for shard in snapshot.manifest.shards]
    total = sum(index.file.size for index in stored if index)
    return [index.file.size / total if index else 1 / len(stored) for index in stored]


def _nearest(name: str, probes: Array, count: int, share: float, loaded: LoadedShard, shard: Snapshot) -> list[Any]:
    own = min(max(int(_SPARE * share * count), _FEWEST_NEIGHBOURS), count)
    return [
        index.search(probes, own, share * vector_indexing.KINDS[name].scanned) for index in loaded.vectors(shard, name)
    ]


def _with_inverted(name: str, function: Callable[..., T], share: float, loaded: LoadedShard, shard: Snapshot) -> T:
    return function(loaded.inverted(shard, name), share)


def _at_rows(function: Callable[..., T], arguments: tuple[Any, ...], _: LoadedShard, shard: Snapshot) -> T:
    return function(shard, *arguments)


def _load(name: str, loaded: LoadedShard, shard: Snapshot) -> None:
    loaded.vectors(shard, name)


class Searcher:
    """With a ``cluster``, this process holds no index."""

    def __init__(self, store: Store, cluster: Residents | None = None) -> None:
        self.store, self.cluster = store, cluster
        self._loaded = defaultdict[int, LoadedShard](partial(LoadedShard, store))
        self._has_looked_ahead = False

    def workers(self, asked: Workers) -> Workers:
        """Where a job of many queries runs. Local processes would each load the index that the cluster has."""
        return replace(asked, scheduler=self.cluster.address) if self.cluster and asked.is_default else asked

    def _perform(self, snapshot: Snapshot, calls: Sequence[tuple[int, _Call[T]]]) -> list[T]:
        """Each call, on the shard of its number."""
        shards = snapshot.shards
        if self.cluster is None:
            with ThreadPoolExecutor(THREADS) as pool:
                each = pool.map if THREADS > 1 and calls[1:] else map
                return list(each(lambda call: call[1](self._loaded[call[0]], shards[call[0]]), calls))

        def requests(numbers: list[int]) -> list[_Request]:
            own, digests = [call for call in calls if call[0] in numbers], _digests(snapshot)
            brief = _Request(snapshot.folder.url, {number: digests[number] for number in numbers}, own)
            return [brief, replace(brief, manifests={at: shards[at].manifest for at in numbers})] if own else []

        answers = dict[int, T]()
        for numbers, results in self.cluster.ask(len(shards), requests):
            answers |= zip((at for at, call in enumerate(calls) if call[0] in numbers), results, strict=True)
        return [answers[at] for at in range(len(calls))]

    def at_rows(self, snapshot: Snapshot, function: Callable[..., T], tracks: Iterable[tuple[Any, ...]]) -> list[T]:
        """``function(snapshot, serial, *more)`` for each ``(serial, *more)``, where that track's shard is."""
        firsts = [shard.first_serial for shard in snapshot.manifest.shards]
        calls = [(bisect_right(firsts, track[0]) - 1, partial(_at_rows, function, track)) for track in tracks]
        return self._perform(snapshot, calls)

    def look_ahead(self, snapshot: Snapshot, *, singing: bool) -> None:
        """Start to read large vector indexes, which takes longer than all else that a first query does."""
        kinds = vector_indexing.kinds(snapshot.manifest)

        def load() -> None:
            with suppress(CoverdexError):  # the query meets it again
                self._load(snapshot, [name for name in kinds if singing or table_of(name) != "singing"])

        if not self._has_looked_ahead and any(table.quantiser for table in snapshot.manifest.training.values()):
            self._has_looked_ahead = True
            threading.Thread(target=load).start()

    def _load(self, snapshot: Snapshot, names: list[str]) -> None:
        self._perform(snapshot, [(at, partial(_load, name)) for name in names for at in range(len(snapshot.shards))])

    def prepare(self, snapshot: Snapshot) -> None:
        """Make the indexes that an unmigrated catalogue lacks, so that no worker's task runs out of time doing it."""
        if snapshot.manifest.needs_migration and not snapshot.manifest.training:
            self._load(snapshot, vector_indexing.kinds(snapshot.manifest))

    def neighbours(self, snapshot: Snapshot, name: str, probes: Array, count: int) -> tuple[Array, Array]:
        """Scores and serials, ``(probes, at most count)``, best first. A serial of -1 stands for no live track."""
        calls = [
            (at, partial(_nearest, name, probes, count, share)) for at, share in enumerate(_shares(snapshot, name))
        ]
        found = [layer for layers in self._perform(snapshot, calls) for layer in layers]
        if not found:
            return np.zeros((len(probes), 0), np.float32), np.zeros((len(probes), 0), np.int64)
        scores, serials = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        if len(found) > 1:
            order = np.argsort(-scores, axis=1, kind="stable")[:, :count]
            scores, serials = np.take_along_axis(scores, order, axis=1), np.take_along_axis(serials, order, axis=1)
        return scores, np.where((serials >= 0) & snapshot.is_live[serials], serials, -1)

    def inverted(self, snapshot: Snapshot, name: str) -> Ask:
        """For the table ``words`` or ``peaks``."""
        shares = list(enumerate(_shares(snapshot, name)))
        return lambda function: self._perform(
            snapshot, [(at, partial(_with_inverted, name, function, share)) for at, share in shares]
        )


@cache
def of_worker(location: str) -> Searcher:
    """That of a job's child process, which keeps the catalogue open from one task to the next."""
    return Searcher(Store(location), residents.of_worker())
