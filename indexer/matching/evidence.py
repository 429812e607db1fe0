"""Reading an alignment path: the tempo ratio, and whether they are one performance."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from descriptors.frames import Array, moving_mean
from indexer.matching.alignment import TOGETHER, Side

# Ten seconds of unrelated songs reach a fidelity of about 0.55, and of a clean copy 0.92 or more.
NEAR_COPY, COPY = 0.7, 0.8
# The rest were chosen on the covers set and on excerpts of it.
_SLIDE_SLACK = 0.05  # a rough placing reads a little lower than the exact one
_BASELINE_S, _MOST_BASELINE = 12.0, 0.6  # a slope is read over so long, or over this share of a short path
_WELL_AGREED, _BEST_QUANTILE, _SLOPE_SPREAD = 0.6, 0.9, 0.06
_FEWEST_STEPS, _LEAST_COPY_S, _MOST_MOMENTS = 5, 2, 400
_FRAME_S, _WIDTH_S, _PATH_WIDTH_S = 0.2, 0.3, 0.4
_EDGE_FRAMES, _EDGE_S = 2, 0.5  # at a cut, the pitch model hears the silence beyond it
_OFFSETS_S = np.arange(-4, 5) * 0.1
_STRETCH_STEPS = 21
_DRONE = 0.01  # a sound that varies less than this is nothing's copy


def _along(query: Side, track: Side, semitones: int, path_s: Array) -> tuple[Array, Array]:
    """Both sides' frames along a path, in one key and without their averages."""
    first, second = (side.shapes(path_s[:, column].copy(), _PATH_WIDTH_S) for column, side in enumerate((query, track)))
    return first - first.mean(axis=0), np.roll(second - second.mean(axis=0), semitones, axis=2)


def agreement(query: Side, track: Side, semitones: int, path_s: Array) -> tuple[float, float]:
    """The correlation of the two sides along a path: over all of it, and over its best ten seconds or so."""
    first, second = (side * np.sqrt(TOGETHER) for side in _along(query, track, semitones, path_s))
    products = np.stack(
        [(one * other).sum(axis=(1, 2)) for one, other in ((first, second), (first, first), (second, second))]
    )
    both, ours, theirs = np.column_stack([products.mean(axis=1), moving_mean(products, _STRETCH_STEPS, axis=1)])
    overall, *stretches = (both / np.maximum(np.sqrt(np.maximum(ours * theirs, 0)), _DRONE)).tolist()
    return overall, max(stretches)


def tempo_ratio(query: Side, track: Side, semitones: int, path_s: Array) -> float | None:
    """Seconds of the track for each second of the query; None for a path too short to tell.

    A path also runs, at any slope, through passages that one side lacks. So only stretches that agree
    well are read, and of those only the ones near their median.
    """
    if len(path_s) < _FEWEST_STEPS:
        return None
    lag = max(round(len(path_s) * min(_BASELINE_S / np.ptp(path_s[:, 0]), _MOST_BASELINE)), 2)
    first, second = _along(query, track, semitones, path_s)
    agreed = np.cumsum((first * second * TOGETHER).sum(axis=(1, 2)))
    agreed = agreed[lag:] - agreed[:-lag]
    steps_s = (path_s[lag:] - path_s[:-lag])[
        agreed >= min(_WELL_AGREED * np.quantile(agreed, _BEST_QUANTILE), agreed.max())
    ]
    slopes = steps_s[:, 1] / steps_s[:, 0]
    return float(slopes[np.abs(np.log(slopes / np.quantile(slopes, 0.5, method="lower"))) < _SLOPE_SPREAD].mean())


def slide(query: Side, track: Side) -> Array | None:
    """The straight path along which the shorter side is nearly a copy of part of the longer, if there is one.

    Alignment looks for what stands out, and ten seconds of one chord do not. Plain correlation still places them.
    """
    short, long = (side.shapes(np.arange(0, side.duration_s, _FRAME_S), _WIDTH_S) for side in (query, track))
    flipped = len(short) > len(long)
    short, long = (long, short) if flipped else (short, long)
    short = short[_EDGE_FRAMES:-_EDGE_FRAMES]
    short, long = (((one - one.mean(axis=0)) * np.sqrt(TOGETHER)).reshape(-1, 36) for one in (short, long))
    size, products = len(short), short @ long.T
    places = as_strided(products, (size, len(long) - size + 1), (sum(products.strides), products.strides[1]))
    means, squares = (moving_mean(one, size)[size // 2 :] for one in (long, np.einsum("ij,ij->i", long, long)))
    variances = squares - np.einsum("ij,ij->i", means, means)
    norms = np.sqrt(np.maximum(size * variances[: places.shape[1]], 0) * np.square(short).sum())
    correlations = places.sum(axis=0) / np.maximum(norms, _DRONE * size)
    if correlations.max() < NEAR_COPY - _SLIDE_SLACK:
        return None
    steps = np.arange(size + 2 * _EDGE_FRAMES)[:, None] + [0, correlations.argmax() - _EDGE_FRAMES]
    path_s = np.maximum(steps, 0) * _FRAME_S
    return path_s[:, ::-1] if flipped else path_s


def fidelity(query: Side, track: Side, path_s: Array) -> tuple[float, float, float]:
    """How exactly the sides agree at one fixed offset: a correlation, the seconds it covers, and that offset.

    Two performances drift apart and differ in every ornament; two copies of one do neither.
    """
    rough_s = float(np.median(path_s[:, 1] - path_s[:, 0]))
    first_s, last_s = max(path_s[0, 0], _EDGE_S - rough_s), min(path_s[-1, 0], track.duration_s - rough_s - _EDGE_S)
    if last_s - first_s < _LEAST_COPY_S:
        return 0.0, 0.0, rough_s
    times_s = np.linspace(first_s, last_s, min(int((last_s - first_s) / _FRAME_S), _MOST_MOMENTS))

    def varying(side: Side, offset_s: float) -> Array:
        shapes = side.shapes(times_s + offset_s, _WIDTH_S)
        return ((shapes - shapes.mean(axis=0)) * np.sqrt(TOGETHER)).ravel()

    own, floor = varying(query, 0.0), _DRONE * len(times_s)

    def correlation(offset_s: float) -> float:
        other = varying(track, offset_s)
        return float(own @ other / max(np.sqrt((own @ own) * (other @ other)), floor))

    offset_s = max(rough_s + _OFFSETS_S, key=correlation)
    return correlation(offset_s), last_s - first_s, float(offset_s)
