"""Spectral clustering of fused affinities (Tralie and McFee 2019). See ``fusion`` and ``spectral``."""

from collections.abc import Sequence

import numpy as np

from descriptors.features import Features
from segmenters.blocks import spectral
from segmenters.methods.snf.fusion import FEATURES, fused_affinity
from segmenters.proposal import Options, Proposal, bounded_rate_hz

_RATE_HZ = 1 / 0.232


def propose(features: Features, options: Options, names: Sequence[str] = FEATURES) -> Proposal:
    fused = fused_affinity(features, bounded_rate_hz(_RATE_HZ, features.duration_s), names)
    np.fill_diagonal(fused.values, 0)  # fusion piles weight there, which only slows the walk
    edges_s = np.maximum(np.arange(len(fused) + 1) - 0.5, 0) / fused.rate_hz
    return spectral.cluster(fused.values, edges_s, options)
