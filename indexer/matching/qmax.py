"""The compiled loops of matching, above all a soft form of Qmax (Serrà, Serra and Andrzejak, 2009).

Qmax keeps the cells that are among the nearest neighbours of both their row and their column. Here a cell gains
``clip(min(z_row, z_column) - threshold)`` instead, where z is its standard score. That needs no sorting, and keeps the
difference between a near and a clear match. Every step of the recurrence comes from an earlier row, so a row is
vectorised. Rows are padded to whole registers, since a remainder would take as long as the rest of a short row.

Importing this module loads numba, and compiles the loops unless numba's cache has them. They allocate nothing, since
numba's runtime and its NumPy functions would take half as long again to load.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache

from descriptors.frames import Array
from indexer.matching.settings import Gains

_LEAST_VARIANCE = 0.05**2  # of a cosine: keeps silence and drones from standing out
_LANES = 16  # of the widest vector registers
_MEAN, _SCALE, _CEILING, _INSIDE, _BEST = range(5)  # what is kept for each column; the first three for each row
_at = np.uint64  # an index that cannot count from the end needs no test
_ZERO, _ONE, _OPEN = np.float32(0), np.float32(1), np.float32(1e9)
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "nogil": True}
_WITHOUT_RUNTIME: dict[str, Any] = {**_OPTIONS, "_nrt": False}


class _Cache(FunctionCache):
    """numba's cache, without first importing all that its compiler needs, which takes twice as long as the rest."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return self._load_overload(sig, target_context)


def _compiled(signature: str) -> Callable[[Callable[..., Any]], Any]:
    """One signature for each function, so that workers which fill the cache together all write the same files."""

    def compile_(function: Callable[..., Any]) -> Any:
        try:
            dispatcher: Any = numba.njit(**_WITHOUT_RUNTIME)(function)
            dispatcher._cache = _Cache(function)
            dispatcher.compile(signature)
            dispatcher.disable_compile()
        except Exception:  # no folder can hold the cache, or it is damaged; any other error comes again
            return numba.njit(signature, **_OPTIONS)(function)
        return dispatcher

    return compile_


@_compiled("void(Array(u1, 2, 'C', True), f8[::1], f8, f8, f4[:, ::1])")
def sample(levels: Array, centres: Array, width: float, floor: float, frames: Array) -> None:
    """Fill the zeros ``frames`` with means of ``(time, 36)`` over fractional spans.

    Each twelve is centred and scaled to unit length, but one shorter than ``floor`` as if it were that long.
    """
    for at in range(len(centres) if len(levels) else 0):
        start = min(max(centres[at] - width / 2, 0.0), len(levels) - 0.5)
        end = min(max(centres[at] + width / 2, 0.5), float(len(levels)))
        for row in range(int(start), min(int(end) + 1, len(levels))):
            weight = np.float32(min(end, row + 1.0) - max(start, float(row)))
            for k in range(frames.shape[1]):
                frames[at, k] += weight * np.float32(levels[_at(row), k])
        for channel in range(0, 36, 12):
            total, power = _ZERO, _ZERO
            for note in range(12):
                total += frames[at, channel + note]
            for note in range(12):
                frames[at, channel + note] -= total / np.float32(12)
                power += frames[at, channel + note] * frames[at, channel + note]
            scale = _ONE / max(np.sqrt(power), np.float32(floor * (end - start)))
            for note in range(12):
                frames[at, channel + note] *= scale


@numba.njit(inline="always")
def _standardise(moments: Array, count: int, prior: int, variance: float, depth: int) -> None:
    """Turn sums and sums of squares into means and reciprocal deviations, padding ``count`` cells up to ``prior``."""
    added = max(prior - count, 0)
    share, extra = np.float32(1 / (count + added)), np.float32(added * variance)
    sums, squares, least = moments[_MEAN], moments[_SCALE], np.float32(_LEAST_VARIANCE * depth * depth)
    for at in range(len(sums)):
        sums[at] *= share
        squares[at] = _ONE / np.sqrt(max((squares[at] + extra) * share - sums[at] * sums[at], _ZERO) + least)


@numba.njit(inline="always")
def _stack(cells: Array, step: int, depth: int, sums: Array) -> None:
    """Sums of ``depth`` cells that lie ``step`` apart, and after them zeros."""
    count, size = len(cells) - (depth - 1) * step, step // _LANES * _LANES or step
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


@_compiled("f8(f4[::1], i8, i8, i8, f4, f4, f4, f4, f4[::1], f4[:, ::1], f4[:, ::1], f4[:, ::1])")
def _accumulate(
    cells: Array,
    step: int,
    depth: int,
    prior: int,
    threshold: float,
    least_gain: float,
    most_gain: float,
    warp_cost: float,
    stacked: Array,
    by_row: Array,
    by_column: Array,
    totals: Array,
) -> float:
    """``cells`` has rows of ``step``. The rows of ``totals`` are used in turn, so three will do for the score."""
    rows, columns, width, power = by_row.shape[1], step - depth + 1, by_column.shape[1], 0.0
    _stack(cells, step + 1, depth, stacked)
    for j in range(width):
        by_column[_INSIDE, j] = j < columns
    for i in range(rows):
        total, squared = _ZERO, _ZERO
        for j in range(width):
            value = stacked[_at(i * step + j)] * by_column[_INSIDE, j]
            total += value
            squared += value * value
            by_column[_MEAN, j] += value
            by_column[_SCALE, j] += value * value
        by_row[_MEAN, i], by_row[_SCALE, i] = total, squared
        power += float(squared)
    _standardise(by_row, columns, prior, power / (rows * columns), depth)
    _standardise(by_column, rows, prior, power / (rows * columns), depth)
    earlier, last, current = _at(0), _at(1), _at(2)
    for i in range(rows):
        mean, scale, ceiling = by_row[_MEAN, i], by_row[_SCALE, i], by_row[_CEILING, i]
        for j in range(width):
            value = stacked[_at(i * step + j)]
            standing = min((value - mean) * scale, (value - by_column[_MEAN, j]) * by_column[_SCALE, j])
            gain = min(max(standing - threshold, least_gain), most_gain)
            before = max(totals[last, j + 1], max(totals[last, j], totals[earlier, j + 1]) - warp_cost)
            totals[current, j + 2] = min(max(before + gain, _ZERO), min(ceiling, by_column[_CEILING, j]))
        for j in range(width):
            by_column[_BEST, j] = max(by_column[_BEST, j], totals[current, j + 2])
        earlier, last, current = last, current, _at(i + 3) if len(totals) > 3 else earlier
    top = _ZERO
    for j in range(width):
        top = max(top, by_column[_BEST, j])
    return float(top)


def accumulate(
    similarity: Array, depth: int, prior: int, gains: Gains, closed: Sequence[Array] = ()
) -> tuple[float, Array]:
    """The best local alignment's score, and the totals that :func:`backtrack` needs.

    ``similarity`` holds the cosines of frames padded with ``depth - 1`` zeros; sums of ``depth`` along its diagonals
    stand in for stacked frames. A row or column of fewer than ``prior`` cells is mostly the match itself, so ordinary
    cells are added to it. ``closed`` marks the rows and the columns that no path may enter. Only with it are the
    totals kept: the best that ends in each cell, after a border of two.
    """
    rows, columns = len(similarity) - depth + 1, similarity.shape[1] - depth + 1
    if min(rows, columns, depth) < 1:
        raise ValueError("the matrix is smaller than its padding")
    width = -(-columns // _LANES) * _LANES
    by_row, by_column = np.zeros((3, rows), np.float32), np.zeros((5, width), np.float32)
    by_row[_CEILING], by_column[_CEILING, :columns] = [_OPEN * ~side for side in closed] or (_OPEN, _OPEN)
    stacked = np.empty(similarity.size + _LANES, np.float32)
    totals = np.zeros((rows + 2 if closed else 3, width + 2), np.float32)
    cells, step = similarity.ravel(), similarity.shape[1]
    return _accumulate(cells, step, depth, prior, *gains, stacked, by_row, by_column, totals), totals


@_compiled("i8(f4[:, ::1], i8, f4, i8[:, ::1])")
def _backtrack(totals: Array, cell: int, warp_cost: float, path: Array) -> int:
    i, j, steps = cell // totals.shape[1], cell % totals.shape[1], 0
    while min(i, j) >= 2 and totals[i, j] > 0:
        path[steps, 0], path[steps, 1] = i - 2, j - 2
        steps += 1
        diagonal, wide, tall = totals[i - 1, j - 1], totals[i - 1, j - 2] - warp_cost, totals[i - 2, j - 1] - warp_cost
        if diagonal >= max(wide, tall):
            i, j = i - 1, j - 1
        else:
            i, j = (i - 1, j - 2) if wide >= tall else (i - 2, j - 1)
    return steps


def backtrack(totals: Array, warp_cost: float) -> Array:
    """``(steps, 2)``: rows and columns of the best alignment."""
    path = np.zeros((len(totals), 2), np.int64)
    return path[: max(_backtrack(totals, totals.argmax(), warp_cost, path), 1)][::-1]
