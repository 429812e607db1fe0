"""Keeping the FAISS files in step with Parquet, from which they can always be rebuilt.

All shards of a table share one :class:`Training`. A shard's file covers its tracks up to some serial. Newer ones, the
*tail*, are searched exactly, straight from Parquet, until there are enough of them to be worth adding.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from descriptors import fingerprints, singing, windows
from descriptors.frames import Array
from indexer.search import hubness
from indexer.search.vector_index import VectorIndex
from indexer.store import manifest
from indexer.store.folder import Folder, StoredFile
from indexer.store.manifest import Manifest, Training, Vectors, table_of
from indexer.store.snapshot import Snapshot
from indexer.store.tables import REQUIRED

EXACT_TRACKS = 4000
TAIL_TRACKS = 500
_SETTLED_TRACKS = 500_000  # a quantiser that was trained for so many has the most lists
_SAMPLE_VECTORS = 100_000
_FEWEST_VECTORS = 16  # to train 4-bit codes on, or to measure crowding against


@dataclass(frozen=True)
class VectorKind:
    size: int  # of a stored vector; a multiple of 8
    compared: int  # its leading components. The index holds the crowding after them, where probes are negative
    per_track: int  # about how many vectors a track has. With 1, the index holds their mean
    code_size: int = 4  # components in each 4-bit code of a quantised index
    scanned: int = 100_000  # about how many vectors one probe scans there, however large the catalogue is
    metric: Callable[[Array], Array] = np.asarray  # from stored vectors to those whose inner product is wanted
    sampled: Callable[[Array], Array] = np.asarray  # changes the sample against which crowding is measured


def _keys_in_turn(sample: Array) -> Array:
    return fingerprints.in_all_keys(sample)[np.arange(len(sample)), np.arange(len(sample)) % 12]


KINDS = {
    "windows": VectorKind(windows.SIZE, windows.LEARNED, 30, code_size=2, scanned=400_000),
    "fingerprints": VectorKind(
        fingerprints.SIZE,
        fingerprints.SIZE,
        3,
        metric=fingerprints.in_learned_metric,
        sampled=_keys_in_turn,
    ),
    "singing": VectorKind(singing.VECTOR_SIZE, singing.VECTOR_SIZE, 16),
    # Partitions lose most neighbours as distant as a cover's. A query has one such probe, so it can scan many more.
    "singing-whole": VectorKind(singing.VECTOR_SIZE, singing.VECTOR_SIZE, 1, code_size=2, scanned=4_000_000),
}
"""By name. A name starts with that of its table, which may be an optional one: see :func:`tables.vectors`."""


def kinds(described: Manifest) -> list[str]:
    return [name for name in KINDS if table_of(name) in REQUIRED or described.has(table_of(name))]


def sources(described: Manifest, name: str, from_serial: int = 0) -> list[StoredFile | None]:
    """The files on which a table's vectors depend. Window vectors follow from the sequences, stored or not."""
    table = "sequences" if name == "windows" else table_of(name)
    return [part.files.get(table) for part in described.parts if part.end_serial > from_serial]


def _vectors(snapshot: Snapshot, name: str, **which: int) -> Iterator[tuple[Array, Array]]:
    kind = KINDS[name]
    for serials, vectors in snapshot.vectors(table_of(name), kind.size, **which):
        if kind.per_track == 1 and len(serials):
            firsts = np.flatnonzero(np.diff(serials, prepend=-1))
            yield serials[firsts], singing.pooled(vectors, firsts)
        else:
            yield serials, kind.metric(vectors)


def _tracks(snapshot: Snapshot, name: str) -> int:
    table = table_of(name)
    return snapshot.live_count() if table in REQUIRED else len(snapshot.serials_with(table))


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


def load_sample(folder: Folder, training: Training) -> Array | None:
    return load(folder, training.sample).vectors() if training.sample else None


def store(folder: Folder, index: VectorIndex) -> StoredFile:
    with folder.create("index", "faiss") as file:
        index.write(file)
    return file.stored


def train(snapshot: Snapshot, name: str, folder: Folder) -> Training:
    """Its files go into the catalogue's folder or the cache's."""
    kind, tracks, sample, sample_file, quantiser = KINDS[name], _tracks(snapshot, name), None, None, None
    if tracks >= hubness.LEAST_TRACKS:
        spread = _spread(snapshot, name, 4 * hubness.SAMPLE_VECTORS)
        if len(spread) >= _FEWEST_VECTORS:
            sample = kind.sampled(hubness.sample_of(spread[:, : kind.compared]))
            sample_file = store(folder, VectorIndex.exact(kind.compared).extend([(np.arange(len(sample)), sample)]))
    if tracks > EXACT_TRACKS and len(examples := _spread(snapshot, name, _SAMPLE_VECTORS)) >= _FEWEST_VECTORS:
        if sample is not None:
            crowd = hubness.Crowding(sample)
            examples = np.concatenate([crowd.added_to(batch) for batch in np.array_split(examples, 32)])
        empty = VectorIndex.quantised(examples, tracks * kind.per_track, kind.code_size, residuals=kind.per_track > 1)
        quantiser = store(folder, empty)
    return Training(tracks, sample_file, quantiser)


def built(shard: Snapshot, name: str, folder: Folder, training: Training, old: Vectors | None = None) -> VectorIndex:
    """A shard's index: from scratch, or an ``old`` one with its tail added. Their files are in ``folder``."""
    start = old.file if old else training.quantiser
    index = load(folder, start) if start else None
    return filled(shard, name, load_sample(folder, training), index, old.end_serial if old else shard.first_serial)


def extensible(shard: Snapshot, name: str, *, busy: bool, tidy: bool) -> Vectors | None:
    """The shard's file, unless it is to be built from scratch. A ``busy`` writer puts up with a stale one."""
    old = shard.manifest.shards[0].vectors.get(name)
    if old is None or old.end_serial > shard.manifest.next_serial or (old.is_stale and not busy):
        return None
    removed = old.tracks - shard.live_count() + shard.live_count(old.end_serial)
    return old if removed <= (0 if tidy else max(TAIL_TRACKS, old.tracks // 4)) else None


def is_due(shard: Snapshot, name: str, *, busy: bool, tidy: bool) -> bool:
    if old := extensible(shard, name, busy=busy, tidy=tidy):
        is_full = shard.manifest.next_serial - shard.first_serial >= manifest.SHARD_TRACKS
        longest = 0 if tidy or is_full else max(TAIL_TRACKS, old.tracks // 20 if busy else 0)
        return shard.live_count(old.end_serial) > longest
    return name in shard.manifest.shards[0].vectors or shard.live_count() > (TAIL_TRACKS if busy else 0)


def needs_training(snapshot: Snapshot, name: str, *, is_written: bool) -> bool:
    """An exact index is cheap to train, which keeps its sample up to date whenever a shard ``is_written``."""
    old = snapshot.manifest.training.get(name)
    if old is None or (is_written and not old.quantiser):
        return is_written
    if old.quantiser:
        is_outgrown = old.tracks < _SETTLED_TRACKS and snapshot.manifest.tracks > 4 * old.tracks
        return is_outgrown and _tracks(snapshot, name) > 4 * old.tracks
    return any(old.tracks <= limit < _tracks(snapshot, name) for limit in (hubness.LEAST_TRACKS - 1, EXACT_TRACKS))
