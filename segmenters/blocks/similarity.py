"""Self-similarity matrices and the operations along their diagonals."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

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
