"""Peak picking on a boundary curve."""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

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
    before, after = round(before_s * curve.rate_hz), round(after_s * curve.rate_hz)
    size = before + after + 1
    mean = uniform_filter1d(curve.values, size, mode="reflect", origin=before - size // 2)
    peaks = maxima(curve.values, apart_s * curve.rate_hz)
    return np.asarray(peaks[curve.values[peaks] - mean[peaks] > threshold] / curve.rate_hz)
