"""An inverted index from integer keys to the tracks that have them, for words and for landmarks.

The indexed tracks are laid end to end, and a posting is one 32-bit *place* on that line. A track without positions
takes one place. So a posting costs 4 bytes with or without a position, and a distinct key 8 more.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from descriptors.frames import Array
from indexer.errors import CatalogError

_WORD = np.dtype("<u4")
_BLOCK = 1 << 22  # postings handled at once, which bounds the temporary arrays


class Keys(NamedTuple):
    """One track's keys, each below 2**32. Without ``positions`` a repeated key counts once."""

    keys: Array
    positions: Array | None = None  # of each key in the track, from 0


class Hits(NamedTuple):
    """One element for each posting found."""

    rows: Array  # which of the query's keys
    serials: Array
    positions: Array  # 0 where the kind has none


def _offsets(counts: Array) -> Array:
    offsets = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
    if offsets[-1] >= 1 << 32:
        raise CatalogError("a shard's inverted index is full; put its longest recordings into another catalogue")
    return offsets.astype(_WORD)


def _runs(ordered: Array) -> tuple[Array, Array]:
    """The distinct values of a sorted array, and how often each occurs."""
    firsts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]])[: len(ordered)])
    return ordered[firsts], np.diff(firsts, append=len(ordered))


@dataclass(frozen=True, eq=False)
class Postings:
    """Immutable lists of places by key. Every array is of little-endian uint32."""

    serials: Array  # (tracks,)
    digests: Array  # (tracks,): of the record that each track's keys were made from
    first_places: Array  # (tracks + 1,)
    keys: Array  # distinct and sorted
    starts: Array  # (keys + 1,): where each key's list begins in ``places``
    places: Array

    @classmethod
    def empty(cls) -> "Postings":
        none, zero = np.zeros(0, _WORD), np.zeros(1, _WORD)
        return cls(none, none, zero, none, zero, none)

    @classmethod
    def from_buffer(cls, buffer: Any) -> "Postings":
        """Views of what :meth:`write` wrote."""
        words, count = np.frombuffer(buffer, _WORD), len(fields(cls))
        return cls(*np.split(words[count:], np.cumsum(words[: count - 1], dtype=np.int64)))

    def write(self, stream: Any) -> None:
        """The length of each array, then the arrays."""
        arrays = [getattr(self, field.name) for field in fields(self)]
        for array in (np.array([len(array) for array in arrays], _WORD), *arrays):
            for first in range(0, len(array), _BLOCK):
                stream.write(array[first : first + _BLOCK].astype(_WORD, copy=False).tobytes())

    def extended(self, tracks: Iterable[tuple[int, int, Keys]]) -> "Postings":
        """With more tracks, each given as its serial, digest and keys. They are merged in growing batches."""
        merged, size = self, 0
        batch: list[tuple[int, int, Keys]] = []
        for track in tracks:
            batch.append(track)
            size += len(track[2].keys)
            if size >= max(_BLOCK, len(merged.places) // 8):
                merged, batch, size = merged._with(batch), [], 0
        return merged._with(batch) if batch else merged

    def _with(self, tracks: Sequence[tuple[int, int, Keys]]) -> "Postings":
        serials, digests, keyed = zip(*tracks, strict=True)
        lengths = [1 if track.positions is None else int(track.positions.max(initial=0)) + 1 for track in keyed]
        first_places = _offsets(np.concatenate([np.diff(self.first_places), lengths]))
        pairs = np.concatenate(
            [
                track.keys.astype(np.uint64) << 32 | first + np.asarray(0 if at is None else at, np.uint64)
                for track, first in zip(keyed, first_places[len(self.serials) : -1].astype(np.uint64), strict=True)
                for at in [track.positions]
            ]
        )
        pairs.sort()
        pairs = _runs(pairs)[0]
        added, counts = _runs((pairs >> 32).astype(_WORD))
        keys = _runs(np.sort(np.concatenate([self.keys, added]), kind="stable"))[0]
        sizes = np.zeros(len(keys), np.int64)
        sizes[np.searchsorted(keys, self.keys)] = np.diff(self.starts)
        sizes[np.searchsorted(keys, added)] += counts
        list_ends = self.starts[np.searchsorted(self.keys, added, "right")].astype(np.int64)
        return Postings(
            np.concatenate([self.serials, np.array(serials, _WORD)]),
            np.concatenate([self.digests, np.array(digests, _WORD)]),
            first_places,
            keys,
            _offsets(sizes),
            np.insert(self.places, np.repeat(list_ends, counts), pairs.astype(_WORD)),
        )

    def only(self, is_kept: Array) -> "Postings":
        """Without the tracks whose flag is false."""
        if is_kept.all():
            return self
        first_places = _offsets(np.diff(self.first_places) * is_kept)
        sizes, places, size = np.zeros(len(self.keys), np.int64), np.empty(len(self.places), _WORD), 0
        for first in range(0, len(self.places), _BLOCK):
            tracks, positions = self.locate(self.places[first : first + _BLOCK])
            kept = np.flatnonzero(is_kept[tracks])
            places[size : size + len(kept)] = first_places[tracks[kept]] + positions[kept]
            lists, counts = _runs(np.searchsorted(self.starts, (first + kept).astype(_WORD), "right") - 1)
            sizes[lists] += counts
            size += len(kept)
        return Postings(
            self.serials[is_kept],
            self.digests[is_kept],
            np.append(first_places[:-1][is_kept], first_places[-1]),
            self.keys[sizes > 0],
            _offsets(sizes[sizes > 0]),
            places[:size],
        )

    def locate(self, places: Array) -> tuple[Array, Array]:
        """Each place's track, as an index into ``serials``, and its position there."""
        if self.first_places[-1] == len(self.serials):
            return places, np.zeros(len(places), _WORD)
        tracks = np.searchsorted(self.first_places, places, "right") - 1
        return tracks, places - self.first_places[tracks]

    def lists(self, keys: Array) -> tuple[Array, Array]:
        """Where each key's list begins in ``places``, and its length."""
        keys = keys.astype(_WORD)
        at = np.searchsorted(self.keys, keys)
        is_there = self.keys[np.minimum(at, len(self.keys) - 1)] == keys if len(self.keys) else False
        firsts = self.starts[at].astype(np.int64)
        return firsts, self.starts[at + is_there] - firsts


def rarest(sizes: Array, budget: int) -> Array:
    """Flags for the shortest lists that hold at most ``budget`` postings together."""
    is_read = np.ones(len(sizes), bool)
    if sizes.sum() > budget:
        ordered = np.sort(sizes << 31 | np.arange(len(sizes)))  # a stable argsort, several times as fast
        is_read[ordered[np.cumsum(ordered >> 31) > budget] & (1 << 31) - 1] = False
    return is_read


class InvertedIndex:
    """Stored postings, of which only the ``is_current`` tracks count, and a tail of newer ones."""

    def __init__(self, stored: Postings, is_current: Array, tail: Postings) -> None:
        self._layers = ((stored, is_current), (tail, np.ones(len(tail.serials), bool)))
        self.tracks = int(is_current.sum()) + len(tail.serials)
        """How many tracks have any key."""

    def frequencies(self, keys: Array) -> Array:
        """How many postings each key has: its document frequency, if there are no positions.

        Tracks removed or changed since the index was written still count.
        """
        return np.sum([postings.lists(keys)[1] for postings, _ in self._layers], axis=0)

    def lookup(self, keys: Array, budget: int, sieve: Callable[[Array, Array], Array] | None = None) -> Hits:
        """The postings of the rarest ``keys``, at most ``budget`` in all. Longer lists are passed over.

        A ``sieve`` takes how many postings each key gave, and their places. It gives the indexes of those to keep.
        """
        layers = [self._layers[0], *(layer for layer in self._layers[1:] if len(layer[0].keys))]
        lists = [postings.lists(keys) for postings, _ in layers]
        is_read, found = rarest(np.sum([counts for _, counts in lists], axis=0), budget), []
        for (postings, is_current), (firsts, counts) in zip(layers, lists, strict=True):
            ends = np.cumsum(read := counts * is_read)
            at = np.repeat(firsts - ends + read, read)
            places = postings.places.take(np.add(at, np.arange(len(at)), out=at))
            if sieve:
                chosen = sieve(read, places)
                rows, places = np.searchsorted(ends, chosen, "right"), places[chosen]
            else:
                rows = np.repeat(np.arange(len(keys)), read)
            tracks, positions = postings.locate(places)
            kept = slice(None) if is_current.all() else is_current[tracks]
            found.append((rows[kept], postings.serials[tracks[kept]], positions[kept]))
        return Hits(*(np.concatenate(column, dtype=np.int64) for column in zip(*found, strict=True)))
