"""Keeping the inverted indexes in step with Parquet, from which they can always be rebuilt.

The manifest says which parts a shard's index was made from. Any other part is read when the index is opened, and those
of its tracks whose records have changed are searched from a tail in memory.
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
    """A shard's index, if this release can use it."""
    found = described.shards[0].inverted.get(name)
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
    order = np.argsort(postings.serials, kind="stable")
    serials, is_current = postings.serials[order].astype(np.int64), np.zeros(len(order), bool)
    for part in map(parts.__getitem__, parts.keys() & covered):
        first, end = np.searchsorted(serials, [part.first_serial, min(part.end_serial, snapshot.manifest.next_serial)])
        is_current[order[first:end]] = True

    def lacking() -> Iterator[tuple[int, int, Keys]]:
        uncovered = [parts[source] for source in parts if source not in covered]
        for serial, record in snapshot.attached(name, uncovered, KINDS[name].flag):
            at, digest = np.searchsorted(serials, serial), _digest(record)
            if at < len(serials) and serials[at] == serial and postings.digests[order[at]] == digest:
                is_current[order[at]] = True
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


def built(shard: Snapshot, name: str) -> Postings | None:
    """A shard's postings, from its stored ones if it has any. None if those are up to date."""
    old = stored(shard.manifest, name)
    postings = load(shard, old.file) if old else Postings.empty()
    is_current, lacking = _changes(shard, name, postings, old.sources if old else ())
    fresh = postings.extended(lacking)
    fresh = fresh.only(np.concatenate([is_current, np.ones(len(fresh.serials) - len(is_current), bool)]))
    return None if old and fresh is postings else fresh


def is_due(described: Manifest, name: str, *, busy: bool, tidy: bool) -> bool:
    old, parts = stored(described, name), sources(described, name)
    covered = old.sources if old else ()
    sizes = {source: part.files[name].size for source, part in parts.items()}
    behind = sum(size for source, size in sizes.items() if source not in covered)
    if busy:
        return behind > max(4 * TAIL_BYTES, sum(sizes.values()) // 4)
    return covered != tuple(parts) and (tidy or not old or old.file.size <= SMALL_BYTES or behind > TAIL_BYTES)
