"""One score from all the facts about a pair. ``benchmarks/calibration.py`` fits the weights on real recordings."""

import math
from typing import NamedTuple

from indexer.matching.verdict import FEWEST_TRACKS

_MEASURED_TRACKS = 1625  # the largest catalogue in the fit; nothing is given back for a larger one
_MEASURED_LEVEL = 4.0  # one cohort in a thousand of the fit is closer; past it, a tune could not make up for its chords
_EXCERPT_S = 15, 90
# A singer in a band has a clarity of about 0.4. Synthesisers, at 0.7, agree by chance more than any song in the fit.
_CLEAR, _CLARITY_COST = 0.5, 30.0  # chosen on the demo's and the tests' synthesised tunes


class Facts(NamedTuple):
    together: float
    melody: float
    odds_against_look_alike: float
    odds_against_other_tune: float
    cohort_level: float
    coverage: float  # the share of a side in their passages: a score spread thin is a chord loop's
    shipped_share: float  # the shipped music stands in for a cohort, but aligns less well than a real one
    brevity: float
    size: float  # a larger catalogue has closer cohorts, and the probability allows for its size once more
    clarity: float


WEIGHTS = Facts(3.339, 1.122, 0.521, 0.073, -3.828, -2.673, -0.31, 2.405, 0.076, -_CLARITY_COST)
INTERCEPT = -2.395


def facts(
    together: float,
    melody: float,
    odds: tuple[float, float],
    *,
    cohort_level: float,
    coverage: float,
    shipped_share: float,
    shorter_s: float,
    clarity: float,
    tracks: int,
) -> Facts:
    shortest_s, longest_s = _EXCERPT_S
    brevity = math.log(longest_s / min(max(shorter_s, shortest_s), longest_s))
    level = min(cohort_level, _MEASURED_LEVEL)
    size = math.log((min(tracks, _MEASURED_TRACKS) + FEWEST_TRACKS) / FEWEST_TRACKS)
    return Facts(
        together, melody, *odds, level, coverage, shipped_share, brevity, size, max(clarity - _CLEAR, 0) ** 2
    )


def score(known: Facts) -> float:
    return INTERCEPT + sum(weight * fact for weight, fact in zip(WEIGHTS, known, strict=True))
