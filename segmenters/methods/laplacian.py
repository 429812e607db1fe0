"""Laplacian decomposition (McFee and Ellis 2014): harmonic repeats plus timbral continuity, beat by beat.

As in librosa's example of the method, repeats are found in a constant-Q spectrum in decibels.
"""

from dataclasses import replace

import librosa
import numpy as np

from descriptors.features import Features
from descriptors.frames import Array
from segmenters import spectral
from segmenters.beats import on_grid, unit_edges_s
from segmenters.proposal import Options, Proposal, matrix
from segmenters.similarity import delay_stack, diagonal_median

_NEAR_BEATS, _MEDIAN_BEATS = 3, 7  # as in librosa's example
_STACK_BEATS = 2  # the paper's
_MOST_BALANCE = 0.99  # so that the path always keeps the graph in one piece


def _repeats(spectrum: Array) -> Array:
    """``(beats, beats)``: the affinity of mutual nearest neighbours, smoothed along the diagonals."""
    stack = delay_stack(spectrum, _STACK_BEATS)
    try:
        linked = librosa.segment.recurrence_matrix(stack, axis=0, width=_NEAR_BEATS, mode="affinity", sym=True)
    except librosa.ParameterError:  # too few beats, or all of them alike
        return np.zeros((len(stack), len(stack)))
    return diagonal_median(linked, _MEDIAN_BEATS)


def propose(features: Features, options: Options) -> Proposal:
    edges_s = unit_edges_s(features)
    repeats = _repeats(librosa.amplitude_to_db(on_grid(features.constant_q, edges_s), ref=np.max))
    steps = np.square(np.diff(on_grid(features.mfcc, edges_s), axis=0)).sum(axis=1)
    path = np.diag(np.exp(-steps / (np.median(steps) + 1e-9)) if len(steps) else steps, 1)
    path += path.T
    # The balance that best evens out the two graphs' degrees.
    degrees = path.sum(axis=1) + repeats.sum(axis=1)
    balance = min(path.sum(axis=1) @ degrees / (degrees @ degrees + 1e-9), _MOST_BALANCE)
    affinity = balance * repeats + (1 - balance) * path
    return replace(spectral.cluster(affinity, edges_s, options), working=(matrix(affinity, edges_s[:-1]),))
