"""Frames on a grid of beats, and boundaries on downbeats. A grid is its edges in seconds, from 0 to the track's end."""

import math
from dataclasses import replace

import numpy as np

from descriptors.beats import Beats
from descriptors.features import Features
from descriptors.frames import Array, Frames, span_means, unit_rows
from segmenters.proposal import MOST_FRAMES, Cut, Proposal
from segmenters.thumbnails import HALF_BAR_S


def beat_edges_s(features: Features) -> Array:
    beats_s = features.beats.times_s
    inner = beats_s[(beats_s > 0.1) & (beats_s < features.duration_s - 0.1)]
    return np.concatenate([[0], inner, [features.duration_s]])


def unit_edges_s(features: Features, unit_s: float = 0.0) -> Array:
    """Beats grouped into units of about ``unit_s`` (longer on a long track), starting where chords change most."""
    edges_s = beat_edges_s(features)
    beats = 2 ** max(round(math.log2(max(unit_s, 1e-3) / np.median(np.diff(edges_s)))), 0)
    beats = max(beats, math.ceil(len(edges_s) / MOST_FRAMES))
    chroma = unit_rows(on_grid(features.pitch.harmony, edges_s))
    change = 1 - np.einsum("ij,ij->i", chroma[1:], chroma[:-1])
    phase = int(np.argmax([change[phase::beats].sum() for phase in range(beats)]))
    return np.concatenate([[0], edges_s[1:-1][phase::beats], edges_s[-1:]])


def on_grid(frames: Frames, edges_s: Array) -> Array:
    return span_means(frames.values, edges_s * frames.rate_hz + 0.5)


def nearest_downbeats_s(times_s: Array, beats: Beats, reach_s: float = HALF_BAR_S) -> Array:
    """A time that is out of reach of any downbeat stays where it is."""
    if not len(downbeats_s := beats.downbeats_s):
        return times_s
    nearest_s = downbeats_s[np.searchsorted((downbeats_s[1:] + downbeats_s[:-1]) / 2, times_s)]
    return np.where(np.abs(nearest_s - times_s) <= reach_s, nearest_s, times_s)


def on_downbeats(proposal: Proposal, beats: Beats) -> Proposal:
    """Two boundaries that reach the same downbeat become one."""

    def moved(cut: Cut) -> Cut:
        boundaries_s, firsts = np.unique(nearest_downbeats_s(cut.boundaries_s, beats), return_index=True)
        return Cut(boundaries_s, None if cut.clusters is None else cut.clusters[[*firsts, -1]])

    finer = proposal.finer and moved(proposal.finer)
    return replace(proposal, flat=moved(proposal.flat), levels=tuple(map(moved, proposal.levels)), finer=finer)
