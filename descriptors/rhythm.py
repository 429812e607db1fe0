"""SuperFlux onsets (Böck and Widmer 2013) and their tempogram.

librosa has both, but loading it costs a worker as much as analysing several songs.
The tests hold these functions to its results.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from descriptors.frames import Frames

_TEMPOGRAM_S = 9.0


def onsets(log_spectrum: Frames) -> Frames:
    """``(time,)``: the rise of each band over the maximum of five neighbouring bands a frame earlier."""
    bands = log_spectrum.values.T.copy()
    earlier = bands[:, :-1].copy()
    for step in (1, 2):
        np.maximum(earlier[step:], bands[:-step, :-1], out=earlier[step:])
        np.maximum(earlier[:-step], bands[step:, :-1], out=earlier[:-step])
    np.minimum(earlier, bands[:, 1:], out=earlier)
    return Frames(np.pad(np.subtract(bands[:, 1:], earlier, out=earlier).mean(axis=0), (1, 0)), log_spectrum.rate_hz)


def tempogram(strength: Frames, *, hop_frames: int = 10) -> Frames:
    """``(time, lag)``: autocorrelation over 9 s windows, 1 at lag 0. Lags count frames of ``strength``."""
    from scipy import fft  # a query does without SciPy, and starts sooner

    size = round(_TEMPOGRAM_S * strength.rate_hz)
    padded = np.pad(strength.values, size // 2, mode="linear_ramp")
    windows = sliding_window_view(padded, size)[: len(strength) : hop_frames] * np.hanning(size + 1)[:-1].astype("f")
    correlation = fft.irfft(np.abs(fft.rfft(windows, 2 * size)) ** 2)[:, :size]
    return Frames(correlation / np.maximum(correlation[:, :1], 1e-12), strength.rate_hz / hop_frames)
