"""Checkerboard novelty (Foote 2000), on timbre and harmony together."""

import numpy as np
from scipy.ndimage import correlate1d

from descriptors.features import Features
from descriptors.frames import Array, Frames
from segmenters.blocks.peaks import pick_peaks
from segmenters.blocks.similarity import directions
from segmenters.proposal import Cut, Options, Proposal

_RATE_HZ = 4.0
_REACH_S, _APART_S, _THRESHOLD = 10.0, 7.0, 0.4  # chosen on the Beatles set


def novelty(values: Array, reach: int) -> Array:
    """A Gaussian checkerboard of half-width ``reach`` along the diagonal of ``values @ values.T``.

    The kernel is an outer product, so the matrix itself is never needed.
    """
    steps = np.arange(-reach, reach + 1)
    taper = np.sign(steps) * np.exp(-2 * (steps / reach) ** 2)
    return np.square(correlate1d(values, taper / np.abs(taper).sum(), axis=0, mode="reflect")).sum(axis=1)


def propose(features: Features, options: Options) -> Proposal:
    timbre = features.mfcc.at_rate(_RATE_HZ).values
    streams = [directions(timbre / (timbre.std(axis=0) + 1e-6)), directions(features.chroma.at_rate(_RATE_HZ).values)]
    count = min(map(len, streams))
    curve = np.sqrt(novelty(np.hstack([one[:count] for one in streams]), round(_REACH_S * options.scale * _RATE_HZ)))
    scaled = Frames(curve / (curve.std() + 1e-3), _RATE_HZ)
    return Proposal(Cut(pick_peaks(scaled, apart_s=_APART_S * options.scale, threshold=_THRESHOLD, after_s=12)))
