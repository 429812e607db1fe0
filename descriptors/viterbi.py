"""The best path through states when every change of state costs the same."""

import numpy as np

from descriptors.frames import Array


def best_path(scores: Array, *, change_cost: float) -> Array:
    """For ``(time, state)`` scores, the state at each time."""
    totals, before = np.empty_like(scores), np.zeros_like(scores[0])
    for own, total in zip(scores, totals, strict=True):  # on so few numbers, argmax is quicker than max
        before = np.add(np.maximum(before, before[before.argmax()] - change_cost), own, out=total)
    best = totals.argmax(axis=1)
    is_hopeless = totals < totals.max(axis=1, keepdims=True) - change_cost
    path, state = np.empty(len(scores), int), best[-1]
    for at in reversed(range(len(scores))):
        state = path[at] = best[at] if is_hopeless[at, state] else state
    return path
