"""IRISA12: a segment opens with an element that soon repeats, and that contrasts with the one before."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from descriptors.features import Features
from descriptors.frames import Array, unit_rows
from segmenters.blocks.grid import on_grid, unit_edges_s
from segmenters.blocks.regularity import decode, power_cost
from segmenters.methods.irisa import period_units
from segmenters.proposal import Cut, Options, Proposal

_ELEMENT_UNITS, _CONTRAST_WEIGHT, _WEIGHT, _ALPHA = 4, 0.04, 0.41, 0.93


def opening_costs(chroma: Array) -> Array:
    """Equations 7 to 9 for a segment that starts at each unit."""
    padded = np.pad(chroma, ((_ELEMENT_UNITS, 3 * _ELEMENT_UNITS), (0, 0)))
    elements = sliding_window_view(padded, _ELEMENT_UNITS, axis=0).reshape(-1, 12 * _ELEMENT_UNITS)
    before, first, second, third = (elements[step * _ELEMENT_UNITS :][: len(chroma)] for step in range(4))
    repeat = np.minimum((second - first) ** 2, (third - first) ** 2).sum(axis=1) / ((first**2).sum(axis=1) + 1e-9)
    cosine = np.minimum(np.einsum("ij,ij->i", unit_rows(before), unit_rows(first)), 0.9999)
    return repeat + _CONTRAST_WEIGHT * cosine / np.sqrt(1 - cosine**2)


def propose(features: Features, options: Options) -> Proposal:
    edges_s = unit_edges_s(features, options, unit_s=1.0)
    period = period_units(edges_s, options)
    openings = opening_costs(unit_rows(on_grid(features.pitch.harmony, edges_s)))

    def cost(starts: Array, end: int) -> Array:
        return (1 - _WEIGHT) * openings[starts] + _WEIGHT * power_cost(end - starts, round(period), _ALPHA)

    return Proposal(Cut(edges_s[decode(cost, len(openings), round(3 * period))]))
