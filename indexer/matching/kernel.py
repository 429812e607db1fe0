"""The compiled core of alignment: a soft form of Qmax (Serrà et al. 2009).

Qmax keeps the cells that are among the nearest neighbours of both their row and their column. Here a
cell instead earns by how many deviations it stands out in whichever of the two it stands out less.
That needs no sorting, and keeps the difference between a near and a clear match. Every step of the
recurrence comes from an earlier row, so each row is one vectorised loop. The loops are in ``loops.py``.
"""

from ctypes import addressof, c_char

import numpy as np

from descriptors.frames import Array
from indexer.matching.machine_code import Library

_LOOPS = Library(
    "indexer.matching.loops",
    running_totals="pip",
    sample="pipifp",
    lessen="pifp",
    accumulate="piiipppp",
    trace="piiip",
    follow="piifffpp",
)


def _at(array: Array, kind: type = np.float32) -> int:
    """Its address. It must be contiguous and writable, which ``from_buffer`` checks."""
    if array.dtype.type is not kind:
        raise TypeError(f"the kernel takes {kind.__name__}, not {array.dtype}")
    return addressof(c_char.from_buffer(array)) if array.size else 0  # type: ignore[arg-type]


def running_totals(frames: Array) -> Array:
    """``(time + 1, 36)``: cumulative sums of ``(time, 3, 12)``, each twelve without its mean."""
    frames, totals = np.ascontiguousarray(frames, np.float32).reshape(-1, 36), np.zeros((len(frames) + 1, 36))
    _LOOPS["running_totals"](_at(frames), len(frames), _at(totals, np.float64))
    return totals


def sample(totals: Array, centres: Array, width: float, *, less_mean: float = 0.0, margin: int = 0) -> Array:
    """Means over fractional spans of frames, from their running ``totals``, each twelve scaled to unit length.

    They lose the share ``less_mean`` of their average, and get a ``margin`` of zeros at either end.
    """
    centres, frames = np.ascontiguousarray(centres, np.float64), np.zeros((len(centres) + 2 * margin, 3, 12), "f")
    inner = _at(frames[margin:])
    if len(totals) > 1:
        _LOOPS["sample"](_at(totals, np.float64), len(totals) - 1, _at(centres, np.float64), len(centres), width, inner)
    if less_mean:
        means = np.zeros(36, np.float32)
        _LOOPS["lessen"](inner, len(centres), less_mean, _at(means))
    return frames


def accumulate(similarity: Array, depth: int, ceilings: Array | None = None) -> tuple[float, Array]:
    """The best local alignment of all, and the totals: the best one that ends at each cell.

    ``similarity`` holds the cosines of frames padded with ``depth - 1`` zeros; sums of ``depth`` along its
    diagonals stand in for stacked frames. The totals have a border of two at the top and left. None exceeds the
    ceiling of its row or column (the rows' come first), so a ceiling of 0 closes a stretch that is already matched.
    """
    rows, columns = len(similarity) - depth + 1, similarity.shape[1] - depth + 1
    ceilings = open_ceilings(rows + columns) if ceilings is None else ceilings
    if min(rows, columns, depth) < 1 or len(ceilings) != rows + columns:
        raise ValueError(f"cannot stack {similarity.shape} by {depth} under {len(ceilings)} ceilings")
    totals, room = np.empty((rows + 2, columns + 2), np.float32), np.zeros(4 * columns + 2 * rows, np.float32)
    addresses = map(_at, (ceilings, totals, room[: 2 * rows], room[2 * rows :]))
    return _LOOPS["accumulate"](_at(similarity), rows, columns, depth, *addresses), totals


def open_ceilings(count: int) -> Array:
    return np.full(count, 1e9, np.float32)


def trace(totals: Array) -> Array:
    """``(steps, 2)``: the rows and columns of the best alignment that :func:`accumulate` found."""
    path = np.zeros((len(totals), 2), np.int64)
    steps = _LOOPS["trace"](_at(totals), *totals.shape, int(totals.argmax()), _at(path, np.int64))
    return path[: max(int(steps), 1)][::-1]


def follow(similarity: Array, agreeing: float, drift_cost: float, jump_cost: float) -> Array:
    """For each row, the column that it copies, or -1: the path of Viterbi. ``similarity`` is overwritten.

    A row earns its similarity beyond ``agreeing``. A step is two columns; one more or less is a drift, and any other
    a jump, as is taking up the track after rows that copy nothing.
    """
    rows, columns = similarity.shape
    room, out = np.zeros(rows + columns + 4, np.float32), np.full(2 * rows + 1, -1, np.int64)
    if columns:
        _LOOPS["follow"](_at(similarity), rows, columns, agreeing, drift_cost, jump_cost, _at(room), _at(out, np.int64))
    return out[:rows]
