"""Between boundary curves and boundaries: picking peaks, decoding, and the curves that training aims at.

The decoder and its two costs are the regularity constraint of Sargent et al. 2016.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from descriptors.frames import Array, Frames


def maxima(values: Array, apart: float) -> Array:
    """Local maxima, less any closer than ``apart`` frames to a higher one that is kept.

    This is ``scipy.signal.find_peaks``, whose import would add half a second to every command.
    """
    peaks = np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])) + 1
    reach, free, kept = max(math.ceil(apart), 1) - 1, np.ones(len(values), bool), []
    for peak in peaks[np.argsort(-values[peaks], kind="stable")].tolist():
        if free[peak]:
            kept.append(peak)
            free[max(peak - reach, 0) : peak + reach + 1] = False
    return np.array(sorted(kept), int)


def pick_peaks(curve: Frames, *, apart_s: float, threshold: float, before_s: float = 12, after_s: float = 6) -> Array:
    """Times of the maxima, ``apart_s`` from each other, that exceed the mean around them by ``threshold``."""
    from scipy.ndimage import uniform_filter1d  # a scan needs only the decoder, and starts sooner without SciPy

    before, after = round(before_s * curve.rate_hz), round(after_s * curve.rate_hz)
    size = before + after + 1
    mean = uniform_filter1d(curve.values, size, mode="reflect", origin=before - size // 2)
    peaks = maxima(curve.values, apart_s * curve.rate_hz)
    return np.asarray(peaks[curve.values[peaks] - mean[peaks] > threshold] / curve.rate_hz)


Cost = Callable[[Array, int], Array]
"""The cost of the segments that run from each of several starts to one end (exclusive)."""


def ratio_cost(lengths: Array, period: float) -> Array:
    """Equation 4."""
    return lengths / period + period / lengths - 2


def power_cost(lengths: Array, period: float, alpha: float) -> Array:
    """Equation 6: concave below an ``alpha`` of 1, convex above."""
    return np.abs(lengths / period - 1) ** alpha


def decode(cost: Cost, count: int, longest: int) -> Array:
    """The inner boundaries that cut ``count`` units into segments of at most ``longest`` at the least total cost."""
    totals, previous = np.zeros(count + 1), np.zeros(count + 1, int)
    for end in range(1, count + 1):
        starts = np.arange(max(end - longest, 0), end)
        options = totals[starts] + cost(starts, end)
        totals[end], previous[end] = options.min(), starts[options.argmin()]
    boundaries = [previous[count]]
    while boundaries[-1]:
        boundaries.append(previous[boundaries[-1]])
    return np.array(boundaries[-2::-1], int)


@dataclass(frozen=True, eq=False)
class Boundaries:
    """One annotator's inner boundaries. Either level may be missing."""

    coarse_s: Array | None
    fine_s: Array | None = None


def smeared(boundaries: Boundaries, count: int, rate_hz: float, *, sigma_s: float = 0.25) -> Array:
    """``(count, 2)``: a Gaussian bump at each coarse and each fine boundary; NaN for a missing level."""
    targets = np.full((count, 2), np.nan, np.float32)
    times_s = np.arange(count) / rate_hz
    for level, marks_s in enumerate((boundaries.coarse_s, boundaries.fine_s)):
        if marks_s is not None:
            distance_s = np.abs(times_s[:, None] - marks_s).min(axis=1, initial=1e3)
            targets[:, level] = np.exp(-0.5 * (distance_s / sigma_s) ** 2)
    return targets
