"""Laplacian decomposition (McFee and Ellis 2014): harmonic repeats plus timbral continuity, beat by beat."""

import numpy as np

from descriptors.features import Features
from descriptors.frames import unit_rows
from segmenters.blocks import spectral
from segmenters.blocks.grid import on_grid, unit_edges_s
from segmenters.blocks.similarity import delay_stack, diagonal_median, mutual_neighbours, squared_distances
from segmenters.proposal import Options, Proposal

_STACK_BEATS, _NEAR_BEATS, _MEDIAN_BEATS = 4, 2, 7  # chosen on the Beatles set
_MOST_BALANCE = 0.99  # so that the path always keeps the graph in one piece


def propose(features: Features, options: Options) -> Proposal:
    edges_s = unit_edges_s(features, options)
    stack = delay_stack(unit_rows(on_grid(features.chroma, edges_s)), _STACK_BEATS)
    squares = squared_distances(stack)
    linked = mutual_neighbours(stack, round(2 * np.sqrt(len(squares))))
    width = np.median((squares * linked).max(axis=1)) + 1e-9
    beats = np.arange(len(squares))
    repeats = diagonal_median(
        np.exp(-squares / width) * linked * (np.abs(beats[:, None] - beats) > _NEAR_BEATS), _MEDIAN_BEATS
    )
    steps = np.square(np.diff(on_grid(features.mfcc, edges_s), axis=0)).sum(axis=1)
    path = np.diag(np.exp(-steps / (np.median(steps) + 1e-9)) if len(steps) else steps, 1)
    path += path.T
    # The balance that best evens out the two graphs' degrees.
    degrees = path.sum(axis=1) + repeats.sum(axis=1)
    balance = min(path.sum(axis=1) @ degrees / (degrees @ degrees + 1e-9), _MOST_BALANCE)
    return spectral.cluster(balance * repeats + (1 - balance) * path, edges_s, options)
