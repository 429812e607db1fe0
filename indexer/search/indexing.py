"""Keeping the FAISS files in step with Parquet, from which they can always be rebuilt.

The files cover the tracks up to some serial. Newer ones, the *tail*, are searched exactly, straight from
Parquet, until there are enough of them to be worth adding. :func:`refresh` and :func:`rebuild` see to the inverted
indexes too.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from descriptors import fingerprints, singing, windows
from descriptors.frames import Array
from indexer.errors import DamagedFileError
from indexer.search import hubness, inverted_indexing
from indexer.search.vector_index import VectorIndex
from indexer.store.cache import Files
from indexer.store.folder import Folder, StoredFile
from indexer.store.manifest import Index, Manifest
from indexer.store.snapshot import Snapshot
from indexer.store.tables import REQUIRED
from indexer.store.writer import Writer

EXACT_TRACKS = 4000
TAIL_TRACKS = 500
_SAMPLE_VECTORS = 100_000
_FEWEST_VECTORS = 16  # to train 4-bit codes on, or to measure crowding against


@dataclass(frozen=True)
class VectorKind:
    size: int  # of a stored vector; a multiple of 8
    compared: int  # its leading components. The index holds the crowding after them, where probes are negative
    per_track: int  # about how many vectors a track has
    metric: Callable[[Array], Array] = np.asarray  # from stored vectors to those whose inner product is wanted
    sampled: Callable[[Array], Array] = np.asarray  # changes the sample against which crowding is measured


def _keys_in_turn(sample: Array) -> Array:
    return fingerprints.in_all_keys(sample)[np.arange(len(sample)), np.arange(len(sample)) % 12]


KINDS = {
    "windows": VectorKind(windows.SIZE, windows.LEARNED, 30),
    "fingerprints": VectorKind(fingerprints.SIZE, fingerprints.SIZE, 3, fingerprints.in_learned_metric, _keys_in_turn),
    "singing": VectorKind(singing.VECTOR_SIZE, singing.VECTOR_SIZE, 16),
}
"""By the name of the table that holds the vectors, which may be an optional one: see :func:`tables.vectors`."""


def kinds(described: Manifest) -> list[str]:
    return [name for name in KINDS if name in REQUIRED or described.has(name)]


def sources(described: Manifest, name: str, from_serial: int = 0) -> list[StoredFile | None]:
    """The files on which a table's vectors depend. Window vectors follow from the sequences, stored or not."""
    table = "sequences" if name == "windows" else name
    return [part.files.get(table) for part in described.parts if part.end_serial > from_serial]


def _sample_name(name: str) -> str:
    return f"{name}_sample"


def _vectors(snapshot: Snapshot, name: str, **which: int) -> Iterator[tuple[Array, Array]]:
    for serials, vectors in snapshot.vectors(name, KINDS[name].size, **which):
        yield serials, KINDS[name].metric(vectors)


def _tracks(snapshot: Snapshot, name: str) -> int:
    return snapshot.manifest.tracks if name in REQUIRED else len(snapshot.serials_with(name))


def _spread(snapshot: Snapshot, name: str, count: int) -> Array:
    """At least about ``count`` stored vectors from all over the catalogue, read at bounded cost."""
    expected = _tracks(snapshot, name) * KINDS[name].per_track
    step = min(max(expected // _SAMPLE_VECTORS, 1), 32)
    thinning = max(expected // step // count, 1)
    return np.concatenate([vectors[::thinning].copy() for _, vectors in _vectors(snapshot, name, step=step)])


def indexed(snapshot: Snapshot, name: str, sample: Array | None, first: int) -> Iterator[tuple[Array, Array]]:
    """Stream serials and vectors from serial ``first`` on, with their crowding in ``sample`` if there is one."""
    crowd = None if sample is None else hubness.Crowding(sample)
    for serials, vectors in _vectors(snapshot, name, from_serial=first):
        yield serials, crowd.added_to(vectors) if crowd else vectors


def filled(snapshot: Snapshot, name: str, sample: Array | None, index: VectorIndex | None, first: int) -> VectorIndex:
    """An index, or a new exact one, with the tracks from serial ``first`` on streamed into it."""
    if index is None:
        index = VectorIndex.exact(KINDS[name].size if sample is None else hubness.indexed_size(KINDS[name].compared))
    return index.extend(indexed(snapshot, name, sample, first))


def load(folder: Folder, file: StoredFile) -> VectorIndex:
    if fault := folder.fault(file):  # first, because FAISS believes whatever it reads
        raise folder.damaged(file, fault)
    with folder.open(file) as stream:
        return VectorIndex.read(stream, folder.block_bytes)


def load_sample(folder: Folder, files: Files, name: str) -> Array | None:
    return load(folder, files[_sample_name(name)]).vectors() if _sample_name(name) in files else None


def _store(folder: Folder, index: VectorIndex) -> StoredFile:
    with folder.create("index", "faiss") as file:
        index.write(file)
    return file.stored


def build(snapshot: Snapshot, name: str, folder: Folder) -> Files:
    """Index one table from scratch, into the catalogue's folder or the cache's."""
    kind, tracks, files, sample, index = KINDS[name], _tracks(snapshot, name), Files(), None, None
    if tracks >= hubness.LEAST_TRACKS:
        spread = _spread(snapshot, name, 4 * hubness.SAMPLE_VECTORS)
        if len(spread) >= _FEWEST_VECTORS:
            sample = kind.sampled(hubness.sample_of(spread[:, : kind.compared]))
            kept = VectorIndex.exact(kind.compared).extend([(np.arange(len(sample)), sample)])
            files[_sample_name(name)] = _store(folder, kept)
    if tracks > EXACT_TRACKS and len(training := _spread(snapshot, name, _SAMPLE_VECTORS)) >= _FEWEST_VECTORS:
        if sample is not None:
            crowd = hubness.Crowding(sample)
            training = np.concatenate([crowd.added_to(batch) for batch in np.array_split(training, 32)])
        index = VectorIndex.quantised(training, tracks * kind.per_track)
    return files | {name: _store(folder, filled(snapshot, name, sample, index, 0))}


def _tail_tracks(snapshot: Snapshot) -> int:
    return int(snapshot.is_live[snapshot.manifest.index.end_serial if snapshot.manifest.index else 0 :].sum())


def written(snapshot: Snapshot) -> Index:
    """Index a snapshot from scratch, and write the files for a manifest to name."""
    files, tracks = Files(), snapshot.manifest.tracks
    for name in kinds(snapshot.manifest):
        files |= build(snapshot, name, snapshot.folder)
    return Index(snapshot.manifest.next_serial, tracks, tracks if tracks > EXACT_TRACKS else 0, files)


def _extended(snapshot: Snapshot, old: Index, *, busy: bool) -> Index:
    """With the tail added. A file that is missing is built, and so is a stale one unless the writer is ``busy``.

    So is the exact index of an optional table, which may have outgrown it although the catalogue has not grown much.
    """
    folder, files = snapshot.folder, Files()
    for name in kinds(snapshot.manifest):
        index = load(folder, old.files[name]) if name in old.files and (busy or name not in old.stale) else None
        if index is None or (index.is_exact and name not in REQUIRED):
            files |= build(snapshot, name, folder)
        else:
            sample = load_sample(folder, old.files, name)
            files |= {key: file for key, file in old.files.items() if key == _sample_name(name)}
            files[name] = _store(folder, filled(snapshot, name, sample, index, old.end_serial))
    tracks = old.tracks + _tail_tracks(snapshot)
    return Index(snapshot.manifest.next_serial, tracks, old.trained_tracks, files, old.stale if busy else ())


def rebuild(writer: Writer) -> None:
    writer.publish(index=written(writer.snapshot), inverted=inverted_indexing.rebuilt(writer.snapshot))


def refresh(writer: Writer, *, busy: bool = False, tidy: bool = False) -> None:
    """Extend or rebuild each index that has fallen far enough behind.

    A ``busy`` writer lets the tail grow with the catalogue, so that a long job rewrites the index only
    now and then. A ``tidy`` one leaves neither a tail nor removed tracks in it.
    """
    _refresh_vectors(writer, busy=busy, tidy=tidy)
    inverted = inverted_indexing.refreshed(writer.snapshot, busy=busy, tidy=tidy)
    if inverted != writer.snapshot.manifest.inverted:
        writer.publish(inverted=inverted)


def _refresh_vectors(writer: Writer, *, busy: bool, tidy: bool) -> None:
    snapshot = writer.snapshot
    index, tracks, tail = snapshot.manifest.index, snapshot.manifest.tracks, _tail_tracks(snapshot)
    if index is None:
        return writer.publish(index=written(snapshot)) if tracks and (not busy or tail > TAIL_TRACKS) else None
    removed = index.tracks - (tracks - tail)
    outgrown = tracks > max(EXACT_TRACKS, 4 * index.trained_tracks)
    # An exact index is cheap to build anew, which keeps its sample up to date.
    needs_sample = tracks >= hubness.LEAST_TRACKS and (
        _sample_name("windows") not in index.files or (not index.trained_tracks and tail > TAIL_TRACKS)
    )
    is_incomplete = not set(kinds(snapshot.manifest)) <= set(index.files) or (index.stale and not busy)
    if outgrown or needs_sample or removed > (0 if tidy else max(TAIL_TRACKS, index.tracks // 4)):
        writer.publish(index=written(snapshot))
    elif is_incomplete or tail > (0 if tidy else max(TAIL_TRACKS, tracks // 20 if busy else 0)):
        try:
            writer.publish(index=_extended(snapshot, index, busy=busy))
        except DamagedFileError:
            writer.publish(index=written(snapshot))
