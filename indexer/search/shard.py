"""One shard's indexes in memory, with its newest tracks beside them."""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from descriptors.frames import Array
from indexer.errors import CatalogError, DamagedFileError
from indexer.search import indexing, inverted_indexing, vector_indexing
from indexer.search.inverted_index import InvertedIndex, Postings
from indexer.search.vector_index import VectorIndex
from indexer.store.cache import Files
from indexer.store.folder import Folder, StoredFile
from indexer.store.manifest import Training
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import writing

log = logging.getLogger("coverdex")

T = TypeVar("T")
_Base = tuple[VectorIndex | None, Array | None, int]  # an index, its sample, and the serial at which its tail starts


class LoadedShard:
    """Each index is loaded on first use, and kept while the shard's snapshot names the same files. Threads share it."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._locks = defaultdict[str, threading.Lock](threading.Lock)
        self._kept: dict[str, tuple[object, Any]] = {}

    def _keep(self, slot: str, key: object, make: Callable[[], T]) -> T:
        with self._locks[slot]:
            if slot not in self._kept or self._kept[slot][0] != key:
                self._kept.pop(slot, None)  # frees the old one before the new one is read
                self._kept[slot] = key, make()
            return self._kept[slot][1]

    def vectors(self, shard: Snapshot, name: str) -> list[VectorIndex]:
        """The stored index and that of the tail, unless they are empty."""
        stored, sources = shard.manifest.shards[0].vectors.get(name), vector_indexing.sources(shard.manifest, name)
        origin = stored.file if stored else (sources, shard.live_count()), shard.manifest.training.get(name)
        index, sample, first = self._keep(name, origin, lambda: self._base(shard, name))
        tail_key = origin, vector_indexing.sources(shard.manifest, name, first)
        tail = self._keep(f"{name} tail", tail_key, lambda: vector_indexing.filled(shard, name, sample, None, first))
        return list(filter(None, (index, tail)))

    def _base(self, shard: Snapshot, name: str) -> _Base:
        """From the catalogue's own files if they will do, and else from the user's cache."""
        stored, training = shard.manifest.shards[0].vectors.get(name), shard.manifest.training.get(name, Training())
        if stored:
            try:
                sample = vector_indexing.load_sample(shard.folder, training)
                return vector_indexing.load(shard.folder, stored.file), sample, stored.end_serial
            except DamagedFileError as error:
                self._mend(shard, stored.file, error)
        elif not shard.manifest.needs_migration and shard.live_count() <= vector_indexing.TAIL_TRACKS:
            return None, vector_indexing.load_sample(shard.folder, training), shard.first_serial

        def write(folder: Folder) -> Files:
            own = vector_indexing.train(shard, name, folder)
            index = vector_indexing.store(folder, vector_indexing.built(shard, name, folder, own))
            files = {"index": index, "sample": own.sample, "quantiser": own.quantiser}
            return {role: file for role, file in files.items() if file}

        sources = vector_indexing.sources(shard.manifest, name), shard.is_live[shard.first_serial :].tobytes()
        files, folder = shard.cache.files(f"{name}-{shard.first_serial}", sources, write), shard.cache.reader.folder
        sample = vector_indexing.load_sample(folder, Training(sample=files.get("sample")))
        return vector_indexing.load(folder, files["index"]), sample, shard.manifest.next_serial

    def inverted(self, shard: Snapshot, name: str) -> InvertedIndex:
        """That of the table ``words`` or ``peaks``. Empty if there is none."""
        stored = inverted_indexing.stored(shard.manifest, name)

        def opened() -> InvertedIndex:
            postings, covered = Postings.empty(), tuple[str, ...]()
            if stored:
                try:
                    postings = self._keep(name, stored.file, lambda: inverted_indexing.load(shard, stored.file))
                    covered = stored.sources
                except DamagedFileError as error:
                    self._mend(shard, stored.file, error)
            return inverted_indexing.opened(shard, name, postings, covered)

        return self._keep(f"{name} tail", (stored, tuple(inverted_indexing.sources(shard.manifest, name))), opened)

    def _mend(self, shard: Snapshot, file: StoredFile, error: DamagedFileError) -> None:
        """Raises the error once the catalogue has another ``file``, so that the caller starts again with that.

        It returns if the catalogue is locked or read-only, or would be migrated.
        """
        if file in self._store.snapshot().manifest.files():
            log.warning("%s; rebuilding that index from the Parquet tables", error)
            if not shard.manifest.needs_migration:
                with suppress(CatalogError), writing(self._store) as writer:
                    indexing.mend(writer)
        if file not in self._store.snapshot().manifest.files():
            raise error
