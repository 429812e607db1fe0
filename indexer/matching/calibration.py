"""From a pair's features to its probability. ``python -m training.calibration`` fits the weights.

A pair can match as two performances of one work, by a logistic model, or as one recording twice, by its peaks. The two
odds add. The odds fall in proportion to the number of tracks that had a chance to score as well:

    log odds = log(exp(w_version . x) + landmarks' odds) - log(tracks + FEWEST_TRACKS)

Many works share their chords. So where neither side has a tune, the verifier hears two tunes, or the pair aligns as
well backwards, the notes' odds of a version level off below even.
The singing and the words are two readings of one text, so only the stronger of them is added to the notes.
Words that both sides have only in writing may be a label's notice. So they count at most as a shared title does: they
put the pair among ten tracks, and the sound must carry it from there.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from descriptors.networks import WEIGHTS

FILE = WEIGHTS / "calibration.json"
FEWEST_TRACKS = 50  # a few tracks are held to the standard of this many more: they are seldom a random sample
QUERY_PRIOR = 0.15  # the share of queries that a probability assumes to have a version in a large catalogue
_LARGEST_FITTED = 1736
_CHORDS_ALONE_ODDS = 0.4 / 0.6
_VERIFIER_DOUBT = (0.5, 1.0)  # its log odds for two tunes, and for one; set on the hymns, all of which align well
_REVERSAL_DOUBT = (0.1, 0.2)  # how much better a pair aligns forwards than backwards: 0 for a scale
_FEWEST_WITH_ONE_TEXT = 10
_EVEN_SCORE, _SCORE_SCALE = 1.12, 0.72  # the scale on which released versions report scores

Features = Mapping[str, float]


def _doubt_of_a_shared_tune(features: Features) -> float:
    """From 0 to 1: the highest of three reasons."""
    doubts = [features.get("tuneless", 0)]
    if "verifier" in features and not features.get("has_score"):
        doubts.append(np.interp(features["verifier"], _VERIFIER_DOUBT, (1, 0)))
    if "reversed_melody" in features:
        forwards = max(features["alignment"], features["melody"]) - features["reversed_melody"]
        doubts.append(np.interp(forwards, _REVERSAL_DOUBT, (1, 0)))
    return float(max(doubts))


@dataclass(frozen=True)
class Calibration:
    """Weights by feature, with an ``intercept``. A feature that a pair lacks counts as 0."""

    version: Mapping[str, float]

    def log_odds(self, features: Features) -> float:
        """Before the number of tracks is allowed for."""
        terms = {name: weight * features.get(name, 0) for name, weight in self.version.items()}
        by_words, chances = terms.pop("words", 0), features.get("tracks", 1) + FEWEST_TRACKS
        by_singing = terms.pop("singing", 0) + terms.pop("singing_along", 0)
        for_comparing = terms.pop("singing_compared", 0)
        by_notes = self.version["intercept"] + sum(terms.values())
        if doubt := _doubt_of_a_shared_tune(features):
            by_notes = -np.logaddexp(-by_notes, -math.log(_CHORDS_ALONE_ODDS * chances / doubt))
        if features.get("words_are_written"):
            by_words = min(by_words, math.log(chances / _FEWEST_WITH_ONE_TEXT))
        by_peaks = features.get("landmark_log_ratio", -math.inf) + math.log(QUERY_PRIOR / (1 - QUERY_PRIOR))
        return float(np.logaddexp(by_notes + for_comparing + max(by_singing, by_words), by_peaks))


@cache
def shipped() -> Calibration:
    return Calibration(**json.loads(FILE.read_text("utf-8")))


def size_features(tracks: int) -> dict[str, float]:
    """A larger catalogue has closer cohorts. Nothing is given back for that beyond the largest one in the fit."""
    return {"size": math.log(1 + min(tracks, _LARGEST_FITTED) / FEWEST_TRACKS), "tracks": tracks}


def probability(log_odds: float, chances: float) -> float:
    """``chances`` counts the unrelated pairs that could have scored as well."""
    return 0.5 + 0.5 * math.tanh((log_odds - math.log(chances)) / 2)


def score(log_odds: float) -> float:
    return _EVEN_SCORE + _SCORE_SCALE * log_odds
