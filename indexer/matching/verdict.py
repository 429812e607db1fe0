"""From a pair's score to a probability that allows for the size of the catalogue.

Unrelated pairs' scores have an exponential tail, so the odds that a pair is real grow exponentially
with its score, and shrink in proportion to the number of tracks that had a chance to reach it.
The constants fix the scale of scores, to which ``benchmarks/calibration.py`` fits :mod:`indexer.matching.weighing`.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from descriptors.frames import Array

EVEN_SCORE, TAIL = 1.12, 0.72  # the score of even odds for one track, and its rise for each factor of e in their number
FEWEST_TRACKS = 50  # a few tracks are held to the standard of this many more: they are seldom a random sample
_ANCHOR_S = 2.0


def probability(score: float, tracks: int) -> float:
    odds = (score - EVEN_SCORE) / TAIL - math.log(tracks + FEWEST_TRACKS)
    return 0.5 + 0.5 * math.tanh(odds / 2)


def signed(semitones: int) -> int:
    """A transposition from -5 to 6: pitch classes cannot tell octaves."""
    return (int(semitones) + 5) % 12 - 5


@dataclass(frozen=True, eq=False)
class Verdict:
    score: float
    tracks: int
    is_copy: bool
    semitones: int
    tempo_ratio: float
    path_s: Array  # (steps, 2): seconds of the query and of the track
    facts: tuple[float, ...]  # what the score was weighed from

    @property
    def is_match(self) -> bool:
        return probability(self.score, self.tracks) >= 0.5

    def fields(self, query_s: float, track_s: float) -> dict[str, Any]:
        """The evidence fields of a :class:`indexer.results.Match`, for recordings of these durations."""
        path_s = np.minimum(self.path_s, [query_s, track_s])
        _, anchors = np.unique(path_s[:, 0] // _ANCHOR_S, return_index=True)
        anchors_s = np.floor(path_s[np.union1d(anchors, len(path_s) - 1)] * 100) / 100
        (query_start_s, track_start_s), (query_end_s, track_end_s) = anchors_s[[0, -1]].tolist()
        return {
            "score": round(self.score, 3),
            "is_match": self.is_match,
            "probability": round(probability(self.score, self.tracks), 4),
            "same_recording": self.is_match and self.is_copy,
            "transposition_semitones": signed(self.semitones),
            "tempo_ratio": round(self.tempo_ratio, 3),
            "query_span_s": (query_start_s, query_end_s),
            "track_span_s": (track_start_s, track_end_s),
            "alignment_s": tuple(map(tuple, anchors_s.tolist())),
        }
