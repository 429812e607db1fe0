"""A cheap alignment of a pair, which gives its key and tempo and says whether it deserves a fine one."""

import math
from dataclasses import dataclass

from indexer.matching import copy_detection
from indexer.matching.alignment import Aligner, Chromagram, KeyTempo, log_score

TEMPOS = tuple(2 ** (step / 4) for step in range(-4, 5))  # half to double
RATE_HZ = 1.15
EXCERPT_S, CONCERT_S = 45, 600  # between these lengths a recording is one song, and its profile gives its key
_COPY_SCORE = 10  # above any alignment's


@dataclass(frozen=True)
class Coarse:
    how: KeyTempo
    score: float
    is_straight: bool = False  # whether an excerpt fits in the same key and tempo, as a copy would


def coarse_align(query: Chromagram, track: Chromagram, rate_hz: float = RATE_HZ, *, every_key: bool = False) -> Coarse:
    """The likeliest keys are tried at the same tempo, and the best of them at others."""
    shorter_s, longer_s = sorted((query.duration_s, track.duration_s))
    is_excerpt = shorter_s <= EXCERPT_S
    if is_excerpt and (correlation := copy_detection.slide(query, track)) >= query.settings.slide_correlation:
        return Coarse(KeyTempo(0, 1.0), _COPY_SCORE + correlation, is_straight=True)
    aligner, keys = Aligner(query, track, 2 * RATE_HZ if is_excerpt else rate_hz), query.likely_keys(track)
    count, likeliest = (12, 12) if every_key or longer_s > CONCERT_S else (4, 2) if is_excerpt else (2, 1)
    scores = {KeyTempo(key, 1.0): aligner.score(KeyTempo(key, 1.0)) for key in keys[:count]}
    for key in dict.fromkeys([*keys[:likeliest], max(scores, key=scores.__getitem__).semitones]):
        scores |= {KeyTempo(key, tempo): aligner.score(KeyTempo(key, tempo)) for tempo in TEMPOS[::2] if tempo != 1}
    how = max(scores, key=scores.__getitem__)
    return Coarse(how, log_score(scores[how]) - query.settings.length_cost * math.log(track.duration_s))
