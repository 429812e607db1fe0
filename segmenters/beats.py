"""Beats and bars: frames on a grid of beats, and the downbeats on which sections start.

A grid is its edges in seconds, from 0 to the end of the track. Downbeats come from the count through the beats that
puts most chord changes on a first beat.
"""

import math
from dataclasses import replace

import numpy as np

from descriptors.features import Features
from descriptors.frames import Array, Frames, span_means, unit_rows
from segmenters.proposal import MOST_FRAMES, Cut, Options, Proposal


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


_METRES = (4, 3)
_SLIP_COST = 8.0  # a bar of another length, in deviations; chosen on the Beatles set


def _changes(features: Features, edges_s: Array) -> Array:
    """How much chord and bass change at each inner edge, in deviations."""
    total = np.zeros(len(edges_s) - 2)
    for frames in (features.pitch.harmony, features.pitch.bass):
        beats = np.pad(on_grid(frames, edges_s), ((1, 1), (0, 0)), mode="edge")
        for before, after in ((beats[1:-2], beats[2:-1]), (beats[:-3] + beats[1:-2], beats[2:-1] + beats[3:])):
            total += np.linalg.norm(unit_rows(after, floor=0.3) - unit_rows(before, floor=0.3), axis=1)
    return (total - total.mean()) / (total.std() + 1e-9)


def _count(changes: Array, metre: int) -> tuple[float, Array]:
    """The best total, and the beats that it takes for downbeats."""
    totals, kept = np.zeros(metre), np.zeros((len(changes), metre), int)
    phases = np.arange(metre)
    for beat, change in enumerate(changes):
        kept[beat] = np.where(totals >= totals.max() - _SLIP_COST, phases, totals.argmax())
        totals = np.maximum(totals, totals.max() - _SLIP_COST)
        totals[beat % metre] += change
    phase, ones = int(totals.argmax()), []
    for beat in reversed(range(len(changes))):
        ones += [beat] if beat % metre == phase else []
        phase = kept[beat, phase]
    return float(totals.max()), np.array(ones[::-1], int)


def downbeats_s(features: Features, options: Options) -> Array:
    edges_s = beat_edges_s(features, options)
    if len(edges_s) < 2 * max(_METRES):
        return edges_s[1:-1]
    changes = _changes(features, edges_s)
    return edges_s[1:-1][max((_count(changes, metre) for metre in _METRES), key=lambda counted: counted[0])[1]]


def _moved(boundaries_s: Array, downbeats_s: Array, reach_s: float) -> Array:
    """Each moves to the nearest within reach, unless its neighbour would land there too."""
    if not len(downbeats_s) or not len(boundaries_s):
        return boundaries_s
    nearest_s = downbeats_s[np.abs(boundaries_s[:, None] - downbeats_s).argmin(axis=1)]
    is_alone = (np.diff(nearest_s, prepend=-1) > 0) & (np.diff(nearest_s, append=np.inf) > 0)
    return np.where(is_alone & (np.abs(nearest_s - boundaries_s) <= reach_s), nearest_s, boundaries_s)


def on_downbeats(proposal: Proposal, features: Features, options: Options) -> Proposal:
    if not proposal.reach_s:
        return proposal
    ones_s = downbeats_s(features, options)

    def moved(cut: Cut) -> Cut:
        return replace(cut, boundaries_s=_moved(cut.boundaries_s, ones_s, proposal.reach_s))

    finer = proposal.finer and moved(proposal.finer)
    return replace(proposal, flat=moved(proposal.flat), levels=tuple(map(moved, proposal.levels)), finer=finer)
