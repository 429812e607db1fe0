"""Peak picking on a boundary curve."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from descriptors.frames import Array, Frames


def pick_peaks(curve: Frames, *, apart_s: float, threshold: float, before_s: float = 12, after_s: float = 6) -> Array:
    """Times of the maxima, ``apart_s`` from each other, that exceed the mean around them by ``threshold``."""
    before, after = round(before_s * curve.rate_hz), round(after_s * curve.rate_hz)
    size = before + after + 1
    mean = uniform_filter1d(curve.values, size, mode="reflect", origin=before - size // 2)
    peaks, _ = find_peaks(curve.values, distance=max(apart_s * curve.rate_hz, 1))
    return np.asarray(peaks[curve.values[peaks] - mean[peaks] > threshold] / curve.rate_hz)
