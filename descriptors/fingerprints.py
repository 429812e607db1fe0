"""Pitch bihistogram, chroma correlation and harmonisation (Van Balen et al. 2014).

The melody is a distribution over pitch classes in each frame, not one contour. The equations then give their
expected values. A fingerprint zeroes the bihistogram's diagonal and halves the correlation's, as the authors do.
"""

import json
from collections.abc import Sequence
from functools import cache

import numpy as np

from descriptors import networks, sequences
from descriptors.frames import Array, Frames, centred, unit_rows

CURVES = networks.WEIGHTS / "stability.json"
"""How likely a melody note is to survive in a cover (the paper's section 5), as ``training/stability.py`` fits it."""

METRIC = networks.WEIGHTS / "fingerprint-metric.npy"
SIZE = 3 * 12 * 12
WEIGHTS = (2.0, 3.0, 1.0)
_BIGRAM_S = 0.5
_MODEL_HZ = 10


@cache
def _curve(name: str) -> Array:
    """Divided by its maximum. It is so flat that stretching it to [0, 1] would silence a quarter of every section."""
    values = np.array(json.loads(CURVES.read_text(encoding="utf-8"))[name])
    return values / values.max()


def position_weights(count: int) -> Array:
    """A weight for each of a section's ``count`` frames, by the quarter it lies in."""
    return _curve("by_quarter")[np.arange(count) * 4 // count]


def interval_weights() -> Array:
    """``(12, 12)``: a weight for the step between two pitch classes, taken the short way round."""
    steps = np.subtract.outer(np.arange(12), np.arange(12)) % 12
    return _curve("by_semitones")[np.minimum(steps, 12 - steps)]


def bihistogram(melody: Frames) -> Array:
    """``[p, q]``: how often pitch class ``q`` follows ``p`` within half a second (equations 2 and 3)."""
    values = melody.values
    counts, window = np.zeros((12, 12)), round(_BIGRAM_S * melody.rate_hz)
    for lag in range(1, window):
        counts += values[:-lag].T @ values[lag:]
    return counts / window


def chroma_correlation(chroma: Frames) -> Array:
    """``[p, q]``: the correlation of two pitch classes over time (equation 4); 0 for a constant one."""
    courses = centred(chroma.values.T, floor=1e-4)
    return courses @ courses.T


def harmonisation(melody: Frames, chroma: Frames) -> Array:
    """``[m, h]``: how much of pitch class ``h`` sounds under melody note ``m`` (equation 5)."""
    return melody.values.T @ chroma.values


def fingerprint(
    melody: Frames, chroma: Frames, *, is_section: bool = False, stable: bool = True, weights: Sequence[float] = WEIGHTS
) -> Array:
    """The three descriptors, whitened, weighted and joined into a unit vector of 432.

    ``stable`` weights the bihistogram by interval and, within a section, by position.
    """
    weighted = melody
    if stable and is_section:
        weighted = Frames(melody.values * position_weights(len(melody))[:, None], melody.rate_hz)
    pairs = np.sqrt(bihistogram(weighted) * (1 - np.eye(12))) * (np.sqrt(interval_weights()) if stable else 1)
    correlations = chroma_correlation(chroma) * (1 - np.eye(12) / 2)
    parts = np.stack([pairs, correlations, harmonisation(melody, chroma)]).reshape(3, -1)
    return unit_rows((centred(parts) * np.array(weights)[:, None]).ravel()).astype(np.float32)


def track_fingerprints(
    melody: Frames,
    chroma: Frames,
    thumbnails: Sequence[tuple[float, float]],
    *,
    stable: bool = True,
    weights: Sequence[float] = WEIGHTS,
) -> Array:
    """``(3, 432)``: the whole track, then its two thumbnails."""
    whole = fingerprint(melody, chroma, stable=stable, weights=weights)
    spans = [(melody.between(*span), chroma.between(*span)) for span in thumbnails]
    return np.stack([whole, *(fingerprint(*span, is_section=True, stable=stable, weights=weights) for span in spans)])


def of_sequence(sequence: Array) -> Array:
    """The fingerprint of a whole stored sequence, at the pitch model's frame rate as those of audio are."""
    values = sequences.unpack(sequence).at_rate(_MODEL_HZ).values
    return fingerprint(Frames(values[:, 2], _MODEL_HZ), Frames(values[:, 0], _MODEL_HZ))


@cache
def _metric() -> Array:
    return np.load(METRIC).astype(np.float32)


def in_learned_metric(fingerprints: Array) -> Array:
    """Unit vectors whose cosines discount what differs between versions (``training/fingerprint_metric.py``)."""
    return unit_rows((fingerprints - _metric()[0]) @ _metric()[1:])


def in_all_keys(fingerprints: Array) -> Array:
    """``(..., 432)`` to ``(..., 12, 432)``; entry ``k`` is the music transposed up ``k`` semitones."""
    cells = np.arange(SIZE).reshape(3, 12, 12)
    return np.take(fingerprints, [np.roll(cells, (key, key), axis=(1, 2)).ravel() for key in range(12)], axis=-1)


def similarity_by_key(cosines: Array) -> Array:
    """``(3, 12, ...)`` best cosines of a query's fingerprints to ``(12, ...)``: the whole counts for two thirds."""
    return (2 * cosines[0] + cosines[1:].mean(axis=0)) / 3
