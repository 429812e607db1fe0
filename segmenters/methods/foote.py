"""Checkerboard novelty (Foote 2000), on timbre and harmony together."""

import numpy as np

from descriptors.features import Features
from descriptors.frames import Frames
from segmenters.boundaries import pick_peaks
from segmenters.proposal import Cut, Options, Proposal, curve
from segmenters.similarity import directions, novelty

_RATE_HZ = 4.0
_REACH_S, _APART_S, _THRESHOLD = 10.0, 7.0, 0.4  # chosen on the Beatles set


def propose(features: Features, options: Options) -> Proposal:
    timbre = features.mfcc.at_rate(_RATE_HZ).values
    streams = [directions(timbre / (timbre.std(axis=0) + 1e-6)), directions(features.chroma.at_rate(_RATE_HZ).values)]
    count = min(map(len, streams))
    change = np.sqrt(
        novelty(np.hstack([stream[:count] for stream in streams]), round(_REACH_S * options.scale * _RATE_HZ))
    )
    scaled = Frames(change / (change.std() + 1e-3), _RATE_HZ)
    peaks_s = pick_peaks(scaled, apart_s=_APART_S * options.scale, threshold=_THRESHOLD, after_s=12)
    return Proposal(Cut(peaks_s), working=(curve(scaled),))
