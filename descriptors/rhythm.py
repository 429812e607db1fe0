"""SuperFlux onsets (Böck and Widmer 2013), their tempogram, and beats (Ellis 2007).

librosa has all three, but loading it costs a worker as much as analysing several songs.
The tests hold these functions to its results.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from descriptors.frames import Array, Frames

_TEMPOGRAM_S = 9.0
_TIGHTNESS = 100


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


def beat_period(correlations: Frames, onset_rate_hz: float) -> float:
    """The beat's length in onset frames: the strongest lag, under a prior of an octave around 120 BPM."""
    lags = np.arange(round(0.2 * onset_rate_hz), round(1.5 * onset_rate_hz))
    mean = correlations.values.mean(axis=0)
    best = lags[np.argmax(mean[lags] * np.exp(-0.5 * np.log2(lags / (0.5 * onset_rate_hz)) ** 2))]
    left, middle, right = mean[best - 1 : best + 2]
    return float(best + np.clip(0.5 * (left - right) / min(left - 2 * middle + right, -1e-9), -0.5, 0.5))


def beats_s(strength: Frames, period: float) -> Array:
    """Beat times over the whole recording. Without onsets they fall on an even grid."""
    from scipy.ndimage import gaussian_filter1d

    count = len(strength)
    local = gaussian_filter1d(strength.values / (strength.values.std() + 1e-9), period / 32)
    gaps = np.arange(round(2 * period), round(period / 2) - 1, -1)
    penalty = _TIGHTNESS * np.log(gaps / period) ** 2
    reach, block = gaps[0], gaps[-1]
    score = np.concatenate([np.zeros(reach), local, np.zeros(-count % block)])
    earlier = sliding_window_view(score, len(gaps))[: len(score) - reach]
    # Frames closer than the shortest gap cannot depend on each other.
    for own, options in zip(score[reach:].reshape(-1, block), earlier.reshape(-1, block, len(gaps)), strict=True):
        own += np.maximum.reduce(options - penalty, axis=1)
    last = min(round(period), count)
    path = [count - last + int(score[reach + count - last :][:last].argmax())]
    while (previous := path[-1] - gaps[(earlier[path[-1]] - penalty).argmax()]) >= 0:
        path.append(previous)
    return np.array(path[::-1]) / strength.rate_hz
