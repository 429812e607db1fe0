"""The FAISS files and inverted indexes of a catalogue in memory, with its newest tracks beside them."""

import logging
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from descriptors.frames import Array
from indexer.errors import CatalogError, DamagedFileError
from indexer.retrieval import indexing, inverted_indexing
from indexer.retrieval.inverted_index import InvertedIndex, Postings
from indexer.retrieval.vector_index import VectorIndex
from indexer.store.folder import StoredFile
from indexer.store.manifest import Index
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import writing

log = logging.getLogger("coverdex")


@dataclass(frozen=True, eq=False)
class _Base:
    """What was loaded for a manifest's index."""

    described: Index | None
    index: VectorIndex | None
    sample: Array | None
    end_serial: int


class Searcher:
    """The indexes in memory, loaded on first use and kept while the manifest names the same files."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._bases: dict[str, _Base] = {}
        self._tails: dict[str, tuple[object, VectorIndex]] = {}
        self._ahead: dict[StoredFile, Future[VectorIndex]] = {}
        self._postings: dict[str, tuple[StoredFile, Postings]] = {}
        self._inverted: dict[str, tuple[object, InvertedIndex]] = {}

    def look_ahead(self, snapshot: Snapshot) -> None:
        """Start to read a large window index, which takes longer than all else that a first query does."""
        described = snapshot.manifest.index
        with self._lock:
            if described and described.trained_tracks and "windows" not in self._bases and not self._ahead:
                reader = ThreadPoolExecutor(1)
                self._ahead[described.files["windows"]] = reader.submit(indexing.load, snapshot, "windows")
                reader.shutdown(wait=False)

    def neighbours(self, snapshot: Snapshot, name: str, probes: Array, count: int) -> tuple[Array, Array]:
        """Scores and serials, ``(probes, at most count)``, best first. A serial of -1 stands for no live track."""
        found = [index.search(probes, count) for index in self._indexes(snapshot, name) if len(index)]
        scores, serials = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        if len(found) > 1:
            order = np.argsort(-scores, axis=1, kind="stable")[:, :count]
            scores, serials = np.take_along_axis(scores, order, axis=1), np.take_along_axis(serials, order, axis=1)
        return scores, np.where((serials >= 0) & snapshot.is_live[serials], serials, -1)

    def inverted(self, snapshot: Snapshot, name: str) -> InvertedIndex:
        """The inverted index of the table ``words`` or ``peaks``, as of ``snapshot``. Empty if there is none."""
        described = inverted_indexing.stored(snapshot.manifest, name)
        key = described, tuple(inverted_indexing.sources(snapshot.manifest, name))
        with self._lock:
            if name not in self._inverted or self._inverted[name][0] != key:
                self._inverted.pop(name, None)
                self._inverted[name] = key, self._open_inverted(snapshot, name)
            return self._inverted[name][1]

    def _open_inverted(self, snapshot: Snapshot, name: str) -> InvertedIndex:
        def opened(source: Snapshot) -> InvertedIndex:
            described = inverted_indexing.stored(source.manifest, name)
            if described is None:
                return inverted_indexing.opened(source, name, Postings.empty(), ())
            if name not in self._postings or self._postings[name][0] != described.file:
                self._postings.pop(name, None)
                self._postings[name] = described.file, inverted_indexing.load(source, described.file)
            return inverted_indexing.opened(source, name, self._postings[name][1], described.sources)

        try:
            return opened(snapshot)
        except DamagedFileError:
            described = inverted_indexing.stored(snapshot.manifest, name)
            if name in self._postings or not described or self._store.snapshot().manifest != snapshot.manifest:
                raise  # a table is damaged, or a file was only replaced and the caller starts again
        log.warning("%s: the index of %s is damaged; rebuilding it from the Parquet tables", snapshot.folder.name, name)
        with suppress(CatalogError), writing(self._store) as writer:  # the catalogue may be locked or read-only
            fresh = inverted_indexing.written(writer.snapshot, name)
            writer.publish(inverted=writer.snapshot.manifest.inverted | {name: fresh})
            if writer.snapshot.manifest.parts == snapshot.manifest.parts:
                return opened(writer.snapshot)
        return inverted_indexing.opened(snapshot, name, Postings.empty(), ())

    def _indexes(self, snapshot: Snapshot, name: str) -> Sequence[VectorIndex]:
        described = snapshot.manifest.index
        with self._lock:
            if name not in self._bases or self._bases[name].described != described:
                self._bases.pop(name, None)  # frees the old one before the new one is read
                self._tails.pop(name, None)
                self._bases[name] = self._load_or_rebuild(snapshot, name) if described else _Base(None, None, None, 0)
            base = self._bases[name]
            tail_key = [part.files[name] for part in snapshot.manifest.parts if part.end_serial > base.end_serial]
            if name not in self._tails or self._tails[name][0] != tail_key:
                self._tails[name] = tail_key, indexing.filled(snapshot, name, base.sample, None, base.end_serial)
            return [self._tails[name][1]] if base.index is None else [base.index, self._tails[name][1]]

    def _load_or_rebuild(self, snapshot: Snapshot, name: str) -> _Base:
        def loaded(source: Snapshot) -> _Base:
            assert source.manifest.index
            sample, end_serial = indexing.load_sample(source, name), source.manifest.index.end_serial
            ahead = self._ahead.pop(source.manifest.index.files[name], None)
            if name == "windows":
                self._ahead.clear()  # a writer may have replaced the file meanwhile
            index = ahead.result() if ahead else indexing.load(source, name)
            return _Base(snapshot.manifest.index, index, sample, end_serial)

        try:
            return loaded(snapshot)
        except DamagedFileError:
            if self._store.snapshot().manifest.index != snapshot.manifest.index:
                raise  # only replaced: the caller starts again with the new snapshot
        log.warning("%s: the search index is damaged; rebuilding it from the Parquet tables", snapshot.folder.name)
        with suppress(CatalogError), writing(self._store) as writer:  # the catalogue may be locked or read-only
            indexing.rebuild(writer)
            if writer.snapshot.manifest.parts == snapshot.manifest.parts:
                return loaded(writer.snapshot)
        sample = indexing.new_sample(snapshot, name)
        return _Base(
            snapshot.manifest.index, indexing.build(snapshot, name, sample), sample, snapshot.manifest.next_serial
        )
