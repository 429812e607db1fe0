"""Boundaries at the peaks of a novelty curve: the methods of Foote 2000 and of Serrà et al. 2012."""

import numpy as np
from scipy.ndimage import gaussian_filter

from descriptors.features import Features
from descriptors.frames import Frames, unit_rows
from segmenters.boundaries import pick_peaks
from segmenters.proposal import Cut, Options, Proposal, bounded_rate_hz, curve, matrix
from segmenters.similarity import delay_stack, directions, mutual_neighbours, novelty

_RATE_HZ, _STACK_S, _NEIGHBOUR_SHARE = 4.0, 3.0, 0.04
_REACH_S, _SMOOTHING_S, _LAG_SMOOTHING_S = 10.0, 4.0, 0.3  # chosen on the Beatles set, as were the rules for peaks


def foote(features: Features, options: Options) -> Proposal:
    """Checkerboard novelty, on timbre and harmony together."""
    timbre = features.mfcc.at_rate(_RATE_HZ).values
    streams = [directions(timbre / (timbre.std(axis=0) + 1e-6)), directions(features.chroma.at_rate(_RATE_HZ).values)]
    count = min(map(len, streams))
    change = np.sqrt(
        novelty(np.hstack([stream[:count] for stream in streams]), round(_REACH_S * options.scale * _RATE_HZ))
    )
    scaled = Frames(change / (change.std() + 1e-3), _RATE_HZ)
    peaks_s = pick_peaks(scaled, apart_s=7 * options.scale, threshold=0.4, after_s=12)
    return Proposal(Cut(peaks_s), working=(curve(scaled),))


def serra(features: Features, options: Options) -> Proposal:
    """Structure features: novelty in the smoothed time-lag matrix of chroma recurrences."""
    rate_hz = bounded_rate_hz(_RATE_HZ, features.duration_s)
    stack = delay_stack(unit_rows(features.chroma.at_rate(rate_hz).values), max(round(_STACK_S * rate_hz), 1))
    recurrence = mutual_neighbours(stack, round(_NEIGHBOUR_SHARE * len(stack)))
    frames = np.arange(len(stack))
    lags = np.take_along_axis(recurrence, (frames[:, None] + frames) % len(stack), axis=1).astype(np.float32)
    change = gaussian_filter(
        lags, (max(_SMOOTHING_S * min(options.scale, 1) * rate_hz, 1), _LAG_SMOOTHING_S * rate_hz), order=(1, 0)
    )
    strength = np.square(change).sum(axis=1)
    scaled = Frames(strength / (strength.max() + 1e-9), rate_hz)
    peaks_s = pick_peaks(scaled, apart_s=6 * options.scale, threshold=0.06, after_s=12)
    return Proposal(Cut(peaks_s), working=(curve(scaled), matrix(recurrence, scaled.times_s)))
