"""Keeping the inverted indexes in step with Parquet, from which they can always be rebuilt.

The manifest says which parts an index was made from. Any other part is read when the index is opened, and those of its
tracks whose records have changed are searched from a tail in memory.
"""

import mmap
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from descriptors import peaks
from descriptors.frames import Array
from indexer.errors import DamagedFileError
from indexer.matching import lyrics
from indexer.search.inverted_index import InvertedIndex, Keys, Postings
from indexer.store.folder import StoredFile
from indexer.store.manifest import Inverted, Manifest, Part
from indexer.store.snapshot import Snapshot


@dataclass(frozen=True)
class Kind:
    keys: Callable[[Any], Array | tuple[Array, Array]]
    """From a record to its keys, or to its keys and their positions. A track without keys is not indexed."""
    version: int = 1
    """Raise it whenever ``keys`` changes: files of another version are then ignored, and replaced."""
    flag: str | None = None
    """A column that is true for every record with keys, so that the others need not be read."""


KINDS: dict[str, Kind] = {"words": Kind(lyrics.index_keys), "peaks": Kind(peaks.index_keys, flag="is_indexed")}
"""By the name of the table that holds the records."""

SMALL_BYTES = 32 << 20  # an index up to this size is quick to write, so it is never left with a tail
TAIL_BYTES = 1 << 20  # of Parquet that a query may have to read for the tail of a larger one


def sources(described: Manifest, name: str) -> dict[str, Part]:
    """The parts that have table ``name``, under names that change with that file and with each removal."""
    return {f"{part.files[name].name}:{part.tracks}": part for part in described.parts if name in part.files}


def stored(described: Manifest, name: str) -> Inverted | None:
    """The index that the manifest names, if this release can use it."""
    found = described.inverted.get(name)
    return found if found and found.version == KINDS[name].version else None


def load(snapshot: Snapshot, file: StoredFile) -> Postings:
    """A local file is mapped, so that processes share its memory."""
    folder = snapshot.folder
    if fault := folder.fault(file):
        raise folder.damaged(file, fault)
    if path := folder.local_path(file):
        with suppress(OSError, ValueError), open(path, "rb") as local:  # noqa: PTH123
            return Postings.from_buffer(mmap.mmap(local.fileno(), 0, access=mmap.ACCESS_READ))
    buffer = bytearray()
    with folder.open(file) as stream:
        while block := stream.read(folder.block_bytes):
            buffer += block
    return Postings.from_buffer(buffer)


def _digest(record: Any) -> int:
    return zlib.crc32(ascii(record).encode())


def _changes(
    snapshot: Snapshot, name: str, postings: Postings, covered: tuple[str, ...]
) -> tuple[Array, Iterator[tuple[int, int, Keys]]]:
    """Flags for the tracks of ``postings`` that are current, and the tracks that it lacks.

    The flags are complete only once the tracks have been read to the end.
    """
    parts = sources(snapshot.manifest, name)
    rows = np.full(snapshot.manifest.next_serial, -1)
    rows[postings.serials] = np.arange(len(postings.serials))
    is_current = np.zeros(len(postings.serials), bool)
    for source in parts.keys() & covered:
        held = rows[parts[source].first_serial : parts[source].end_serial]
        is_current[held[held >= 0]] = True

    def lacking() -> Iterator[tuple[int, int, Keys]]:
        uncovered = [parts[source] for source in parts if source not in covered]
        for serial, record in snapshot.attached(name, uncovered, KINDS[name].flag):
            row, digest = rows[serial], _digest(record)
            if row >= 0 and postings.digests[row] == digest:
                is_current[row] = True
                continue
            made = KINDS[name].keys(record)
            keys = Keys(*made) if isinstance(made, tuple) else Keys(made)
            if len(keys.keys):
                yield serial, digest, keys

    return is_current, lacking()


def opened(snapshot: Snapshot, name: str, postings: Postings, covered: tuple[str, ...]) -> InvertedIndex:
    """``postings``, which were made from the sources ``covered``, with the tail that brings them up to date."""
    is_current, lacking = _changes(snapshot, name, postings, covered)
    tail = Postings.empty().extended(lacking)
    return InvertedIndex(postings, is_current, tail)


def written(snapshot: Snapshot, name: str, old: Inverted | None = None) -> Inverted:
    """Write an index for a manifest to name: from scratch, or from an ``old`` one if its file is sound."""
    postings = Postings.empty()
    if old:
        try:
            postings = load(snapshot, old.file)
        except DamagedFileError:
            old = None
    is_current, lacking = _changes(snapshot, name, postings, old.sources if old else ())
    fresh = postings.extended(lacking)
    fresh = fresh.only(np.concatenate([is_current, np.ones(len(fresh.serials) - len(is_current), bool)]))
    covered = tuple(sources(snapshot.manifest, name))
    if old and fresh is postings:
        return Inverted(old.file, old.version, covered)
    with snapshot.folder.create("index", "postings") as file:
        fresh.write(file)
    return Inverted(file.stored, KINDS[name].version, covered)


def _is_due(described: Manifest, name: str, *, busy: bool, tidy: bool) -> bool:
    old, parts = stored(described, name), sources(described, name)
    covered = old.sources if old else ()
    sizes = {source: part.files[name].size for source, part in parts.items()}
    behind = sum(size for source, size in sizes.items() if source not in covered)
    if busy:
        return behind > max(4 * TAIL_BYTES, sum(sizes.values()) // 4)
    return covered != tuple(parts) and (tidy or not old or old.file.size <= SMALL_BYTES or behind > TAIL_BYTES)


def refreshed(snapshot: Snapshot, *, busy: bool, tidy: bool) -> dict[str, Inverted]:
    """The manifest's ``inverted``, with those indexes written anew that have fallen far enough behind."""
    described, indexes = snapshot.manifest, {}
    for name in filter(described.has, KINDS):
        old = stored(described, name)
        if index := written(snapshot, name, old) if _is_due(described, name, busy=busy, tidy=tidy) else old:
            indexes[name] = index
    return indexes


def rebuilt(snapshot: Snapshot) -> dict[str, Inverted]:
    return {name: written(snapshot, name) for name in filter(snapshot.manifest.has, KINDS)}
