"""From a pair's score to a probability that allows for the size of the catalogue.

Unrelated pairs' scores have an exponential tail, so the odds that a pair is real grow exponentially
with its score, and shrink in proportion to the number of tracks that had a chance to reach it.
The constants fix the scale of scores, to which ``benchmarks/calibration.py`` fits :mod:`indexer.matching.weighing`.
"""

import math
from dataclasses import dataclass

from indexer.matching.relations import SAME_RECORDING, Shared

EVEN_SCORE, TAIL = 1.12, 0.72  # the score of even odds for one track, and its rise for each factor of e in their number
FEWEST_TRACKS = 50  # a few tracks are held to the standard of this many more: they are seldom a random sample


def probability(score: float, tracks: int, tries: float = 1.0) -> float:
    """``tries`` counts the queries that a long recording amounts to."""
    odds = (score - EVEN_SCORE) / TAIL - math.log((tracks + FEWEST_TRACKS) * tries)
    return 0.5 + 0.5 * math.tanh(odds / 2)


def score_for(chance: float, tracks: int) -> float:
    return EVEN_SCORE + TAIL * math.log((tracks + FEWEST_TRACKS) * chance / (1 - chance))


@dataclass(frozen=True, eq=False)
class Verdict:
    score: float
    tracks: int
    semitones: int
    shared: Shared
    facts: tuple[float, ...]  # what the score was weighed from
    tries: float = 1.0

    @property
    def probability(self) -> float:
        return probability(self.score, self.tracks, self.tries)

    @property
    def is_match(self) -> bool:
        return self.probability >= 0.5

    @property
    def is_copy(self) -> bool:
        return self.shared.relation in SAME_RECORDING
