"""Smoothing a self-similarity matrix along its diagonals. It loads librosa, which the default segmenter avoids."""

import librosa
import numpy as np
from scipy.ndimage import median_filter

from descriptors.frames import Array


def diagonal_median(matrix: Array, taps: int) -> Array:
    """Median-filter every diagonal over ``taps`` cells, with zeros beyond the edges."""
    return np.asarray(librosa.segment.timelag_filter(median_filter)(matrix, size=(1, taps), mode="constant"))
