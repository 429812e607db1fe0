"""Reading an alignment path: the tempo ratio, how alike the tunes are, and whether they are one performance."""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.ndimage import uniform_filter1d

from descriptors.frames import Array
from indexer.matching.alignment import TOGETHER, Side

# Ten seconds of unrelated songs reach a fidelity of about 0.55, and of a clean copy 0.92 or more.
NEAR_COPY, COPY = 0.7, 0.8
_BASELINE_S, _CONVINCING_S = 12.0, 40.0
_DRONE = 0.01  # a sound that varies less than this is nothing's copy


def _along(query: Side, track: Side, semitones: int, path_s: Array) -> tuple[Array, Array]:
    """Both sides' frames along a path, in one key and without their averages."""
    first, second = (side.shapes(path_s[:, column].copy(), 0.4) for column, side in enumerate((query, track)))
    return first - first.mean(axis=0), np.roll(second - second.mean(axis=0), semitones, axis=2)


def tempo_ratio(query: Side, track: Side, semitones: int, path_s: Array) -> float | None:
    """Seconds of the track for each second of the query; None for a path too short to tell.

    A path also runs, at any slope, through passages that one side lacks. So only stretches that agree
    well are read, and of those only the ones near their median.
    """
    if len(path_s) < 5:
        return None
    lag = max(round(len(path_s) * min(_BASELINE_S / np.ptp(path_s[:, 0]), 0.6)), 2)
    first, second = _along(query, track, semitones, path_s)
    agreed = np.cumsum((first * second * TOGETHER).sum(axis=(1, 2)))
    agreed = agreed[lag:] - agreed[:-lag]
    steps_s = (path_s[lag:] - path_s[:-lag])[agreed >= min(0.6 * np.quantile(agreed, 0.9), agreed.max())]
    slopes = steps_s[:, 1] / steps_s[:, 0]
    return float(slopes[np.abs(np.log(slopes / np.quantile(slopes, 0.5, method="lower"))) < 0.06].mean())


def tune_agreement(query: Side, track: Side, semitones: int, path_s: Array) -> float:
    """The correlation of the two melodies along a path, discounted if the path is short.

    An alignment's score grows with its length; this tells a close minute from four loose ones.
    """
    first, second = (frames[:, 2] for frames in _along(query, track, semitones, path_s))
    correlation = (first * second).sum() / max(np.sqrt((first**2).sum() * (second**2).sum()), _DRONE * len(first))
    return float(correlation * np.sqrt(min(np.ptp(path_s, axis=0).mean() / _CONVINCING_S, 1)))


def slide(query: Side, track: Side) -> Array | None:
    """The straight path along which the shorter side is nearly a copy of part of the longer, if there is one.

    Alignment looks for what stands out, and ten seconds of one chord do not. Plain correlation still places them.
    """
    short, long = (side.shapes(np.arange(0, side.duration_s, 0.2), 0.3) for side in (query, track))
    flipped = len(short) > len(long)
    short, long = (long, short) if flipped else (short, long)
    short, long = (((one - one.mean(axis=0)) * np.sqrt(TOGETHER)).reshape(-1, 36) for one in (short[2:-2], long))
    size, products = len(short), short @ long.T
    places = as_strided(products, (size, len(long) - size + 1), (sum(products.strides), products.strides[1]))
    means = uniform_filter1d(long, size, axis=0, origin=-(size // 2))
    variances = uniform_filter1d(np.square(long).sum(axis=1), size, origin=-(size // 2)) - np.square(means).sum(axis=1)
    norms = np.sqrt(np.maximum(size * variances[: places.shape[1]], 0) * np.square(short).sum())
    correlations = places.sum(axis=0) / np.maximum(norms, _DRONE * size)
    if correlations.max() < NEAR_COPY - 0.05:
        return None
    path_s = np.maximum(np.arange(size + 4)[:, None] + [0, correlations.argmax() - 2], 0) * 0.2
    return path_s[:, ::-1] if flipped else path_s


def fidelity(query: Side, track: Side, path_s: Array) -> tuple[float, float, float]:
    """How exactly the sides agree at one fixed offset: a correlation, the seconds it covers, and that offset.

    Two performances drift apart and differ in every ornament; two copies of one do neither.
    """
    rough_s = float(np.median(path_s[:, 1] - path_s[:, 0]))
    first_s, last_s = max(path_s[0, 0], 0.5 - rough_s), min(path_s[-1, 0], track.duration_s - rough_s - 0.5)
    if last_s - first_s < 2:
        return 0.0, 0.0, rough_s
    times_s = np.linspace(first_s, last_s, min(int((last_s - first_s) * 5), 400))

    def varying(side: Side, offset_s: float) -> Array:
        shapes = side.shapes(times_s + offset_s, 0.3)
        return ((shapes - shapes.mean(axis=0)) * np.sqrt(TOGETHER)).ravel()

    own, floor = varying(query, 0.0), _DRONE * len(times_s)

    def correlation(offset_s: float) -> float:
        other = varying(track, offset_s)
        return float(own @ other / max(np.sqrt((own @ own) * (other @ other)), floor))

    offset_s = max(rough_s + np.arange(-4, 5) * 0.1, key=correlation)
    return correlation(offset_s), last_s - first_s, float(offset_s)
