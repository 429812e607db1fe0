"""The source of :mod:`indexer.matching.kernel`, which says what each loop does and owns all their memory.

They take addresses and sizes, allocate nothing and cannot raise, so their machine code runs without numba.
Loops are kept short and apart, because LLVM does not vectorise one that touches too many arrays.
"""

from typing import Any

import numba
import numpy as np
from numba import carray

from descriptors.frames import Array

OPTIONS = {"fastmath": True, "error_model": "numpy"}

# In deviations; chosen on the covers set and checked on rendered Lakh arrangements.
THRESHOLD, WORST, BEST, WARP = np.float32(1.1), np.float32(-0.7), np.float32(1.7), np.float32(0.9)
_LEAST_DEVIATION = 0.05  # of a cosine: keeps silence and drones from standing out by default
_PRIOR_STACKS = 40  # chosen on excerpts of the covers set
_NEARLY_SILENT = 0.3
_ZERO, _NEVER = np.float32(0), np.float32(-1e9)

Address = Any  # a pointer
_inlined = numba.njit(inline="always", **OPTIONS)  # type: ignore[call-overload]


def running_totals(frames_at: Address, count: int, totals_at: Address) -> float:
    frames, totals = carray(frames_at, (count, 3, 12), np.float32), carray(totals_at, (count + 1, 3, 12), np.float64)
    for at in range(count):
        for channel in range(3):
            mean = 0.0
            for note in range(12):
                mean += frames[at, channel, note]
            for note in range(12):
                totals[at + 1, channel, note] = totals[at, channel, note] + frames[at, channel, note] - mean / 12
    return 0.0


def sample(totals_at: Address, last: int, centres_at: Address, count: int, width: float, frames_at: Address) -> float:
    totals, frames = carray(totals_at, (last + 1, 36), np.float64), carray(frames_at, (count, 36), np.float32)
    centres = carray(centres_at, count, np.float64)
    for at in range(count):
        start, end = max(centres[at] - width / 2, 0.0), max(centres[at] + width / 2, 0.5)
        start, end = min(start, last - 0.5), min(end, float(last))
        first, second = min(max(int(start), 0), last - 1), min(max(int(end), 0), last - 1)
        frame, early, late = frames[at], start - first, end - second
        before, after_first, inside, after = totals[first], totals[first + 1], totals[second], totals[second + 1]
        for k in range(36):
            frame[k] = inside[k] + late * (after[k] - inside[k]) - before[k] - early * (after_first[k] - before[k])
        for channel in range(0, 36, 12):
            power = _ZERO
            for note in range(12):
                power += frame[channel + note] * frame[channel + note]
            scale = np.float32(1) / max(np.sqrt(power), np.float32(_NEARLY_SILENT * (end - start)))
            for note in range(12):
                frame[channel + note] *= scale
    return 0.0


def lessen(frames_at: Address, count: int, share: float, means_at: Address) -> float:
    frames, means = carray(frames_at, (count, 36), np.float32), carray(means_at, 36, np.float32)
    for at in range(count):
        for k in range(36):
            means[k] += frames[at, k]
    for at in range(count):
        for k in range(36):
            frames[at, k] -= means[k] * np.float32(share / count)
    return 0.0


@_inlined
def _standardisers(sums: Array, squares: Array, count: int, variance: float, depth: int) -> None:
    """Turn sums into means and squares into reciprocal deviations.

    An excerpt gives each column only a few cells, most of them the match itself, so ordinary ones are added.
    """
    prior = max(_PRIOR_STACKS * depth - count, 0)
    share, added = np.float32(1 / (count + prior)), np.float32(prior * variance)
    least = np.float32((_LEAST_DEVIATION * depth) ** 2)
    for at in range(len(sums)):
        sums[at] *= share
        squares[at] = np.float32(1) / np.sqrt(max((squares[at] + added) * share - sums[at] * sums[at], _ZERO) + least)


@_inlined
def _stack(similarity: Array, depth: int, totals: Array, by_row: Array, by_column: Array) -> float:
    """Sums of ``depth`` along the diagonals, with their sums and squares by row and column. Returns their variance."""
    rows, columns, power = by_row.shape[1], by_column.shape[1], np.float64(0)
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
        power += squared
    return power / (rows * columns)


def accumulate(
    similarity_at: Address,
    rows: int,
    columns: int,
    depth: int,
    ceilings_at: Address,
    totals_at: Address,
    row_room: Address,
    column_room: Address,
) -> float:
    similarity = carray(similarity_at, (rows + depth - 1, columns + depth - 1), np.float32)
    totals = carray(totals_at, (rows + 2, columns + 2), np.float32)
    ceilings = carray(ceilings_at, rows + columns, np.float32)
    column_ceilings = ceilings[rows:]
    by_row, by_column = carray(row_room, (2, rows), np.float32), carray(column_room, (4, columns), np.float32)
    for j in range(columns + 2):
        totals[0, j] = totals[1, j] = 0
    variance = _stack(similarity, depth, totals, by_row, by_column)
    column_mean, column_scale, gains, best = by_column[0], by_column[1], by_column[2], by_column[3]
    _standardisers(by_row[0], by_row[1], columns, variance, depth)
    _standardisers(column_mean, column_scale, rows, variance, depth)
    for i in range(rows):
        current, diagonal, wide, tall = totals[i + 2, 2:], totals[i + 1, 1:], totals[i + 1], totals[i, 1:]
        mean, scale, ceiling = by_row[0, i], by_row[1, i], ceilings[i]
        for j in range(columns):
            standing = min((current[j] - mean) * scale, (current[j] - column_mean[j]) * column_scale[j])
            gains[j] = min(max(standing - THRESHOLD, WORST), BEST)
        for j in range(columns):
            reached = max(max(diagonal[j], max(wide[j], tall[j]) - WARP) + gains[j], _ZERO)
            current[j] = min(reached, min(ceiling, column_ceilings[j]))
        for j in range(columns):
            best[j] = max(best[j], current[j])
    top = _ZERO
    for j in range(columns):
        top = max(top, best[j])
    return np.float64(top)


def trace(totals_at: Address, rows: int, columns: int, cell: int, path_at: Address) -> float:
    totals, path = carray(totals_at, (rows, columns), np.float32), carray(path_at, (rows, 2), np.int64)
    i, j, steps = cell // columns, cell % columns, 0
    while min(i, j) >= 2 and totals[i, j] > 0:
        path[steps, 0], path[steps, 1] = i - 2, j - 2
        steps += 1
        diagonal, wide, tall = totals[i - 1, j - 1], totals[i - 1, j - 2] - WARP, totals[i - 2, j - 1] - WARP
        if diagonal >= max(wide, tall):
            i, j = i - 1, j - 1
        else:
            i, j = (i - 1, j - 2) if wide >= tall else (i - 2, j - 1)
    return steps


def follow(
    totals_at: Address, rows: int, columns: int, agreeing: float, drift: float, jump: float, room: Address, out: Address
) -> float:
    totals, bits = carray(totals_at, (rows, columns), np.float32), carray(totals_at, (rows, columns), np.int32)
    before, path = carray(room, rows + columns + 4, np.float32), carray(out, 2 * rows + 1, np.int64)
    best, best_at = before[columns + 3 :], path[rows:]
    bar, step_cost, best_at[0] = np.float32(agreeing), np.float32(drift), -1
    for j in range(columns + 3):
        before[j] = _NEVER
    for i in range(rows):
        entry, current, ordered, top, at = np.float32(best[i] - jump), totals[i], bits[i], np.int32(0), 0
        for j in range(columns):
            current[j] += max(max(before[j + 1], entry), max(before[j], before[j + 2]) - step_cost) - bar
        for j in range(columns):  # positive floats are in the order of their bits, whose maximum is vectorised
            before[j + 3], top = current[j], max(top, ordered[j])
        while top and at < columns - 1 and ordered[at] != top:
            at += 1
        best[i + 1], best_at[i + 1] = (current[at], at) if current[at] > best[i] else (best[i], -1)
    at = best_at[rows]
    for i in range(rows - 1, -1, -1):
        path[i] = at
        reached, earlier = best[i] - jump, best_at[i]
        for turn in range(3):
            step = 2 if turn == 0 else 2 * turn - 1
            if i and at >= step and totals[i - 1, at - step] - step_cost * (step != 2) > reached:
                reached, earlier = totals[i - 1, at - step] - step_cost * (step != 2), at - step
        at = earlier
    return 0.0
