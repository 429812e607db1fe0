"""A recording's spectral peaks, and the landmarks that pairs of them make.

Wang, *An industrial-strength audio search algorithm*, 2003. We take the peaks from the short transform that the other
descriptors use, so they cost no transform of their own, and we keep their levels.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from descriptors import frames, spectra
from descriptors.frames import Array

RATE_HZ = frames.RATE_HZ / spectra.SHORT_HOP_SAMPLES
BINS = 256  # every bin is below this; one is 15.6 Hz wide
_BAND = slice(12, 240)  # 190 to 3,750 Hz, which a telephone or an AM station passes
_FLOOR_DB = -60.0  # below the recording's level
_STEP_DB = 2.0  # of a stored level
# How far a peak must be the highest, in frames and bins. These give about 60 and 20 peaks a second.
_DENSE_REACH, _SPARSE_REACH = (3, 7), (7, 15)
_MOST_GAP_FRAMES, _MOST_RISE_BINS = 31, 31  # between a landmark's two peaks
_STORED_FAN, _QUERY_FAN = 2, 8  # landmarks that start at one peak


@dataclass(frozen=True)
class Peaks:
    """A constellation as the catalogue stores it."""

    packed: bytes
    is_dense: bool = False
    is_indexed: bool = False  # whether its landmarks go into the inverted index


@dataclass(frozen=True, eq=False)
class Constellation:
    """Peaks in order of frame, then bin. The sparse peaks of a recording are the most prominent of its dense ones."""

    frames: Array  # int64, at RATE_HZ
    bins: Array  # int16
    levels_db: Array  # float32, against the recording's level
    is_dense: bool = True

    def __len__(self) -> int:
        return len(self.frames)

    def take(self, which: Array | slice, shift_frames: int = 0) -> "Constellation":
        return Constellation(self.frames[which] + shift_frames, self.bins[which], self.levels_db[which], self.is_dense)

    def rows(self, first_frame: float, end_frame: float) -> slice:
        return slice(*np.searchsorted(self.frames, np.ceil([first_frame, end_frame]).astype(np.int64)).tolist())

    def between(self, start_s: float, end_s: float) -> "Constellation":
        """The peaks of a span, with frames that count from its start."""
        first = round(start_s * RATE_HZ)
        return self.take(self.rows(first, end_s * RATE_HZ), -first)

    def _neighbours(self, most_frames: int) -> Iterator[tuple[int, Array, Array]]:
        """For each step through the peaks: the gap in frames and the rise in bins to the peak that many further on."""
        short_frames = self.frames.astype(np.int32)
        for step in range(1, len(self)):
            gaps = short_frames[step:] - short_frames[:-step]
            if gaps.min() > most_frames:
                return
            yield step, gaps, self.bins[step:] - self.bins[:-step]

    @cached_property
    def sparse(self) -> "Constellation":
        if not self.is_dense:
            return self
        is_beaten = np.zeros(len(self), bool)
        for step, gaps, rises in self._neighbours(_SPARSE_REACH[0]):
            is_near = (gaps <= _SPARSE_REACH[0]) & (np.abs(rises) <= _SPARSE_REACH[1])
            is_rising = self.levels_db[step:] > self.levels_db[:-step]
            is_beaten[:-step] |= is_near & is_rising
            is_beaten[step:] |= is_near & ~is_rising
        return Constellation(self.frames[~is_beaten], self.bins[~is_beaten], self.levels_db[~is_beaten], False)

    def landmarks(self, *, as_query: bool = False) -> tuple[Array, Array]:
        """Keys, and the frames at which they start. A key is a peak's bin, and the rise and the gap to a later peak.

        A track pairs each peak with the next few. ``as_query`` takes more, since noise puts other peaks between them.
        """
        room = np.full(len(self), _QUERY_FAN if as_query else _STORED_FAN, np.int8)
        keys, starts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for step, gaps, rises in self._neighbours(_MOST_GAP_FRAMES):
            is_near = (gaps > 0) & (gaps <= _MOST_GAP_FRAMES) & (np.abs(rises) <= _MOST_RISE_BINS)
            at = np.flatnonzero(is_near & (room[:-step] > 0))
            room[at] -= 1
            keys.append(self.bins[at].astype(np.int64) << 11 | (rises[at] + _MOST_RISE_BINS) << 5 | gaps[at])
            starts.append(self.frames[at])
        return np.concatenate(keys), np.concatenate(starts)


def joined(parts: Sequence[Constellation]) -> Constellation:
    """Of dense constellations that follow each other, with frames that count from one start."""
    columns = ((np.int64, "frames"), (np.int16, "bins"), (np.float32, "levels_db"))
    return Constellation(
        *(np.concatenate([np.zeros(0, kind), *(getattr(one, name) for one in parts)]) for kind, name in columns)
    )


def _running_maxima(values: Array, size: int) -> Array:
    """Of every ``size`` neighbours along axis 0."""
    done = 1
    while done < size:
        step = min(done, size - done)
        values, done = np.maximum(values[:-step], values[step:]), done + step
    return values


class Finder:
    """Takes the short transform block by block, as magnitudes of a recording whose level is 1."""

    def __init__(self) -> None:
        self._columns = slice(_BAND.start - _DENSE_REACH[1], _BAND.stop + _DENSE_REACH[1])
        self._held = np.zeros((_DENSE_REACH[0], self._columns.stop - self._columns.start), np.float32)
        self._found, self._first_frame = list[Constellation](), 0

    def add(self, magnitudes: Array, gain: float) -> None:
        (reach, across), width = _DENSE_REACH, self._held.shape[1]
        block = np.concatenate([self._held, magnitudes[:, self._columns] * np.float32(gain)])
        self._held = block[-2 * reach :]
        if len(block) <= 2 * reach:
            return
        # Along the flattened rows, which is faster; the margins keep one row's bins from the next.
        highest = _running_maxima(_running_maxima(block, 2 * reach + 1).ravel(), 2 * across + 1)
        own = block[reach:-reach].ravel()[across:-across]
        cells = np.flatnonzero((own == highest) & (own > 10 ** (_FLOOR_DB / 20)))
        rows, bins = np.divmod(cells, width)
        # A perfectly steady tone has equal maxima in every frame, of which the first is enough.
        kept = (bins < width - 2 * across) & (own[cells] > block[rows + reach - 1, (bins + across) % width])
        levels_db = 20 * np.log10(own[cells[kept]])
        self._found.append(
            Constellation(rows[kept] + self._first_frame, (bins[kept] + _BAND.start).astype(np.int16), levels_db)
        )
        self._first_frame += len(block) - 2 * reach

    def finish(self) -> Constellation:
        self.add(np.zeros((_DENSE_REACH[0], BINS), np.float32), 1)
        return joined(self._found)


def find(samples: Array) -> Constellation:
    """The dense peaks of mono samples at 16 kHz. ``Features.constellation`` is the same."""
    finder, gain = Finder(), 1 / spectra.sounding_rms(samples)
    for block in spectra.magnitudes(samples, spectra.SHORT_SAMPLES, spectra.SHORT_HOP_SAMPLES):
        finder.add(block, gain)
    return finder.finish()


def pack(found: Constellation, *, is_indexed: bool = False) -> Peaks:
    """A zlib stream of four planes of bytes, with one byte in each for every peak.

    They hold the frames since the peak before (two planes, low byte first), the bin, and the level in steps of 2 dB
    above -60 dB. A longer gap than two bytes hold is bridged by entries with bin 0.
    """
    gaps = np.diff(found.frames, prepend=0)
    bridges = np.repeat(np.arange(len(gaps)), gaps // 0xFFFF)
    steps = np.round((found.levels_db - _FLOOR_DB) / _STEP_DB).clip(0, 255)
    gaps = np.insert(gaps % 0xFFFF, bridges, 0xFFFF)
    planes = gaps & 255, gaps >> 8, np.insert(found.bins, bridges, 0), np.insert(steps, bridges, 0)
    coder = zlib.compressobj(strategy=zlib.Z_RLE)
    # Each plane in a block of its own, which gives it its own Huffman code.
    blocks = [coder.compress(plane.astype(np.uint8).tobytes()) + coder.flush(zlib.Z_BLOCK) for plane in planes]
    return Peaks(b"".join([*blocks, coder.flush()]), found.is_dense, is_indexed)


def unpack(peaks: Peaks) -> Constellation:
    low, high, bins, steps = np.frombuffer(peaks.packed and zlib.decompress(peaks.packed), np.uint8).reshape(4, -1)
    levels_db = steps.astype(np.float32) * _STEP_DB + _FLOOR_DB
    entries = Constellation(
        np.cumsum(high.astype(np.int64) << 8 | low), bins.astype(np.int16), levels_db, peaks.is_dense
    )
    return entries.take(bins > 0)


def index_keys(peaks: Peaks) -> tuple[Array, Array]:
    """What the inverted index holds of a track: its landmarks if it is indexed, and else nothing."""
    return (unpack(peaks) if peaks.is_indexed else joined([])).landmarks()
