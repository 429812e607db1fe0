"""The tempo and pitch at which a track's spectral peaks fit a query's, and those peaks rescaled.

An alignment of the notes gives the key to a semitone, the tempo to a few per cent and each place to a second. Peaks
need all three about ten times finer. So the peaks that lie near the alignment vote: first for a ratio of frequencies,
and then those at that ratio for a ratio of times.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from descriptors.frames import Array, ranges
from descriptors.peaks import BAND_EDGES, BINS, RATE_HZ, Constellation
from indexer.matching.relations import OTHER_SPEED

_REACH_FRAMES = round(0.6 * RATE_HZ)  # how far a peak's partner may lie from the alignment
_WINDOW_FRAMES, _MOST_WINDOWS = round(16 * RATE_HZ), 4  # each window has a lag of its own, which allows for cuts
_PITCH_STEPS = 2 ** (np.arange(-25, 26) / 25 / 12)  # a semitone either way, since each side's notes were tuned
_MOST_OCTAVES = 1.05
_TEMPO_STEPS = 1 + np.arange(-50, 51) / 1000
_FEWEST_PAIRS, _CHANCE_SHARE = 16, 0.1  # of the peaks; a copy in a reverberant hall has 0.2
_LEAST_CHANGE = 0.001, 0.003  # of tempo and of pitch; tracing allows for less

_Pairs = Array  # (2, pairs): rows of the query's peaks and of the track's


class Scale(NamedTuple):
    """The query is ``tempo`` times as fast as the track, and its frequencies are ``pitch`` times as high."""

    tempo: float = 1.0
    pitch: float = 1.0

    @property
    def semitones(self) -> int:
        return round(12 * math.log2(self.pitch))

    def is_near(self, other: "Scale", tolerance: float = OTHER_SPEED) -> bool:
        return all(abs(math.log(ours / theirs)) < tolerance for ours, theirs in zip(self, other, strict=True))


UNSCALED = Scale()


def rescaled(track: Constellation, scale: Scale) -> Constellation:
    """As it would be at the query's tempo and pitch. Peaks that leave the band are dropped; levels keep their bands."""
    frames, bins = (track.frames / scale.tempo + 0.5).astype(np.int64), np.round(track.bins * scale.pitch)
    levels_db = track.levels_db[np.arange(0, track.end_frame - 0.5, scale.tempo).astype(int)]
    kept = np.flatnonzero((bins >= BAND_EDGES[0]) & (bins < BAND_EDGES[-1]) & (frames < len(levels_db)))
    kept = kept[np.unique(frames[kept] * BINS + bins[kept], return_index=True)[1]]
    return Constellation(frames[kept], bins[kept].astype(np.int16), track.is_prominent[kept], levels_db, track.is_dense)


def _near(query: Constellation, track: Constellation, path_s: Array) -> list[_Pairs]:
    """For a few windows along the path, every two peaks that it brings close."""
    query_frames, track_frames = path_s.T * RATE_HZ
    count = max(round(np.ptp(query_frames) / _WINDOW_FRAMES), 1)
    edges, windows = np.linspace(query_frames[0], query_frames[-1], count + 1), []
    for first, end in list(pairwise(edges))[:: -(-count // _MOST_WINDOWS)]:
        rows = query.rows(first, end)
        places = np.interp(query.frames[rows], query_frames, track_frames)
        firsts, ends = (np.searchsorted(track.frames, places + way * _REACH_FRAMES) for way in (-1, 1))
        own, other = ranges(firsts, ends - firsts)
        windows.append(np.stack([rows.start + own, other]))
    return windows


def _in_tune(query_bins: Array, track_bins: Array, rough: float) -> Array:
    """Which pairs of bins have the ratio, within a semitone of ``rough``, that most of them have."""
    ratios, bins = rough * _PITCH_STEPS[:, None], np.arange(BINS)
    counts = np.bincount(track_bins * BINS + query_bins, minlength=BINS**2).reshape(BINS, BINS)
    lower, beyond = np.divmod(np.minimum(ratios * bins, BINS - 2), 1)
    votes = counts[bins, lower.astype(int)] * (1 - beyond) + counts[bins, lower.astype(int) + 1] * beyond
    ratio = ratios[(votes @ np.sqrt(bins)).argmax(), 0]  # high bins are more precise, and agree less by chance
    return np.flatnonzero(np.abs(query_bins - ratio * track_bins) <= max(ratio, 1))


def _in_time(query_frames: Array, track_frames: Array, rough: float) -> Array:
    """``(slopes, pairs)``: for each slope near ``rough``, which pairs of frames lie on the line that holds most."""
    lags = (track_frames - rough * _TEMPO_STEPS[:, None] * (query_frames - query_frames.mean())) / max(rough, 1)
    lags = (lags - lags.min()).astype(int)
    width = lags.max() + 2
    counts = np.bincount((lags + width * np.arange(len(lags))[:, None]).ravel(), minlength=width * len(lags))
    counts = counts.reshape(-1, width)
    return np.abs(lags - (counts[:, :-1] + counts[:, 1:]).argmax(axis=1)[:, None] - 0.5) < 2


def _slope(across: Array, up: Array) -> float:
    return float(across @ up / (across @ across))


def _fitted(query: Constellation, track: Constellation, windows: list[_Pairs], rough: Scale) -> tuple[int, Scale]:
    """How many pairs of peaks agree with one scale near ``rough``, and that scale by least squares."""
    own, other = np.concatenate(windows, axis=1)
    in_tune = _in_tune(query.bins[own].astype(int), track.bins[other].astype(int), rough.pitch)
    starts = np.cumsum([pairs.shape[1] for pairs in windows])
    groups = [rows for rows in np.split(in_tune, np.searchsorted(in_tune, starts)) if len(rows)]
    on_lines = [_in_time(query.frames[own[rows]], track.frames[other[rows]], rough.tempo) for rows in groups]
    best = np.argmax(sum(is_on.sum(axis=1) for is_on in on_lines))
    lines = [rows[is_on[best]] for rows, is_on in zip(groups, on_lines, strict=True)]
    if sum(map(len, lines)) < _FEWEST_PAIRS:
        return 0, rough
    query_frames, track_frames = (
        np.concatenate([frames[rows] - frames[rows].mean() for rows in lines])
        for frames in (query.frames[own], track.frames[other])
    )
    rows = np.concatenate(lines)
    pitch = _slope(track.bins[other[rows]].astype(float), query.bins[own[rows]].astype(float))
    return len(rows), Scale(_slope(query_frames, track_frames), pitch)


def estimate(query: Constellation, track: Constellation, path_s: Array, semitones: int, tempo: float) -> Scale | None:
    """The scale at which the peaks fit along an alignment of the notes; None if they fit no better than by chance.

    ``path_s`` is ``(steps, 2)`` seconds of the query and of the track. ``semitones`` is modulo 12.
    """
    query, track = query.sparse, track.sparse
    windows = _near(query, track, path_s)
    octaves = 2 ** (semitones % 12 / 12 + np.arange(-2, 2))
    pitches = octaves[np.abs(np.log2(octaves)) <= _MOST_OCTAVES]
    count, scale = max(_fitted(query, track, windows, Scale(tempo, pitch)) for pitch in pitches)
    if count <= _CHANCE_SHARE * min(len(np.unique(rows)) for rows in np.concatenate(windows, axis=1)):
        return None
    return Scale(*(1.0 if abs(ratio - 1) < least else ratio for ratio, least in zip(scale, _LEAST_CHANGE, strict=True)))
