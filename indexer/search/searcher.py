"""The FAISS files and inverted indexes of a catalogue in memory, with its newest tracks beside them."""

import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from descriptors.frames import Array
from indexer.errors import CatalogError, DamagedFileError
from indexer.search import indexing, inverted_indexing
from indexer.search.inverted_index import InvertedIndex, Postings
from indexer.search.vector_index import VectorIndex
from indexer.store.cache import Files
from indexer.store.folder import Folder, StoredFile
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import Writer, writing

log = logging.getLogger("coverdex")


@dataclass(frozen=True, eq=False)
class _Base:
    """What was loaded for one table's vectors."""

    origin: object  # the manifest's index, with the tables' files if it lacks this one
    index: VectorIndex | None
    sample: Array | None
    end_serial: int


class Searcher:
    """The indexes in memory, loaded on first use and kept while the manifest names the same files."""

    def __init__(self, store: Store) -> None:
        self.store, self._lock = store, threading.Lock()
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
                reader, file = ThreadPoolExecutor(1), described.files["windows"]
                self._ahead[file] = reader.submit(indexing.load, snapshot.folder, file)
                reader.shutdown(wait=False)

    def prepare(self, snapshot: Snapshot) -> None:
        """Make the indexes that an unmigrated catalogue lacks, so that no worker's task runs out of time doing it."""
        if snapshot.manifest.needs_migration and not snapshot.manifest.index:
            for name in indexing.kinds(snapshot.manifest):
                self._indexes(snapshot, name)

    def neighbours(self, snapshot: Snapshot, name: str, probes: Array, count: int) -> tuple[Array, Array]:
        """Scores and serials, ``(probes, at most count)``, best first. A serial of -1 stands for no live track."""
        found = [index.search(probes, count) for index in self._indexes(snapshot, name) if len(index)]
        if not found:
            return np.zeros((len(probes), 0), np.float32), np.zeros((len(probes), 0), np.int64)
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
            if name in self._postings or not described or self.store.snapshot().manifest != snapshot.manifest:
                raise  # a table is damaged, or a file was only replaced and the caller starts again

        def rebuild(writer: Writer) -> None:
            fresh = inverted_indexing.written(writer.snapshot, name)
            writer.publish(inverted=writer.snapshot.manifest.inverted | {name: fresh})

        repaired = self._repaired(snapshot, name, rebuild)
        return opened(repaired) if repaired else inverted_indexing.opened(snapshot, name, Postings.empty(), ())

    def _repaired(self, snapshot: Snapshot, name: str, rebuild: Callable[[Writer], None]) -> Snapshot | None:
        """The same tracks with a sound index. None if the catalogue is locked or read-only, or would be migrated."""
        log.warning("%s: the index of %s is damaged; rebuilding it from the Parquet tables", snapshot.folder.name, name)
        if not snapshot.manifest.needs_migration:
            with suppress(CatalogError), writing(self.store) as writer:
                rebuild(writer)
                if writer.snapshot.manifest.parts == snapshot.manifest.parts:
                    return writer.snapshot
        return None

    def _indexes(self, snapshot: Snapshot, name: str) -> Sequence[VectorIndex]:
        described = snapshot.manifest.index
        origin = described, None if described and name in described.files else indexing.sources(snapshot.manifest, name)
        with self._lock:
            if name not in self._bases or self._bases[name].origin != origin:
                self._bases.pop(name, None)  # frees the old one before the new one is read
                self._tails.pop(name, None)
                self._bases[name] = self._base(snapshot, name, origin)
            base = self._bases[name]
            tail_key = indexing.sources(snapshot.manifest, name, base.end_serial)
            if name not in self._tails or self._tails[name][0] != tail_key:
                self._tails[name] = tail_key, indexing.filled(snapshot, name, base.sample, None, base.end_serial)
            return [self._tails[name][1]] if base.index is None else [base.index, self._tails[name][1]]

    def _base(self, snapshot: Snapshot, name: str, origin: object) -> _Base:
        """From the catalogue's own files if they will do, and else from the user's cache."""

        def loaded(folder: Folder, files: Files, end_serial: int) -> _Base:
            ahead = self._ahead.pop(files[name], None)
            if name == "windows":
                self._ahead.clear()  # a writer may have replaced the file meanwhile
            index = ahead.result() if ahead else indexing.load(folder, files[name])
            return _Base(origin, index, indexing.load_sample(folder, files, name), end_serial)

        described = snapshot.manifest
        if described.index and name in described.index.files:
            try:
                return loaded(snapshot.folder, described.index.files, described.index.end_serial)
            except DamagedFileError:
                if self.store.snapshot().manifest.index != described.index:
                    raise  # only replaced: the caller starts again with the new snapshot
            if (repaired := self._repaired(snapshot, name, indexing.rebuild)) and (index := repaired.manifest.index):
                return loaded(snapshot.folder, index.files, index.end_serial)
        elif not described.needs_migration and described.tracks <= indexing.TAIL_TRACKS:
            return _Base(origin, None, None, 0)
        sources = indexing.sources(described, name), snapshot.is_live.tobytes()
        files = snapshot.cache.files(name, sources, partial(indexing.build, snapshot, name))
        return loaded(snapshot.cache.reader.folder, files, described.next_serial)
