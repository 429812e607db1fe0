"""The default segmenter: the networks' evidence, decoded under a regularity constraint."""

from collections.abc import Callable

import numpy as np

from descriptors.features import Features
from descriptors.frames import Array, Frames
from segmenters.beats import nearest_downbeats_s
from segmenters.boundaries import decode, maxima, ratio_cost
from segmenters.evidence import evidence
from segmenters.proposal import Cut, Options, Proposal, curve
from segmenters.similarity import RATE_HZ

# Chosen on the Beatles set.
_THRESHOLD, _REGULARITY, _PERIOD_S = -0.2, 1.5, 16.0
_PHRASE_APART_S = 2
_SHORT_EDGE, _LONG_EDGE, _SCALE_COST = 0.15, 0.6, 1.5  # introductions and endings are often short, and some are long
_OFF_BAR_COST, _SINGING_REACH_S, _USUAL_CHANGE = 2.0, 10.0, 0.05
# From a change in how well the singing returns to log-odds. On one chord loop, a large change may be the only evidence.
_CHANGE_WEIGHT, _LARGE_CHANGE, _LOOP_WEIGHT = 9.0, 0.2, 30.0
# The ratio cost grows only in proportion to length, so weak evidence could leave most of an hour in one section.
_LONGEST_S = 240.0
# These only bound the work.
_HOPELESS, _MOST_PEAKS = 3, 200


def choose(odds: Array, scale: float = 1.0, support: Callable[[Array], Array] = np.zeros_like) -> Array:
    """The peaks, in seconds, that best trade their evidence against sections of an ordinary length.

    ``support`` gives further log-odds for peaks at some times.
    """
    peaks = maxima(odds, RATE_HZ)
    bend = np.minimum(odds[peaks - 1] - 2 * odds[peaks] + odds[peaks + 1], -1e-6)
    peaks_s = (peaks + (odds[peaks - 1] - odds[peaks + 1]) / (2 * bend)) / RATE_HZ
    excess = odds[peaks] + support(peaks_s) - _THRESHOLD
    times_s = np.concatenate([[0], peaks_s[excess >= -_HOPELESS], [len(odds) / RATE_HZ]])
    gains = np.concatenate([[0], excess[excess >= -_HOPELESS] - _SCALE_COST * np.log(scale)])

    def cost(starts: Array, end: int) -> Array:
        lengths_s = times_s[end] - times_s[starts]
        irregular, too_long = (
            ratio_cost(lengths_s, _PERIOD_S * scale),
            np.maximum(lengths_s - _LONGEST_S, 0) / _PERIOD_S,
        )
        at_edge, leniency = (
            (starts == 0) | (end == len(gains)),
            np.where(lengths_s < _PERIOD_S, _SHORT_EDGE, _LONG_EDGE),
        )
        return _REGULARITY * irregular * np.where(at_edge, leniency, 1) + too_long - gains[starts]

    return times_s[decode(cost, len(gains), _MOST_PEAKS)]


def propose(features: Features, options: Options) -> Proposal:
    sections, phrases = evidence(features).sections, evidence(features).phrases
    returns, loops = evidence(features).returns, evidence(features).loops

    def support(times_s: Array) -> Array:
        """Sections start near downbeats, and where the words begin or cease to return."""
        starts_s = nearest_downbeats_s(times_s, features.beats)
        change = np.abs(returns.change(starts_s, _SINGING_REACH_S)) if returns else _USUAL_CHANGE
        large = np.maximum(change - _LARGE_CHANGE, 0) * loops.take((times_s * RATE_HZ).astype(int), mode="clip")
        return _CHANGE_WEIGHT * change + _LOOP_WEIGHT * large - _OFF_BAR_COST * np.abs(starts_s - times_s)

    flat_s = choose(sections if options.scale >= 1 else (sections + phrases) / 2, options.scale, support)
    extra_s = choose(phrases, min(options.scale, 1) / 2)
    extra_s = extra_s[np.abs(extra_s[:, None] - flat_s).min(axis=1, initial=np.inf) > _PHRASE_APART_S]
    coarse, fine = (Frames(0.5 + 0.5 * np.tanh(odds / 2), RATE_HZ) for odds in (sections, phrases))  # as chances
    working = curve(coarse), curve(fine, "fine boundaries")
    return Proposal(Cut(flat_s), finer=Cut(np.union1d(flat_s, extra_s)), working=working)
