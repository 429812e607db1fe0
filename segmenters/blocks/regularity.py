"""Segmentation under a regularity constraint (Sargent et al. 2016): two costs and one decoder."""

from collections.abc import Callable

import numpy as np

from descriptors.frames import Array

Cost = Callable[[Array, int], Array]
"""The cost of the segments that run from each of several starts to one end (exclusive)."""


def ratio_cost(lengths: Array, period: float) -> Array:
    """Equation 4."""
    return lengths / period + period / lengths - 2


def power_cost(lengths: Array, period: float, alpha: float) -> Array:
    """Equation 6: concave below an ``alpha`` of 1, convex above."""
    return np.abs(lengths / period - 1) ** alpha


def decode(cost: Cost, count: int, longest: int) -> Array:
    """The inner boundaries that cut ``count`` units into segments of at most ``longest`` at the least total cost."""
    totals, previous = np.zeros(count + 1), np.zeros(count + 1, int)
    for end in range(1, count + 1):
        starts = np.arange(max(end - longest, 0), end)
        options = totals[starts] + cost(starts, end)
        totals[end], previous[end] = options.min(), starts[options.argmin()]
    boundaries = [previous[count]]
    while boundaries[-1]:
        boundaries.append(previous[boundaries[-1]])
    return np.array(boundaries[-2::-1], int)
