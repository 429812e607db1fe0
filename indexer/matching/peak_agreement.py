"""How the spectral peaks of two recordings agree at one lag.

A *lag* is the track's frame less the query's. If a ``share`` of one side's peaks survives in the other, each has the
likelihood ratio ``1 - share + share * r`` against chance. Here ``r`` is 0 for a peak without a partner. Otherwise it is
how likely a copy's peak is to land in the partner's cell, over how likely any peak is to lie there. The latter allows
for held notes and for onsets, which two unrelated songs in one key and tempo have in common.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from descriptors.frames import Array, moving_mean
from descriptors.peaks import BAND_EDGES, BINS, RATE_HZ, Constellation
from indexer.matching.rescaling import UNSCALED, Scale, rescaled

# Where a copy's peak lands: a frame early, on time or late, by a bin low, in place or high.
_LANDING = np.outer([0.28, 0.44, 0.28], [0.1, 0.8, 0.1])
_AROUND_FRAMES = round(RATE_HZ)
_FINEST_DB, _MOST_DB = 0.6, 10.0  # stored levels are no finer than the first, and a mute counts as the second
_MASKED_DB, _TIMBRE_FRAMES = -24.0, 21  # a band this far below the usual level of all bands is hardly heard


def _within(ordered: Array, centres: Array, reach: int) -> Array:
    return np.searchsorted(ordered, centres + reach, "right") - np.searchsorted(ordered, centres - reach)


@dataclass(frozen=True, eq=False)
class Side:
    """A recording's peaks, with the tables that matching needs, each made when first asked for."""

    peaks: Constellation

    @property
    def end_frame(self) -> int:
        return self.peaks.end_frame

    def at(self, scale: Scale) -> "Side":
        return self if scale == UNSCALED else Side(rescaled(self.peaks, scale))

    @cached_property
    def sparse(self) -> "Side":
        return Side(self.peaks.sparse) if self.peaks.is_dense else self

    @cached_property
    def stored_landmarks(self) -> tuple[Array, Array]:
        """Keys in order, and their frames."""
        return _by_key(*self.peaks.landmarks())

    @cached_property
    def query_landmarks(self) -> tuple[Array, Array]:
        return _by_key(*self.peaks.landmarks(as_query=True))

    @cached_property
    def cells(self) -> Array:
        """With one more, which lies beyond them all."""
        return np.append(self.peaks.frames * BINS + self.peaks.bins, np.iinfo(np.int64).max)

    @cached_property
    def chance(self) -> Array:
        """For each peak, how likely its cell was to hold one, given how busy its bin and its frame are."""
        frames, by_bin = self.peaks.frames, self.peaks.bins.astype(np.int64) << 32 | self.peaks.frames
        order, in_bin = np.argsort(by_bin), np.empty(len(frames))
        in_bin[order] = _within(by_bin[order], by_bin[order], _AROUND_FRAMES)
        busy = _within(frames, frames, 1) / 3 / _within(frames, frames, _AROUND_FRAMES)
        return np.minimum(in_bin * np.maximum(busy, 1 / (2 * _AROUND_FRAMES + 1)), _LANDING.max())


def _by_key(keys: Array, frames: Array) -> tuple[Array, Array]:
    both = np.sort(keys << 32 | frames)
    return both >> 32, both & 0xFFFFFFFF


class Agreement(NamedTuple):
    """Some of one side's peaks, moved to the other side's frames."""

    frames: Array
    bins: Array
    partners: Array  # rows of the other side's peaks; -1 for none
    ratios: Array  # ``r`` of the module's formula

    def log_ratios(self, share: Array | float) -> Array:
        return np.log1p(share * (self.ratios - 1))

    @property
    def bands(self) -> Array:
        return np.searchsorted(BAND_EDGES, self.bins, "right") - 1

    @property
    def share(self) -> float:
        """Of peaks that have a partner."""
        return float((self.partners >= 0).sum() / max(len(self.partners), 1))


def agreement(own: Side, other: Side, shift_frames: int, first_frame: int, end_frame: int) -> Agreement:
    """Of the peaks that, moved by ``shift_frames``, lie between those frames of the other side."""
    rows = own.peaks.rows(first_frame - shift_frames, end_frame - shift_frames)
    frames, bins = own.peaks.frames[rows] + shift_frames, own.peaks.bins[rows]
    partners, ratios = np.full(len(frames), -1), np.zeros(len(frames))
    for step, landing in enumerate(_LANDING, -1):
        lowest = (frames + step) * BINS + bins - 1
        at = np.searchsorted(other.cells, lowest)
        found = np.flatnonzero(other.cells[at] <= lowest + 2)
        partners[found] = at = at[found]
        ratios[found] = landing[other.cells[at] - lowest[found]] / other.chance[at]
    return Agreement(frames, bins, partners, ratios)


def _swings_db(levels_db: Array) -> Array:
    """Each band's level against its median over the 3 s around, which takes out gain, equalisers and fades."""
    step, reach = 4, 15
    around = sliding_window_view(np.pad(levels_db[::step], ((reach, reach), (0, 0)), "edge"), 2 * reach + 1, axis=0)
    return levels_db - np.repeat(np.sort(around, axis=2)[:, :, reach], step, axis=0)[: len(levels_db)]


def _equaliser_db(apart_db: Array, loudness_db: Array) -> Array:
    """Each band's difference where that is steadiest. A voice may fill most of a song, but it is never steady."""
    shape_db = apart_db - apart_db.mean(axis=1, keepdims=True)
    spread = (moving_mean(shape_db**2, 2 * _AROUND_FRAMES) - moving_mean(shape_db, 2 * _AROUND_FRAMES) ** 2).sum(axis=1)
    spread[loudness_db < np.median(loudness_db) - _MOST_DB] = np.inf  # silence is steady too
    return np.median(apart_db[np.argsort(spread)[: len(spread) // 6 + 1]], axis=0)


def _audible_apart_db(own_db: Array, other_db: Array) -> tuple[Array, Array]:
    """``(frames, bands)``: how much louder one side is; and that without what all bands of a frame have in common.

    An equaliser adds a constant to a band, which is taken out. A floor under the levels keeps hiss from counting.
    """
    middle_db, apart_db = (own_db + other_db) / 2, own_db - other_db
    apart_db = apart_db - _equaliser_db(apart_db, middle_db.max(axis=1))
    floor = np.median((10 ** (middle_db / 10)).sum(axis=1)) * 10 ** (_MASKED_DB / 10)

    def heard(change_db: Array) -> Array:
        own, other = (10 ** ((middle_db + way * change_db / 2) / 10) + floor for way in (1, -1))
        return 10 * np.log10(own / other)

    return heard(apart_db), heard(apart_db - np.median(apart_db, axis=1, keepdims=True))


def moments_apart_db(own_db: Array, other_db: Array) -> Array:
    """For each frame, how far the levels are apart beyond what is usual in the seconds around it.

    A compressor moves all bands together, so that counts for a quarter.
    """
    apart_db = _swings_db(_audible_apart_db(own_db, other_db)[0])
    return np.maximum(np.maximum(apart_db.std(axis=1), np.abs(apart_db.mean(axis=1)) / 4), _FINEST_DB)


def timbres_apart_db(own_db: Array, other_db: Array) -> Array:
    """For each frame, how far the shapes of the two spectra are apart over half a second: a deviation across bands."""
    return moving_mean(_audible_apart_db(own_db, other_db)[1], _TIMBRE_FRAMES).std(axis=1)


def excess_where_lost_db(found: Agreement, apart_db: Array, first_frame: int) -> float:
    """The mean of ``apart_db`` in the bands and frames of peaks without a partner, less that of those with one."""
    bands, is_paired = found.bands, found.partners >= 0
    excess_db = (apart_db - np.median(apart_db, axis=0))[found.frames - first_frame, bands].clip(-_MOST_DB, _MOST_DB)
    return float(excess_db[~is_paired].mean() - excess_db[is_paired].mean()) if 0 < found.share < 1 else 0.0
