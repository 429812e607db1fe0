"""One score from all the facts about a pair. ``benchmarks/calibration.py`` fits the weights on real recordings."""

import math
from typing import NamedTuple

from indexer.matching.verdict import FEWEST_TRACKS

_MEASURED_TRACKS = 1625  # the largest catalogue in the fit; nothing is given back for a larger one
_LEAST_COVERAGE = 0.35  # below it a pair is no likelier for being brief: no cover in the fit is found with so little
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


WEIGHTS = Facts(3.416, 1.044, 0.516, 0.051, -3.834, -3.883, 0.052, 2.339, 0.157, -_CLARITY_COST)
INTERCEPT = -1.765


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
    level, coverage = min(cohort_level, _MEASURED_LEVEL), max(coverage, _LEAST_COVERAGE)
    size = math.log((min(tracks, _MEASURED_TRACKS) + FEWEST_TRACKS) / FEWEST_TRACKS)
    return Facts(together, melody, *odds, level, coverage, shipped_share, brevity, size, max(clarity - _CLEAR, 0) ** 2)


def score(known: Facts) -> float:
    return INTERCEPT + sum(weight * fact for weight, fact in zip(WEIGHTS, known, strict=True))
