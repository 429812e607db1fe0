"""The compiled loops of matching, above all a soft form of Qmax (Serrà, Serra and Andrzejak, 2009).

Qmax keeps the cells that are among the nearest neighbours of both their row and their column. Here a cell gains
``clip(min(z_row, z_column) - threshold)`` instead, where z is its standard score. That needs no sorting, and keeps the
difference between a near and a clear match. Every step of the recurrence comes from an earlier row, so a row is
vectorised. Loops are short and separate because LLVM does not vectorise one that touches many arrays.

Importing this module loads numba, and compiles the loops unless numba's cache has them.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from descriptors.frames import Array

_LEAST_DEVIATION = 0.05  # of a cosine: keeps silence and drones from standing out
_NEARLY_SILENT = 0.3  # a frame shorter than this is not scaled up
_ZERO, _ONE = np.float32(0), np.float32(1)
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "nogil": True}


def _compiled(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """One signature for each function, so that workers which fill the cache together all write the same files."""

    def compile_(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(signature, cache=True, **_OPTIONS)(function)
        except Exception:  # no folder can hold the cache, or it is damaged; any other error comes again
            return numba.njit(signature, **_OPTIONS)(function)

    return compile_


@_compiled("f8[:, ::1](f4[:, ::1])")
def running_totals(frames: Array) -> Array:
    """``(time + 1, 36)``: cumulative sums of ``(time, 36)``, each twelve without its mean."""
    totals = np.zeros((len(frames) + 1, 36))
    for at in range(len(frames)):
        for channel in range(0, 36, 12):
            mean = 0.0
            for k in range(channel, channel + 12):
                mean += frames[at, k]
            for k in range(channel, channel + 12):
                totals[at + 1, k] = totals[at, k] + frames[at, k] - mean / 12
    return totals


@_compiled("f4[:, ::1](f8[:, ::1], f8[::1], f8)")
def sample(totals: Array, centres: Array, width: float) -> Array:
    """``(centres, 36)``: means over fractional spans of frames, each twelve scaled to unit length."""
    frames, last = np.zeros((len(centres), 36), np.float32), len(totals) - 1
    for at in range(len(centres) if last else 0):
        start, end = max(centres[at] - width / 2, 0.0), max(centres[at] + width / 2, 0.5)
        start, end = min(start, last - 0.5), min(end, float(last))
        first, second = min(max(int(start), 0), last - 1), min(max(int(end), 0), last - 1)
        early, late = start - first, end - second
        for k in range(36):
            until_end = totals[second, k] + late * (totals[second + 1, k] - totals[second, k])
            frames[at, k] = until_end - totals[first, k] - early * (totals[first + 1, k] - totals[first, k])
        for channel in range(0, 36, 12):
            power = _ZERO
            for note in range(12):
                power += frames[at, channel + note] * frames[at, channel + note]
            scale = _ONE / max(np.sqrt(power), np.float32(_NEARLY_SILENT * (end - start)))
            for note in range(12):
                frames[at, channel + note] *= scale
    return frames


@numba.njit(inline="always")
def _standardise(moments: Array, count: int, prior: int, variance: float, depth: int) -> None:
    """Turn sums and sums of squares into means and reciprocal deviations, padding ``count`` cells up to ``prior``."""
    added = max(prior - count, 0)
    share, extra = np.float32(1 / (count + added)), np.float32(added * variance)
    sums, squares, least = moments[0], moments[1], np.float32((_LEAST_DEVIATION * depth) ** 2)
    for at in range(len(sums)):
        sums[at] *= share
        squares[at] = _ONE / np.sqrt(max((squares[at] + extra) * share - sums[at] * sums[at], _ZERO) + least)


@numba.njit(inline="always")
def _stack(similarity: Array, depth: int, totals: Array, by_row: Array, by_column: Array) -> float:
    """Sums of ``depth`` along the diagonals, with their sums and squares by row and column. Returns their variance."""
    rows, columns, power = by_row.shape[1], by_column.shape[1], 0.0
    sums, squares = by_column[0], by_column[1]
    for i in range(rows):
        totals[i + 2, 0] = totals[i + 2, 1] = 0
        stacked = totals[i + 2, 2:]
        if i:
            above, leaving, entering = totals[i + 1, 2:], similarity[i - 1], similarity[i + depth - 1, depth:]
            rest = stacked[1:]
            for j in range(columns - 1):
                rest[j] = above[j] - leaving[j] + entering[j]
        for j in range(1 if i else columns):
            stacked[j] = 0
            for k in range(depth):
                stacked[j] += similarity[i + k, j + k]
        total, squared = _ZERO, _ZERO
        for j in range(columns):
            value = stacked[j]
            total += value
            squared += value * value
            sums[j] += value
            squares[j] += value * value
        by_row[0, i], by_row[1, i] = total, squared
        power += float(squared)
    return power / (rows * columns)


@_compiled("Tuple((f8, f4[:, ::1]))(f4[:, ::1], i8, f4[::1], f4[::1], i8, f4, f4, f4, f4)")
def accumulate(
    similarity: Array,
    depth: int,
    row_ceilings: Array,
    column_ceilings: Array,
    prior: int,
    threshold: float,
    least_gain: float,
    most_gain: float,
    warp_cost: float,
) -> tuple[float, Array]:
    """The best local alignment's score, and for each cell the best that ends there, with a border of two before.

    ``similarity`` holds the cosines of frames padded with ``depth - 1`` zeros; sums of ``depth`` along its diagonals
    stand in for stacked frames. No total exceeds its row's or column's ceiling, so 0 closes what is already matched.
    A row or column of fewer than ``prior`` cells is mostly the match itself, so ordinary cells are added to it.
    """
    rows, columns = len(row_ceilings), len(column_ceilings)
    if min(rows, columns, depth) < 1 or similarity.shape != (rows + depth - 1, columns + depth - 1):
        raise ValueError("the ceilings do not fit the matrix")
    totals, by_row = np.empty((rows + 2, columns + 2), np.float32), np.zeros((2, rows), np.float32)
    by_column = np.zeros((4, columns), np.float32)
    for j in range(columns + 2):
        totals[0, j] = totals[1, j] = 0
    variance = _stack(similarity, depth, totals, by_row, by_column)
    _standardise(by_row, columns, prior, variance, depth)
    _standardise(by_column, rows, prior, variance, depth)
    column_mean, column_scale, gains, best = by_column[0], by_column[1], by_column[2], by_column[3]
    for i in range(rows):
        current, diagonal, wide, tall = totals[i + 2, 2:], totals[i + 1, 1:], totals[i + 1], totals[i, 1:]
        mean, scale, ceiling = by_row[0, i], by_row[1, i], row_ceilings[i]
        for j in range(columns):
            standing = min((current[j] - mean) * scale, (current[j] - column_mean[j]) * column_scale[j])
            gains[j] = min(max(standing - threshold, least_gain), most_gain)
        for j in range(columns):
            reached = max(max(diagonal[j], max(wide[j], tall[j]) - warp_cost) + gains[j], _ZERO)
            current[j] = min(reached, min(ceiling, column_ceilings[j]))
        for j in range(columns):
            best[j] = max(best[j], current[j])
    top = _ZERO
    for j in range(columns):
        top = max(top, best[j])
    return float(top), totals


@_compiled("i8[:, :](f4[:, ::1], i8, f4)")
def backtrack(totals: Array, cell: int, warp_cost: float) -> Array:
    """``(steps, 2)``: rows and columns of the alignment that ends at a flat index of :func:`accumulate`'s totals."""
    path, i, j, steps = np.zeros((len(totals), 2), np.int64), cell // totals.shape[1], cell % totals.shape[1], 0
    while min(i, j) >= 2 and totals[i, j] > 0:
        path[steps, 0], path[steps, 1] = i - 2, j - 2
        steps += 1
        diagonal, wide, tall = totals[i - 1, j - 1], totals[i - 1, j - 2] - warp_cost, totals[i - 2, j - 1] - warp_cost
        if diagonal >= max(wide, tall):
            i, j = i - 1, j - 1
        else:
            i, j = (i - 1, j - 2) if wide >= tall else (i - 2, j - 1)
    return path[: max(steps, 1)][::-1]
