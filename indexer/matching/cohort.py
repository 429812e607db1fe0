"""How well a recording aligns with music that merely sounds like it.

A stock chord loop aligns well with every other song on that loop, so a score means only what it has beyond those of
the query's other candidates: the *cohort*. Where these are too few, unrelated music that ships with Coverdex fills in.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from descriptors.networks import WEIGHTS
from indexer.matching.alignment import Pair, Side, Variant, likely_keys, strength

BACKGROUND = WEIGHTS / "background-sequences.npy"
MEMBERS = 12
_RATE_HZ = 1.15


@cache
def _background() -> list[Side]:
    return [Side(sequence) for sequence in np.load(BACKGROUND)]


def members(candidates: Sequence[Side], versions: int) -> list[Side]:
    """From candidates that are no evident versions, nearest first; one more than a cohort, since one may be judged.

    A standard's versions are not all evident, so as many candidates are passed over as there are evident ``versions``.
    """
    return list(candidates[versions:][: MEMBERS + 1])


class Levels:
    """One recording's level against cohorts, with each member aligned once."""

    def __init__(self, side: Side) -> None:
        self._side, self._known = side, dict[Side, float]()

    def _against(self, other: Side) -> float:
        if other not in self._known:
            variant = Variant(-likely_keys(self._side, other.profile)[0] % 12, 1.0)
            self._known[other] = strength(Pair(other, self._side, _RATE_HZ).score(variant))
        return self._known[other]

    def __call__(self, others: Sequence[Side]) -> float:
        """The median strength, which a few versions or copies among the members do not move."""
        return float(np.median([self._against(other) for other in [*others, *_background()][:MEMBERS]]))


def shipped_share(others: Sequence[Side]) -> float:
    return max(1 - len(others) / MEMBERS, 0)
