"""A cheap alignment of a pair, which gives its key and tempo and says whether it deserves a fine one."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from descriptors.frames import moving_mean
from indexer.matching.alignment import Aligner, KeyTempo, PitchSequence, log_score

TEMPOS = tuple(2 ** (step / 4) for step in range(-4, 5))  # half to double
RATE_HZ = 1.15
EXCERPT_S, CONCERT_S = 45, 600  # between these lengths a recording is one song, and its profile gives its key
_COPY_SCORE = 10  # above any alignment's
_SLIDE_STEP_S, _DRONE = 0.2, 0.01  # what varies less than the second correlates with nothing


@dataclass(frozen=True)
class Coarse:
    how: KeyTempo
    score: float


def _slide(query: PitchSequence, track: PitchSequence) -> float:
    """The best correlation of the shorter with any part of the longer, in the same key and tempo.

    Qmax looks for what stands out, and ten seconds of one chord do not.
    """
    sides = (
        side.at(np.arange(0, side.duration_s, _SLIDE_STEP_S), 2 * _SLIDE_STEP_S) * np.sqrt(side.weights)
        for side in (query, track)
    )
    short, long = sorted(((frames - frames.mean(axis=0)).reshape(-1, 36) for frames in sides), key=len)
    size, products = len(short), short @ long.T
    places = as_strided(products, (size, len(long) - size + 1), (sum(products.strides), products.strides[1]))
    means, squares = (moving_mean(values, size)[size // 2 :] for values in (long, np.einsum("ij,ij->i", long, long)))
    variances = (squares - np.einsum("ij,ij->i", means, means))[: places.shape[1]]
    norms = np.sqrt(np.maximum(size * variances, 0) * np.square(short).sum())
    return float((places.sum(axis=0) / np.maximum(norms, _DRONE * size)).max())


def coarse_align(
    query: PitchSequence, track: PitchSequence, rate_hz: float = RATE_HZ, *, every_key: bool = False
) -> Coarse:
    """The likeliest keys are tried at the same tempo, and the best of them at others.

    Those take most of the time, but a cover at another tempo is often low in the shortlist, so no track skips them.
    """
    shorter_s, longer_s = sorted((query.duration_s, track.duration_s))
    is_excerpt = shorter_s <= EXCERPT_S
    if is_excerpt and (correlation := _slide(query, track)) >= query.settings.slide_correlation:
        return Coarse(KeyTempo(0, 1.0), _COPY_SCORE + correlation)
    aligner, keys = Aligner(query, track, 2 * RATE_HZ if is_excerpt else rate_hz), query.likely_keys(track)
    count, likeliest = (12, 12) if every_key or longer_s > CONCERT_S else (4, 2) if is_excerpt else (2, 1)
    scores = {KeyTempo(key, 1.0): aligner.score(KeyTempo(key, 1.0)) for key in keys[:count]}
    for key in dict.fromkeys([*keys[:likeliest], max(scores, key=scores.__getitem__).semitones]):
        scores |= {KeyTempo(key, tempo): aligner.score(KeyTempo(key, tempo)) for tempo in TEMPOS[::2] if tempo != 1}
    how = max(scores, key=scores.__getitem__)
    return Coarse(how, log_score(scores[how]) - query.settings.length_cost * math.log(track.duration_s))
