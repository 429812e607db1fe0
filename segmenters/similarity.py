"""Self-similarity: its matrices, operations along their diagonals, and what they say about repeats."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from scipy.ndimage import correlate1d, median_filter

from descriptors.frames import Array, unit_rows

_FAINT = 0.3  # of the usual length, below which a row shrinks; chosen on the Beatles set


def delay_stack(values: Array, depth: int) -> Array:
    """``(time, d)`` to ``(time, d * depth)``, centred: a stack that looks back makes boundaries late."""
    padded = np.pad(values, ((depth // 2, (depth - 1) // 2), (0, 0)), mode="edge")
    return sliding_window_view(padded, depth, axis=0).reshape(len(values), -1)


def squared_distances(values: Array) -> Array:
    values = values - values.mean(axis=0)
    power = np.einsum("ij,ij->i", values, values)
    squares = np.maximum(power[:, None] + power - 2 * values @ values.T, 0)
    np.fill_diagonal(squares, 0)
    return squares


def cosine_distances(values: Array) -> Array:
    return squared_distances(unit_rows(values)) / 2


def directions(values: Array) -> Array:
    """Unit rows of what varies over the track, so that unrelated frames have a cosine near 0."""
    centred = values - values.mean(axis=0)
    return unit_rows(centred, floor=_FAINT * float(np.sqrt((centred**2).sum(axis=1).mean())) + 1e-6).astype(np.float32)


def novelty(values: Array, reach: int) -> Array:
    """Foote's Gaussian checkerboard, of half-width ``reach``, along the diagonal of ``values @ values.T``.

    The kernel is an outer product, so the matrix itself is never needed.
    """
    steps = np.arange(-reach, reach + 1)
    taper = np.sign(steps) * np.exp(-2 * (steps / reach) ** 2)
    return np.square(correlate1d(values, taper / np.abs(taper).sum(), axis=0, mode="reflect")).sum(axis=1)


def diagonal_totals(matrix: Array) -> Array:
    """``totals[i + n, j + n] - totals[i, j]`` is the sum of the ``n`` cells on the diagonal from ``[i, j]``."""
    totals = np.zeros((matrix.shape[0] + 1, matrix.shape[1] + 1, *matrix.shape[2:]), np.float32)
    for above, row, below in zip(totals[:-1, :-1], matrix, totals[1:, 1:], strict=True):
        np.add(above, row, below)
    return totals


def best_elsewhere(totals: Array, length: int) -> Array:
    """For the stretch of ``length`` frames from each start: the least summed distance to one clear of it."""
    sums = totals[length:, length:] - totals[:-length, :-length]
    starts = np.arange(len(sums))
    return np.where(np.abs(starts[:, None] - starts) < length, np.inf, sums).min(axis=1, initial=np.inf)


def mutual_neighbours(values: Array, count: int) -> Array:
    """True where each of two frames is among the other's ``count`` nearest, and on the diagonal."""
    from sklearn.neighbors import kneighbors_graph  # the default segmenter does without it

    near = kneighbors_graph(values, min(max(count, 1) + 1, len(values)), include_self=True).toarray() > 0
    return near & near.T


def diagonal_median(matrix: Array, taps: int) -> Array:
    """Median-filter every diagonal over ``taps`` cells, with zeros beyond the edges."""
    import librosa  # slow to load, and the default segmenter does without it

    return np.asarray(librosa.segment.timelag_filter(median_filter)(matrix, size=(1, taps), mode="constant"))


RATE_HZ = 5.0
_WIDTHS = (5, 15, 30, 60)  # frames: 1 to 12 s
_NEAREST, _NEAR = 8, 90  # near lags run from 1.6 to 18 s
_STRONG, _APART = 0.4, 15
_LONGEST_NEAR_COLUMNS = [68, 77]  # of the summary: what follows comes again soon, and what precedes came just before


@dataclass(frozen=True, eq=False)
class Repetition:
    summary: Array  # (time, 88)
    partners: Array  # (time, 12): frames where the stretch after (the first 6) or before each frame recurs
    likeness: Array  # (time, 12): how well it does


def _best_repeats(means: Array) -> list[Array]:
    """For each row, the best lag in each zone: near past, near future, far past, far future."""
    count, lags = len(means), np.arange(1 - len(means), means.shape[1]) - _NEAR
    band = as_strided(means, (count, 2 * _NEAR), (sum(means.strides), means.strides[1]))
    best = [band[:, _NEAR + first :][:, : _NEAR - _NEAREST].argmax(axis=1) + first for first in (1 - _NEAR, _NEAREST)]
    for is_hidden in (lags > -_NEAR, lags < _NEAR):
        # Each row of this view is the one above, moved right by one.
        penalties = sliding_window_view(np.float32(1e3) * is_hidden, means.shape[1])[::-1]
        best.append((means - penalties).argmax(axis=1) - np.arange(count) - _NEAR)
    return best


def _one_sided(means: Array, width: int) -> Array:
    """For each row, the sum of the repeats that are strong after it and weak before it; and the reverse."""
    strong = means.clip(_STRONG, np.inf)  # four times as fast as a maximum with a number
    excess, ones = strong[width:, width:] - strong[:-width, :-width], np.ones(means.shape[1] - width, np.float32)
    net = excess @ ones
    after = excess.clip(0, np.inf, out=excess) @ ones
    return np.log1p([after, after - net]) / 2


def _partners(means: Array) -> tuple[Array, Array]:
    """The lags of each row's six best repeats, at least 3 s from it and from each other, and how good they are.

    ``means`` is overwritten.
    """
    rows, found, likeness = np.arange(len(means)), [], []
    around, at = sliding_window_view(means, 2 * _APART + 1, axis=1, writeable=True), rows + _NEAR
    for _ in range(6):
        around[rows, (at - _APART).clip(0, around.shape[1] - 1)] = -1
        at = means.argmax(axis=1)
        found.append(at - rows - _NEAR)
        likeness.append(means[rows, at])
    return np.stack(found, axis=1), np.stack(likeness, axis=1)


def repetition(frames: Array) -> Repetition:
    """Summarise ``(time, d)`` unit rows at 5 Hz. Memory is quadratic, so long tracks come in pieces."""
    count, margin, rows = len(frames), max(_WIDTHS), np.arange(len(frames))
    padded = np.pad(frames, ((_NEAR + margin, _NEAR + margin), (0, 0)))
    totals = diagonal_totals(padded[_NEAR:-_NEAR] @ padded.T.copy())
    exists = rows >= 0, rows >= 0, rows >= _NEAR, rows < count - _NEAR
    columns = list[Array]()
    for width in _WIDTHS:
        # What precedes a frame is what follows an earlier one, so one matrix serves both sides.
        means = totals[margin:, margin:][: count + width, : count + width + 2 * _NEAR]
        means = means - totals[margin - width :, margin - width :][: len(means), : means.shape[1]]
        means *= 1 / width
        after, before, best = means[width:, width:], means[:count, :-width], _best_repeats(means)
        sides = (after, before, width), (before, after, 0)
        for (own, other, first), one_sided in zip(sides, _one_sided(means, width), strict=True):
            lags = [zone[first:][:count] for zone in best]
            for lag, valid in zip(lags, exists, strict=True):
                at = (rows + _NEAR + lag).clip(0, own.shape[1] - 1)
                columns += [own[rows, at] * valid, other[rows, at] * valid]
            columns += [np.abs(lags[0]) / _NEAR, np.abs(lags[1]) / _NEAR, one_sided]
        if width == _WIDTHS[2]:
            partners, likeness = (np.hstack([both[width:], both[:count]]) for both in _partners(means))
    found = np.clip(rows[:, None] + partners, 0, count - 1)
    return Repetition(np.stack(columns, axis=1).astype(np.float32), found, likeness)


def looping(summary: Array) -> float:
    """Near 1 if every 12 s come again within 18 s, all through the track."""
    return float(np.median(summary[:, _LONGEST_NEAR_COLUMNS].max(axis=1)))
