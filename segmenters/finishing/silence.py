"""Where a track sounds: without its silent ends, and without the long silences inside it."""

import numpy as np
from scipy import ndimage

from descriptors.frames import Array, Frames
from segmenters.structure import Span

# Chosen on the Beatles set. Music enters abruptly but fades out, so the two thresholds differ.
_ONSET_DB, _FADE_DB = -30.0, -41.0
_SHORTEST_SILENCE_S = (0.15, 0.5)
SHORTEST_GAP_S = 5.0  # a rest within a song is shorter
_STEADY_S, _STEADY_DB = 10.0, 3.0  # hiss and hum may lie above a fade's end, but unlike music they hold one level
_SHORTEST_ISLAND_S = 2.5  # a sound this short beside a gap is a click or a cough


def sounding_span(loudness_db: Frames, duration_s: float) -> Span | None:
    """From the first sound to the last; None if there is none."""
    steady_db = ndimage.uniform_filter1d(loudness_db.values, 5)
    loud, audible = np.flatnonzero(steady_db > _ONSET_DB), np.flatnonzero(steady_db > _FADE_DB)
    if not len(loud):
        return None
    start_s, end_s = (round(float(frame / loudness_db.rate_hz), 3) for frame in (loud[0], audible[-1] + 1))
    return (
        start_s if start_s >= _SHORTEST_SILENCE_S[0] else 0.0,
        end_s if duration_s - end_s >= _SHORTEST_SILENCE_S[1] else duration_s,
    )


def _is_quiet(loudness_db: Frames) -> Array:
    level_db = ndimage.median_filter(loudness_db.values, round(loudness_db.rate_hz / 2) | 1)  # passes over clicks
    width = round(_STEADY_S * loudness_db.rate_hz) | 1
    top_db, bottom_db = ndimage.maximum_filter1d(level_db, width), ndimage.minimum_filter1d(level_db, width)
    is_steady = (top_db < _ONSET_DB) & (top_db - bottom_db < _STEADY_DB)
    return (level_db < _FADE_DB) | ndimage.maximum_filter1d(is_steady, width)


def between_gaps(loudness_db: Frames, ends: Span) -> list[Span]:
    """The parts of :func:`sounding_span` that long silences leave, in order of time."""
    changes = np.flatnonzero(np.diff(_is_quiet(loudness_db), prepend=False, append=False))
    quiet_s = (changes / loudness_db.rate_hz).round(3).reshape(-1, 2).clip(*ends)
    gaps_s = quiet_s[quiet_s[:, 1] - quiet_s[:, 0] >= SHORTEST_GAP_S]
    spans = np.concatenate([ends[:1], gaps_s.ravel(), ends[1:]]).reshape(-1, 2).tolist()
    return [(start_s, end_s) for start_s, end_s in spans if end_s - start_s >= _SHORTEST_ISLAND_S] or [ends]
