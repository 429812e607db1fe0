"""Keeping the FAISS files in step with Parquet, from which they can always be rebuilt.

The files cover the tracks up to some serial. Newer ones, the *tail*, are searched exactly, straight from
Parquet, until there are enough of them to be worth adding. :func:`refresh` and :func:`rebuild` see to the inverted
indexes too.
"""

from collections.abc import Iterator

import numpy as np

from descriptors import fingerprints, windows
from descriptors.frames import Array
from indexer.errors import DamagedFileError
from indexer.retrieval import hubness, inverted_indexing
from indexer.retrieval.vector_index import VectorIndex
from indexer.store.folder import StoredFile
from indexer.store.manifest import Index, Manifest
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer

SIZES = {"windows": windows.SIZE, "fingerprints": fingerprints.SIZE}
EXACT_TRACKS = 4000
TAIL_TRACKS = 500
_SAMPLE_VECTORS = 100_000


def _sample_name(name: str) -> str:
    return f"{name}_sample"


def _vectors(snapshot: Snapshot, name: str, **which: int) -> Iterator[tuple[Array, Array]]:
    for serials, vectors in snapshot.vectors(name, SIZES[name], **which):
        yield serials, fingerprints.in_learned_metric(vectors) if name == "fingerprints" else vectors


def _some(snapshot: Snapshot, name: str, count: int) -> Array:
    """At least about ``count`` stored vectors from all over the catalogue, read at bounded cost."""
    expected = _expected(snapshot, name)
    step = min(max(expected // _SAMPLE_VECTORS, 1), 32)
    thinning = max(expected // step // count, 1)
    return np.concatenate([vectors[::thinning].copy() for _, vectors in _vectors(snapshot, name, step=step)])


def _expected(snapshot: Snapshot, name: str) -> int:
    return snapshot.manifest.tracks * (30 if name == "windows" else 3)


def _wants_sample(described: Manifest) -> bool:
    return described.tracks >= hubness.LEAST_TRACKS


def indexed(snapshot: Snapshot, name: str, sample: Array | None, first: int) -> Iterator[tuple[Array, Array]]:
    """Stream serials and vectors from serial ``first`` on, with their crowding in ``sample`` if there is one."""
    crowd = None if sample is None else hubness.Crowding(name, sample)
    for serials, vectors in _vectors(snapshot, name, from_serial=first):
        yield serials, crowd.added_to(vectors) if crowd else vectors


def filled(snapshot: Snapshot, name: str, sample: Array | None, index: VectorIndex | None, first: int) -> VectorIndex:
    """An index, or a new exact one, with the tracks from serial ``first`` on streamed into it."""
    if index is None:
        index = VectorIndex.exact((SIZES if sample is None else hubness.SIZES)[name])
    return index.extend(indexed(snapshot, name, sample, first))


def new_sample(snapshot: Snapshot, name: str) -> Array | None:
    if not _wants_sample(snapshot.manifest):
        return None
    return hubness.sample_of(name, _some(snapshot, name, 4 * hubness.SAMPLE_VECTORS))


def build(snapshot: Snapshot, name: str, sample: Array | None) -> VectorIndex:
    index = None
    if snapshot.manifest.tracks > EXACT_TRACKS:
        training = _some(snapshot, name, _SAMPLE_VECTORS)
        if sample is not None:
            crowd = hubness.Crowding(name, sample)
            training = np.concatenate([crowd.added_to(some) for some in np.array_split(training, 32)])
        index = VectorIndex.quantised(training, _expected(snapshot, name))
    return filled(snapshot, name, sample, index, 0)


def load(snapshot: Snapshot, name: str) -> VectorIndex:
    assert snapshot.manifest.index
    file = snapshot.manifest.index.files[name]
    if fault := snapshot.folder.fault(file):  # first, because FAISS believes whatever it reads
        raise snapshot.folder.damaged(file, fault)
    with snapshot.folder.open(file) as stream:
        return VectorIndex.read(stream, snapshot.folder.block_bytes)


def load_sample(snapshot: Snapshot, name: str) -> Array | None:
    described = snapshot.manifest.index
    return load(snapshot, _sample_name(name)).vectors() if described and _sample_name(name) in described.files else None


def _store(snapshot: Snapshot, index: VectorIndex) -> StoredFile:
    with snapshot.folder.create("index", "faiss") as file:
        index.write(file)
    return file.stored


def _tail_tracks(snapshot: Snapshot) -> int:
    return int(snapshot.is_live[snapshot.manifest.index.end_serial if snapshot.manifest.index else 0 :].sum())


def written(snapshot: Snapshot) -> Index:
    """Index a snapshot from scratch, and write the files for a manifest to name."""
    files, tracks = {}, snapshot.manifest.tracks
    for name in SIZES:
        if (sample := new_sample(snapshot, name)) is not None:
            kept = VectorIndex.exact(sample.shape[1]).extend([(np.arange(len(sample)), sample)])
            files[_sample_name(name)] = _store(snapshot, kept)
        files[name] = _store(snapshot, build(snapshot, name, sample))
    return Index(snapshot.manifest.next_serial, tracks, tracks if tracks > EXACT_TRACKS else 0, files)


def _extended(snapshot: Snapshot, old: Index) -> Index:
    files = dict(old.files)
    for name in SIZES:
        sample = load_sample(snapshot, name)
        files[name] = _store(snapshot, filled(snapshot, name, sample, load(snapshot, name), old.end_serial))
    return Index(snapshot.manifest.next_serial, old.tracks + _tail_tracks(snapshot), old.trained_tracks, files)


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
        return rebuild(writer) if tracks and (not busy or tail > TAIL_TRACKS) else None
    removed = index.tracks - (tracks - tail)
    outgrown = tracks > max(EXACT_TRACKS, 4 * index.trained_tracks)
    # An exact index is cheap to build anew, which keeps its sample up to date.
    stale = _wants_sample(snapshot.manifest) and (
        _sample_name("windows") not in index.files or (not index.trained_tracks and tail > TAIL_TRACKS)
    )
    if outgrown or stale or removed > (0 if tidy else max(TAIL_TRACKS, index.tracks // 4)):
        writer.publish(index=written(snapshot))
    elif tail > (0 if tidy else max(TAIL_TRACKS, tracks // 20 if busy else 0)):
        try:
            writer.publish(index=_extended(snapshot, index))
        except DamagedFileError:
            writer.publish(index=written(snapshot))
