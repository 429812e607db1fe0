"""The compiled core of alignment: a soft form of Qmax (Serrà et al. 2009).

Qmax keeps the cells that are among the nearest neighbours of both their row and their column. Here a
cell instead earns by how many deviations it stands out in whichever of the two it stands out less.
That needs no sorting, and keeps the difference between a near and a clear match. Every step of the
recurrence comes from an earlier row, so each row is one vectorised loop.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from descriptors.frames import Array

# In deviations; chosen on the covers set and checked on rendered Lakh arrangements.
_THRESHOLD, _WORST, _BEST, _WARP = np.float32(1.1), np.float32(-0.7), np.float32(1.7), np.float32(0.9)
_LEAST_DEVIATION = 0.05  # of a cosine: keeps silence and drones from standing out by default
_PRIOR_STACKS = 40  # chosen on excerpts of the covers set
_NEARLY_SILENT = 0.3
_ZERO = np.float32(0)


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(function, fastmath=True, nogil=True, cache=True)
    except RuntimeError:  # no folder can hold the cache
        return numba.njit(function, fastmath=True, nogil=True)


@_compiled
def running_totals(frames: Array) -> Array:
    """``(time + 1, 36)``: cumulative sums of ``(time, 3, 12)``, each twelve without its mean."""
    totals = np.zeros((len(frames) + 1, 36))
    for at in range(len(frames)):
        for channel in range(3):
            mean = frames[at, channel].sum() / 12
            for note in range(12):
                totals[at + 1, 12 * channel + note] = totals[at, 12 * channel + note] + frames[at, channel, note] - mean
    return totals


@_compiled
def sample(totals: Array, centres: Array, width: float) -> Array:
    """Means over fractional spans of frames, from their running ``totals``, each twelve scaled to unit length."""
    frames, last = np.empty((len(centres), 3, 12), np.float32), len(totals) - 1
    for at, centre in enumerate(centres):
        start, end = min(max(centre - width / 2, 0.0), last - 0.5), min(max(centre + width / 2, 0.5), float(last))
        first, second = int(start), min(int(end), last - 1)
        for channel in range(3):
            power = 0.0
            for note in range(12):
                k = 12 * channel + note
                before = totals[first, k] + (start - first) * (totals[first + 1, k] - totals[first, k])
                after = totals[second, k] + (end - second) * (totals[second + 1, k] - totals[second, k])
                frames[at, channel, note] = after - before
                power += (after - before) ** 2
            scale = 1 / max(np.sqrt(power), _NEARLY_SILENT * (end - start))
            for note in range(12):
                frames[at, channel, note] *= scale
    return frames


@_compiled
def _standardisers(sums: Array, squares: Array, count: float, prior: float, variance: float, depth: int) -> None:
    """Turn sums into means and squares into reciprocal deviations, as if ``prior`` ordinary cells had been seen too."""
    for at in range(len(sums)):
        sums[at] /= count + prior
        spread = (squares[at] + prior * variance) / (count + prior) - sums[at] ** 2
        squares[at] = 1 / np.sqrt(max(spread, 0.0) + (_LEAST_DEVIATION * depth) ** 2)


@_compiled
def accumulate(similarity: Array, depth: int, row_ceilings: Array, column_ceilings: Array, totals: Array) -> float:
    """Fill ``totals`` with the best local alignment ending at each cell, and return the best of all.

    ``similarity`` holds the cosines of frames padded with ``depth - 1`` zeros; sums of ``depth`` along its
    diagonals stand in for stacked frames. ``totals`` has a border of two at the top and left. No total
    exceeds the ceiling of its row or column, so a ceiling of 0 closes a stretch that is already matched.
    """
    rows, columns = similarity.shape[0] - depth + 1, similarity.shape[1] - depth + 1
    row_mean, row_scale = np.zeros(rows, np.float32), np.zeros(rows, np.float32)
    column_mean, column_scale = np.zeros(columns, np.float32), np.zeros(columns, np.float32)
    totals[:2] = 0
    totals[:, :2] = 0
    for i in range(rows):
        stacked = totals[i + 2, 2:]
        if i:
            above, leaving, entering, rest = (
                totals[i + 1, 2:],
                similarity[i - 1],
                similarity[i + depth - 1, depth:],
                stacked[1:],
            )
            for j in range(columns - 1):
                rest[j] = above[j] - leaving[j] + entering[j]
        for j in range(1 if i else columns):
            stacked[j] = 0
            for k in range(depth):
                stacked[j] += similarity[i + k, j + k]
        total, squares = _ZERO, _ZERO
        for j in range(columns):
            value = stacked[j]
            total += value
            squares += value * value
            column_mean[j] += value
            column_scale[j] += value * value
        row_mean[i], row_scale[i] = total, squares
    # An excerpt gives each column only a few cells, most of them the match itself.
    variance = row_scale.sum() / (rows * columns)
    _standardisers(row_mean, row_scale, columns, max(_PRIOR_STACKS * depth - columns, 0), variance, depth)
    _standardisers(column_mean, column_scale, rows, max(_PRIOR_STACKS * depth - rows, 0), variance, depth)

    best, gains = np.zeros(columns, np.float32), np.empty(columns, np.float32)
    for i in range(rows):
        current, diagonal, wide, tall = totals[i + 2, 2:], totals[i + 1, 1:], totals[i + 1], totals[i, 1:]
        mean, scale, ceiling = row_mean[i], row_scale[i], row_ceilings[i]
        for j in range(columns):
            standing = min((current[j] - mean) * scale, (current[j] - column_mean[j]) * column_scale[j])
            gains[j] = min(max(standing - _THRESHOLD, _WORST), _BEST)
        for j in range(columns):  # apart, because LLVM gives up on a loop that touches too many arrays
            reached = max(max(diagonal[j], max(wide[j], tall[j]) - _WARP) + gains[j], _ZERO)
            current[j] = min(reached, min(ceiling, column_ceilings[j]))
        for j in range(columns):
            best[j] = max(best[j], current[j])
    return best.max()


@_compiled
def trace(totals: Array) -> Array:
    """``(steps, 2)``: the rows and columns of the best alignment that :func:`accumulate` found."""
    i, j = divmod(totals.argmax(), totals.shape[1])
    path, steps = np.zeros((len(totals), 2), np.int64), 0
    while totals[i, j] > 0:
        path[steps, 0], path[steps, 1] = i - 2, j - 2
        steps += 1
        diagonal, wide, tall = totals[i - 1, j - 1], totals[i - 1, j - 2] - _WARP, totals[i - 2, j - 1] - _WARP
        if diagonal >= max(wide, tall):
            i, j = i - 1, j - 1
        else:
            i, j = (i - 1, j - 2) if wide >= tall else (i - 2, j - 1)
    return path[: max(steps, 1)][::-1]


@_compiled
def follow(similarity: Array, agreeing: float, drift_cost: float, jump_cost: float) -> Array:
    """For each row, the column that it copies, or -1: the path of Viterbi. ``similarity`` is overwritten.

    A row earns its similarity beyond ``agreeing``. A step is two columns; one more or less is a drift, and any other
    a jump, as is taking up the track after rows that copy nothing.
    """
    rows, columns = similarity.shape
    drift, totals = np.float32(drift_cost), similarity
    before = np.full(columns + 3, -1e9, np.float32)
    best, best_at = np.zeros(rows + 1, np.float32), np.full(rows + 1, -1)
    for i in range(rows):
        entry, current, bar = np.float32(best[i] - jump_cost), totals[i], np.float32(agreeing)
        if i:
            before[3:] = totals[i - 1]
        for j in range(columns):
            current[j] += max(max(before[j + 1], entry), max(before[j], before[j + 2]) - drift) - bar
        top = int(current.argmax())
        best[i + 1], best_at[i + 1] = (current[top], top) if current[top] > best[i] else (best[i], -1)
    path, at = np.full(rows, -1), best_at[rows]
    for i in range(rows - 1, -1, -1):
        path[i] = at
        reached, earlier = best[i] - jump_cost, best_at[i]
        for step in (2, 1, 3):
            if i and at >= step and totals[i - 1, at - step] - drift * (step != 2) > reached:
                reached, earlier = totals[i - 1, at - step] - drift * (step != 2), at - step
        at = earlier
    return path
