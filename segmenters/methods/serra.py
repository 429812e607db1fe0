"""Structure features (Serrà et al. 2012): novelty in the smoothed time-lag matrix of chroma recurrences."""

import numpy as np
from scipy.ndimage import gaussian_filter

from descriptors.features import Features
from descriptors.frames import Frames, unit_rows
from segmenters.boundaries import pick_peaks
from segmenters.proposal import Cut, Options, Proposal, bounded_rate_hz, curve, matrix
from segmenters.similarity import delay_stack, mutual_neighbours

_RATE_HZ, _STACK_S, _NEIGHBOUR_SHARE = 4.0, 3.0, 0.04
_SMOOTHING_S, _APART_S, _THRESHOLD, _LAG_SMOOTHING_S = 4.0, 6.0, 0.06, 0.3  # chosen on the Beatles set


def propose(features: Features, options: Options) -> Proposal:
    rate_hz = bounded_rate_hz(_RATE_HZ, features.duration_s)
    stack = delay_stack(unit_rows(features.chroma.at_rate(rate_hz).values), max(round(_STACK_S * rate_hz), 1))
    recurrence = mutual_neighbours(stack, round(_NEIGHBOUR_SHARE * len(stack)))
    frames = np.arange(len(stack))
    lags = np.take_along_axis(recurrence, (frames[:, None] + frames) % len(stack), axis=1).astype(np.float32)
    change = gaussian_filter(
        lags, (max(_SMOOTHING_S * min(options.scale, 1) * rate_hz, 1), _LAG_SMOOTHING_S * rate_hz), order=(1, 0)
    )
    novelty = np.square(change).sum(axis=1)
    scaled = Frames(novelty / (novelty.max() + 1e-9), rate_hz)
    peaks_s = pick_peaks(scaled, apart_s=_APART_S * options.scale, threshold=_THRESHOLD, after_s=12)
    return Proposal(Cut(peaks_s), working=(curve(scaled), matrix(recurrence, scaled.times_s)))
