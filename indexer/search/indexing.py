"""Keeping the FAISS files in step with Parquet, from which they can always be rebuilt.

The files cover the tracks up to some serial. Newer ones, the *tail*, are searched exactly, straight from
Parquet, until there are enough of them to be worth adding.
"""

import logging
import threading
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from descriptors import fingerprints, windows
from descriptors.frames import Array
from indexer.errors import CatalogError
from indexer.search.vectors import VectorIndex
from indexer.store.manifest import Index
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import Writer, writing

log = logging.getLogger("coverdex")

SIZES = {"windows": windows.SIZE, "fingerprints": fingerprints.SIZE}
EXACT_TRACKS = 4000
TAIL_TRACKS = 500
_SAMPLE_VECTORS = 100_000


def build(snapshot: Snapshot, name: str) -> VectorIndex:
    """Index one table by streaming it."""
    size, tracks = SIZES[name], snapshot.manifest.tracks
    if tracks <= EXACT_TRACKS:
        return VectorIndex.exact(size).extend(snapshot.vectors(name, size))
    expected = tracks * (30 if name == "windows" else 3)
    step = min(max(expected // _SAMPLE_VECTORS, 1), 32)
    thinning = max(expected // step // _SAMPLE_VECTORS, 1)
    sample = np.concatenate([vectors[::thinning].copy() for _, vectors in snapshot.vectors(name, size, step=step)])
    return VectorIndex.quantised(sample, expected).extend(snapshot.vectors(name, size))


def _load(snapshot: Snapshot, name: str) -> VectorIndex:
    assert snapshot.manifest.index
    file = snapshot.manifest.index.files[name]
    if fault := snapshot.folder.fault(file):  # first, because FAISS believes whatever it reads
        raise snapshot.folder.damaged(file, fault)
    with snapshot.folder.open(file) as stream:
        return VectorIndex.read(stream)


def _tail_tracks(snapshot: Snapshot) -> int:
    return int(snapshot.is_live[snapshot.manifest.index.end_serial if snapshot.manifest.index else 0 :].sum())


def _save(writer: Writer, *, extend: bool) -> None:
    snapshot, files = writer.snapshot, {}
    old, tracks = snapshot.manifest.index if extend else None, snapshot.manifest.tracks
    for name, size in SIZES.items():
        if old:
            index = _load(snapshot, name).extend(snapshot.vectors(name, size, from_serial=old.end_serial))
        else:
            index = build(snapshot, name)
        with snapshot.folder.create("index", "faiss") as file:
            index.write(file)
        files[name] = file.stored
        del index
    if old:
        described = Index(snapshot.manifest.next_serial, old.tracks + _tail_tracks(snapshot), old.trained_tracks, files)
    else:
        described = Index(snapshot.manifest.next_serial, tracks, tracks if tracks > EXACT_TRACKS else 0, files)
    writer.publish(index=described)


def rebuild(writer: Writer) -> None:
    _save(writer, extend=False)


def refresh(writer: Writer, *, busy: bool = False, tidy: bool = False) -> None:
    """Extend or rebuild the index if it has fallen far enough behind.

    A ``busy`` writer lets the tail grow with the catalogue, so that a long job rewrites the index only
    now and then. A ``tidy`` one leaves neither a tail nor removed tracks in it.
    """
    snapshot = writer.snapshot
    index, tracks, tail = snapshot.manifest.index, snapshot.manifest.tracks, _tail_tracks(snapshot)
    if index is None:
        return rebuild(writer) if tracks and (not busy or tail > TAIL_TRACKS) else None
    removed = index.tracks - (tracks - tail)
    outgrown = tracks > max(EXACT_TRACKS, 4 * index.trained_tracks)
    if outgrown or removed > (0 if tidy else max(TAIL_TRACKS, index.tracks // 4)):
        rebuild(writer)
    elif tail > (0 if tidy else max(TAIL_TRACKS, tracks // 20 if busy else 0)):
        try:
            _save(writer, extend=True)
        except CatalogError:
            rebuild(writer)


class Searcher:
    """The indexes in memory, loaded on first use and kept while the manifest names the same files."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._bases: dict[str, tuple[object, VectorIndex]] = {}
        self._tails: dict[str, tuple[object, VectorIndex]] = {}

    def neighbours(self, snapshot: Snapshot, name: str, probes: Array, count: int) -> tuple[Array, Array]:
        """Scores and serials, ``(probes, at most count)``, best first. A serial of -1 stands for no live track."""
        found = [index.search(probes, count) for index in self._indexes(snapshot, name) if len(index)]
        scores, serials = (np.concatenate(parts, axis=1) for parts in zip(*found, strict=True))
        if len(found) > 1:
            order = np.argsort(-scores, axis=1, kind="stable")[:, :count]
            scores, serials = np.take_along_axis(scores, order, axis=1), np.take_along_axis(serials, order, axis=1)
        return scores, np.where((serials >= 0) & snapshot.is_live[serials], serials, -1)

    def _indexes(self, snapshot: Snapshot, name: str) -> Sequence[VectorIndex]:
        described, size = snapshot.manifest.index, SIZES[name]
        end = described.end_serial if described else 0
        tail_key = (end, [part.files[name] for part in snapshot.manifest.parts if part.end_serial > end])
        with self._lock:
            if name not in self._tails or self._tails[name][0] != tail_key:
                tail = VectorIndex.exact(size).extend(snapshot.vectors(name, size, from_serial=end))
                self._tails[name] = tail_key, tail
            if described is None:
                return [self._tails[name][1]]
            if name not in self._bases or self._bases[name][0] != described.files[name]:
                self._bases.pop(name, None)  # frees the old one before the new one is read
                self._bases[name] = described.files[name], self._load_or_rebuild(snapshot, name)
            return [self._bases[name][1], self._tails[name][1]]

    def _load_or_rebuild(self, snapshot: Snapshot, name: str) -> VectorIndex:
        try:
            return _load(snapshot, name)
        except CatalogError:
            if self._store.snapshot().manifest.index != snapshot.manifest.index:
                raise  # only replaced: the caller starts again with the new snapshot
        log.warning("%s: the search index is damaged; rebuilding it from the Parquet tables", snapshot.folder.name)
        with suppress(CatalogError), writing(self._store) as writer:  # the catalogue may be locked or read-only
            rebuild(writer)
            if writer.snapshot.manifest.parts == snapshot.manifest.parts:
                return _load(writer.snapshot, name)
        return build(snapshot, name)
