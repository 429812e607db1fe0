"""The compiled loops of matching, above all a soft form of Qmax (Serrà, Serra and Andrzejak, 2009).

Qmax keeps the cells that are among the nearest neighbours of both their row and their column. Here a cell gains
``clip(min(z_row, z_column) - threshold)`` instead, where z is its standard score. That needs no sorting, and keeps the
difference between a near and a clear match. Every step of the recurrence comes from an earlier row, so a row is
vectorised. Rows are padded to whole registers, since a remainder would take as long as the rest of a short row.

Importing this module loads numba, and compiles the loops unless numba's cache has them.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from descriptors.frames import Array

_LEAST_DEVIATION = 0.05  # of a cosine: keeps silence and drones from standing out
_NEARLY_SILENT = 0.3  # a frame shorter than this is not scaled up
_LANES = 16  # of the widest vector registers
_at = np.uint64  # an index that cannot count from the end needs no test
_ZERO, _ONE, _OPEN = np.float32(0), np.float32(1), np.float32(1e9)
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
def _stacked(similarity: Array, depth: int) -> Array:
    """Sums of ``depth`` along the diagonals, flat and with the row length of ``similarity``, and then some zeros."""
    cells, step = similarity.ravel(), similarity.shape[1] + 1
    count = len(cells) - (depth - 1) * step
    sums, size = np.empty(count + _LANES, np.float32), step // _LANES * _LANES or step
    for at in range(count, len(sums)):
        sums[at] = 0
    for at in range(min(step, count)):
        sums[at] = cells[at]
        for k in range(1, depth):
            sums[at] += cells[at + k * step]
    for first in range(step, count, size):  # each sum follows from that of the cell before it on its diagonal
        block, before = sums[first : min(first + size, count)], sums[first - step :]
        leaving, entering = cells[first - step :], cells[first + (depth - 1) * step :]
        for at in range(len(block)):
            block[at] = before[at] - leaving[at] + entering[at]
    return sums


@_compiled("Tuple((f8, f4[:, ::1]))(f4[:, ::1], i8, b1[::1], b1[::1], b1, i8, f4, f4, f4, f4)")
def accumulate(
    similarity: Array,
    depth: int,
    closed_rows: Array,
    closed_columns: Array,
    keeps_totals: bool,
    prior: int,
    threshold: float,
    least_gain: float,
    most_gain: float,
    warp_cost: float,
) -> tuple[float, Array]:
    """The best local alignment's score and, if it ``keeps_totals``, the best that ends in each cell, from (2, 2) on.

    ``similarity`` holds the cosines of frames padded with ``depth - 1`` zeros; sums of ``depth`` along its diagonals
    stand in for stacked frames. No path enters a closed row or column; empty arrays close none.
    A row or column of fewer than ``prior`` cells is mostly the match itself, so ordinary cells are added to it.
    """
    step = similarity.shape[1]
    rows, columns = len(similarity) - depth + 1, step - depth + 1
    if min(rows, columns, depth) < 1 or 0 < len(closed_rows) < rows or 0 < len(closed_columns) < columns:
        raise ValueError("the arguments do not fit the matrix")
    width = -(-columns // _LANES) * _LANES
    by_row, by_column = np.zeros((2, rows), np.float32), np.zeros((2, width), np.float32)
    stacked, is_inside = _stacked(similarity, depth), np.zeros(width, np.float32)
    ceilings, best = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for j in range(columns):
        is_inside[j], ceilings[j] = 1, 0 if len(closed_columns) and closed_columns[j] else _OPEN
    power = 0.0
    for i in range(rows):
        total, squared = _ZERO, _ZERO
        for j in range(width):
            value = stacked[_at(i * step + j)] * is_inside[j]
            total += value
            squared += value * value
            by_column[0, j] += value
            by_column[1, j] += value * value
        by_row[0, i], by_row[1, i] = total, squared
        power += squared
    _standardise(by_row, columns, prior, power / (rows * columns), depth)
    _standardise(by_column, rows, prior, power / (rows * columns), depth)
    totals = np.zeros((rows + 2 if keeps_totals else 3, width + 2), np.float32)
    earlier, last, current = _at(0), _at(1), _at(2)
    for i in range(rows):
        mean, scale = by_row[0, i], by_row[1, i]
        ceiling = _ZERO if len(closed_rows) and closed_rows[i] else _OPEN
        for j in range(width):
            value = stacked[_at(i * step + j)]
            standing = min((value - mean) * scale, (value - by_column[0, j]) * by_column[1, j])
            gain = min(max(standing - threshold, least_gain), most_gain)
            before = max(totals[last, j + 1], max(totals[last, j], totals[earlier, j + 1]) - warp_cost)
            totals[current, j + 2] = min(max(before + gain, _ZERO), min(ceiling, ceilings[j]))
        for j in range(width):
            best[j] = max(best[j], totals[current, j + 2])
        earlier, last, current = last, current, _at(i + 3) if keeps_totals else earlier
    top = _ZERO
    for j in range(width):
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
