"""Beat-synchronous frames. A grid is its edges in seconds, from 0 to the end of the track."""

import math

import numpy as np

from descriptors.features import Features
from descriptors.frames import Array, Frames, span_means, unit_rows
from segmenters.proposal import MOST_FRAMES, Options


def beat_edges_s(features: Features, options: Options) -> Array:
    beats_s = features.beats_s if options.beats_s is None else np.unique(options.beats_s)
    inner = beats_s[(beats_s > 0.1) & (beats_s < features.duration_s - 0.1)]
    return np.concatenate([[0], inner, [features.duration_s]])


def unit_edges_s(features: Features, options: Options, unit_s: float = 0.0) -> Array:
    """Beats grouped into units of about ``unit_s`` (longer on a long track), starting where chords change most."""
    edges_s = beat_edges_s(features, options)
    beats = 2 ** max(round(math.log2(max(unit_s, 1e-3) / np.median(np.diff(edges_s)))), 0)
    beats = max(beats, math.ceil(len(edges_s) / MOST_FRAMES))
    chroma = unit_rows(on_grid(features.pitch.harmony, edges_s))
    change = 1 - np.einsum("ij,ij->i", chroma[1:], chroma[:-1])
    phase = int(np.argmax([change[phase::beats].sum() for phase in range(beats)]))
    return np.concatenate([[0], edges_s[1:-1][phase::beats], edges_s[-1:]])


def on_grid(frames: Frames, edges_s: Array) -> Array:
    return span_means(frames.values, edges_s * frames.rate_hz + 0.5)
