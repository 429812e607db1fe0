"""A recording's spectral peaks, and the landmarks that pairs of them make.

Wang, *An industrial-strength audio search algorithm*, 2003. We take the peaks from the short transform that the other
descriptors use, so they cost no transform of their own. Beside them we keep the levels of a few bands, because half a
second has too few peaks to show that a word was muted.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from descriptors import frames, spectra
from descriptors.frames import Array, moving_mean

RATE_HZ = frames.RATE_HZ / spectra.SHORT_HOP_SAMPLES
BINS = 256  # every bin is below this; one is 15.6 Hz wide
BAND_EDGES = np.array([12, 26, 48, 84, 144, 240])  # 190 to 3,750 Hz, which a telephone or an AM station passes
LEVEL_FRAMES = 4  # levels are averaged over this many frames, and stored once in as many
_PEAK_FLOOR = 1e-3  # of the recording's RMS
_QUIETEST_DB, _STEP_DB = -160.0, 2.0  # of a stored level
# How far a peak must be the highest, in frames and bins. These give about 65 and 20 peaks a second.
_DENSE_REACH, _SPARSE_REACH = (3, 7), (8, 15)
_MOST_GAP_FRAMES, _MOST_RISE_BINS = 31, 31  # between a landmark's two peaks
_STORED_FAN, _QUERY_FAN = 2, 8  # landmarks that start at one peak


@dataclass(frozen=True)
class Peaks:
    """A constellation as the catalogue stores it."""

    packed: bytes
    is_dense: bool = False
    is_indexed: bool = False  # whether its landmarks go into the inverted index


def _neighbours(at: Array, bins: Array, most_frames: int) -> Iterator[tuple[int, Array, Array]]:
    """For each step through the peaks: the gap in frames and the rise in bins to the peak that many further on."""
    at = at.astype(np.int32)
    for step in range(1, len(at)):
        gaps = at[step:] - at[:-step]
        if gaps.min() > most_frames:
            return
        yield step, gaps, bins[step:] - bins[:-step]


@dataclass(frozen=True, eq=False)
class Constellation:
    """Peaks in order of frame, then bin. A sparse constellation has only the prominent ones."""

    frames: Array  # int64, at RATE_HZ
    bins: Array  # int16
    is_prominent: Array
    levels_db: Array  # (every frame, bands), below full scale
    is_dense: bool = True

    @property
    def end_frame(self) -> int:
        return len(self.levels_db)

    @property
    def duration_s(self) -> float:
        return self.end_frame / RATE_HZ

    @property
    def sounding_s(self) -> float:
        """Without the time that is 40 dB or more below the loudest tenth."""
        loudest_db = self.levels_db.max(axis=1)
        return np.count_nonzero(loudest_db > np.quantile(loudest_db, 0.9) - 40) / RATE_HZ

    def rows(self, first_frame: int, end_frame: int) -> slice:
        return slice(*np.searchsorted(self.frames, [first_frame, end_frame]).tolist())

    def cut(self, first_frame: int, end_frame: int) -> "Constellation":
        """With frames that count from ``first_frame``, which must not be negative."""
        rows = self.rows(first_frame, end_frame)
        kept = self.frames[rows] - first_frame, self.bins[rows], self.is_prominent[rows]
        return Constellation(*kept, self.levels_db[first_frame:end_frame], self.is_dense)

    def between(self, start_s: float, end_s: float) -> "Constellation":
        return self.cut(round(start_s * RATE_HZ), round(end_s * RATE_HZ))

    @cached_property
    def sparse(self) -> "Constellation":
        kept = self.is_prominent
        return replace(self, frames=self.frames[kept], bins=self.bins[kept], is_prominent=kept[kept], is_dense=False)

    def landmarks(self, *, as_query: bool = False) -> tuple[Array, Array]:
        """Keys, and the frames at which they start. A key is a peak's bin, and the rise and the gap to a later peak.

        A track pairs each peak with the next few. ``as_query`` takes more, since noise puts other peaks between them.
        """
        room = np.full(len(self.frames), _QUERY_FAN if as_query else _STORED_FAN, np.int8)
        keys, starts = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for step, gaps, rises in _neighbours(self.frames, self.bins, _MOST_GAP_FRAMES):
            is_near = (gaps > 0) & (gaps <= _MOST_GAP_FRAMES) & (np.abs(rises) <= _MOST_RISE_BINS)
            at = np.flatnonzero(is_near & (room[:-step] > 0))
            room[at] -= 1
            keys.append(self.bins[at].astype(np.int64) << 11 | (rises[at] + _MOST_RISE_BINS) << 5 | gaps[at])
            starts.append(self.frames[at])
        return np.concatenate(keys), np.concatenate(starts)


NOTHING = Constellation(
    np.zeros(0, np.int64), np.zeros(0, np.int16), np.zeros(0, bool), np.zeros((0, len(BAND_EDGES) - 1), np.float32)
)


def joined(parts: Sequence[Constellation]) -> Constellation:
    """Dense constellations, end to end."""
    parts = [NOTHING, *parts]
    starts = np.cumsum([0, *(part.end_frame for part in parts)])
    columns = ([getattr(part, name) for part in parts] for name in ("bins", "is_prominent", "levels_db"))
    moved = [part.frames + start for part, start in zip(parts, starts, strict=False)]
    at, bins, is_prominent, levels_db = map(np.concatenate, (moved, *columns))
    return Constellation(at, bins, is_prominent, levels_db)


def _running_maxima(values: Array, size: int) -> Array:
    """Of every ``size`` neighbours along axis 0."""
    done = 1
    while done < size:
        step = min(done, size - done)
        values, done = np.maximum(values[:-step], values[step:]), done + step
    return values


def _prominent(at: Array, bins: Array, heights: Array) -> Array:
    is_beaten = np.zeros(len(at), bool)
    for step, gaps, rises in _neighbours(at, bins, _SPARSE_REACH[0]):
        is_near = (gaps <= _SPARSE_REACH[0]) & (np.abs(rises) <= _SPARSE_REACH[1])
        is_rising = heights[step:] > heights[:-step]
        is_beaten[:-step] |= is_near & is_rising
        is_beaten[step:] |= is_near & ~is_rising
    return ~is_beaten


class PeakFinder:
    """Takes the magnitudes of the short transform, block by block."""

    def __init__(self) -> None:
        self._columns = slice(BAND_EDGES[0] - _DENSE_REACH[1], BAND_EDGES[-1] + _DENSE_REACH[1])
        self._held = np.zeros((_DENSE_REACH[0], self._columns.stop - self._columns.start), np.float32)
        self._found, self._powers, self._first_frame = list[tuple[Array, Array, Array]](), list[Array](), 0
        self._floor = 0.0

    def add(self, magnitudes: Array, gain: float) -> None:
        """``gain`` would bring the recording to an RMS of 1."""
        self._powers.append(np.add.reduceat(np.square(magnitudes[:, : BAND_EDGES[-1]]), BAND_EDGES[:-1], axis=1))
        self._floor = _PEAK_FLOOR / gain
        self._search(magnitudes[:, self._columns])

    def _search(self, more: Array) -> None:
        (reach, across), width = _DENSE_REACH, self._held.shape[1]
        block = np.concatenate([self._held, more])
        self._held = block[-2 * reach :]
        if len(block) <= 2 * reach:
            return
        # Along the flattened rows, which is faster; the margins keep one row's bins from the next.
        highest = _running_maxima(_running_maxima(block, 2 * reach + 1).ravel(), 2 * across + 1)
        own = block[reach:-reach].ravel()[across:-across]
        cells = np.flatnonzero((own == highest) & (own > self._floor))
        rows, bins = np.divmod(cells, width)
        # A perfectly steady tone has equal maxima in every frame, of which the first is enough.
        kept = (bins < width - 2 * across) & (own[cells] > block[rows + reach - 1, (bins + across) % width])
        self._found.append((rows[kept] + self._first_frame, (bins[kept] + BAND_EDGES[0]), own[cells[kept]]))
        self._first_frame += len(block) - 2 * reach

    def finish(self) -> Constellation:
        self._search(np.zeros((_DENSE_REACH[0], self._held.shape[1]), np.float32))
        at, bins, heights = map(np.concatenate, zip(*self._found, strict=True))
        powers = moving_mean(np.concatenate(self._powers), LEVEL_FRAMES + 1)
        levels_db = 10 * np.log10(np.maximum(powers, 10 ** (_QUIETEST_DB / 10)), dtype=np.float32)
        return Constellation(at, bins.astype(np.int16), _prominent(at, bins.astype(np.int16), heights), levels_db)


def find(samples: Array) -> Constellation:
    """The dense peaks of mono samples at 16 kHz. ``Features.constellation`` is the same."""
    finder, gain = PeakFinder(), 1 / spectra.sounding_rms(samples)
    for block in spectra.magnitudes(samples, spectra.SHORT_SAMPLES, spectra.SHORT_HOP_SAMPLES):
        finder.add(block, gain)
    return finder.finish()


def pack(found: Constellation, *, is_indexed: bool = False) -> Peaks:
    """A zlib stream; ``docs/catalog-format.md`` gives its layout."""
    steps = np.round((found.levels_db[::LEVEL_FRAMES] - _QUIETEST_DB) / _STEP_DB).clip(0, 255).astype(np.uint8)
    planes = (
        np.array([found.end_frame, len(found.frames)], "<u4"),
        np.bincount(found.frames, minlength=found.end_frame).astype(np.uint8),
        found.bins.astype(np.uint8),
        np.packbits(found.is_prominent),
        np.diff(steps, axis=0, prepend=np.uint8(0)).T,
    )
    coder = zlib.compressobj(strategy=zlib.Z_RLE)
    # Each plane in a block of its own, which gives it its own Huffman code.
    blocks = [coder.compress(plane.tobytes()) + coder.flush(zlib.Z_BLOCK) for plane in planes]
    return Peaks(b"".join([*blocks, coder.flush()]), found.is_dense, is_indexed)


def unpack(peaks: Peaks) -> Constellation:
    if not peaks.packed:
        return NOTHING
    data = np.frombuffer(zlib.decompress(peaks.packed), np.uint8)
    end_frame, count = data[:8].view("<u4").tolist()
    counts, bins, flags, changes = np.split(data[8:], np.cumsum([end_frame, count, -(-count // 8)]))
    steps = np.cumsum(changes.reshape(len(BAND_EDGES) - 1, -1), axis=1, dtype=np.uint8)
    every = np.arange(end_frame)
    levels = np.stack([np.interp(every, every[::LEVEL_FRAMES], band) for band in steps], axis=1, dtype=np.float32)
    is_prominent = np.unpackbits(flags, count=count).astype(bool)
    levels_db = levels * _STEP_DB + _QUIETEST_DB
    return Constellation(np.repeat(every, counts), bins.astype(np.int16), is_prominent, levels_db, peaks.is_dense)


def index_keys(peaks: Peaks) -> tuple[Array, Array]:
    """What the inverted index holds of a track: its landmarks if it is indexed, and else nothing."""
    return (unpack(peaks) if peaks.is_indexed else NOTHING).landmarks()
