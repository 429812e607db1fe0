"""IRISA11: a segment costs the chords in which it differs from its best repeat (equation 5)."""

import numpy as np

from descriptors.chords import chords
from descriptors.features import Features
from descriptors.frames import Array
from segmenters.blocks.grid import on_grid, unit_edges_s
from segmenters.blocks.regularity import decode, power_cost
from segmenters.blocks.similarity import best_elsewhere, diagonal_totals
from segmenters.methods.irisa import period_units
from segmenters.proposal import Cut, Options, Proposal

_ALPHA = 0.5
_WEIGHT = 0.6  # the paper gives none; chosen on the Beatles set


def mismatches(symbols: Array, longest: int) -> Array:
    """``[length, start]``: equation 5. A segment with no room for a repeat differs everywhere."""
    totals = diagonal_totals(symbols[:, None] != symbols)
    table = np.zeros((longest + 1, len(symbols)))
    for length in range(1, min(longest, len(symbols)) + 1):
        best = np.minimum(best_elsewhere(totals, length), length)
        table[length, : len(best)] = best
    return table


def propose(features: Features, options: Options) -> Proposal:
    edges_s = unit_edges_s(features, options, unit_s=1.0)
    period = period_units(edges_s, options)
    longest = round(3 * period)
    table = mismatches(chords(on_grid(features.pitch.harmony, edges_s)), longest)

    def cost(starts: Array, end: int) -> Array:
        return (1 - _WEIGHT) * table[end - starts, starts] + _WEIGHT * power_cost(end - starts, round(period), _ALPHA)

    return Proposal(Cut(edges_s[decode(cost, len(edges_s) - 1, longest)]))
