"""The default segmenter: the networks' evidence, decoded under a regularity constraint."""

import numpy as np

from descriptors.features import Features
from descriptors.frames import Array
from segmenters.boundaries import decode, maxima, ratio_cost
from segmenters.evidence import evidence
from segmenters.proposal import Cut, Options, Proposal
from segmenters.similarity import RATE_HZ

# Chosen on the Beatles set.
_THRESHOLD, _REGULARITY, _PERIOD_S = 0.0, 1.0, 16.0
_PHRASE_APART_S = 2
_EDGE_REGULARITY, _SCALE_COST = 0.3, 1.5
# The ratio cost grows only in proportion to length, so weak evidence could leave most of an hour in one section.
_LONGEST_S = 240.0
# These only bound the work.
_HOPELESS, _MOST_PEAKS = 3, 200


def choose(odds: Array, scale: float = 1.0) -> Array:
    """The peaks, in seconds, that best trade their evidence against sections of an ordinary length."""
    peaks = maxima(odds, RATE_HZ)
    peaks = peaks[odds[peaks] >= _THRESHOLD - _HOPELESS]
    bend = np.minimum(odds[peaks - 1] - 2 * odds[peaks] + odds[peaks + 1], -1e-6)
    times_s = np.concatenate([[0], peaks + (odds[peaks - 1] - odds[peaks + 1]) / (2 * bend), [len(odds)]]) / RATE_HZ
    gains = np.concatenate([[0], odds[peaks] - _THRESHOLD - _SCALE_COST * np.log(scale)])

    def cost(starts: Array, end: int) -> Array:
        lengths_s = times_s[end] - times_s[starts]
        irregular, excess = ratio_cost(lengths_s, _PERIOD_S * scale), np.maximum(lengths_s - _LONGEST_S, 0) / _PERIOD_S
        at_edge = (starts == 0) | (end == len(gains))  # introductions and endings are often short
        return _REGULARITY * irregular * np.where(at_edge, _EDGE_REGULARITY, 1) + excess - gains[starts]

    return times_s[decode(cost, len(gains), _MOST_PEAKS)]


def propose(features: Features, options: Options) -> Proposal:
    sections, phrases = evidence(features).sections, evidence(features).phrases
    flat_s = choose(sections if options.scale >= 1 else (sections + phrases) / 2, options.scale)
    extra_s = choose(phrases, min(options.scale, 1) / 2)
    extra_s = extra_s[np.abs(extra_s[:, None] - flat_s).min(axis=1, initial=np.inf) > _PHRASE_APART_S]
    return Proposal(Cut(flat_s), finer=Cut(np.union1d(flat_s, extra_s)))
