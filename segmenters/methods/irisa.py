"""The three IRISA systems (Sargent et al. 2016, supplement, section II).

Each minimises the sum over segments of ``(1 - weight) * data cost + weight * regularity cost``.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import erfc

from descriptors.chords import chords
from descriptors.features import Features
from descriptors.frames import Array, Trace, unit_rows
from segmenters.beats import on_grid, unit_edges_s
from segmenters.boundaries import Cost, decode, power_cost, ratio_cost
from segmenters.proposal import Cut, Options, Proposal
from segmenters.similarity import best_elsewhere, diagonal_totals, squared_distances
from segmenters.structure import BOUNDARY_STRENGTH

_PERIOD_S = 16.0


def period_units(edges_s: Array, options: Options) -> float:
    """The structural period, 16 s, in units of the grid."""
    return max(_PERIOD_S * options.scale / float(np.median(np.diff(edges_s))), 4.0)


def _decoded(
    edges_s: Array, data: Cost, regularity: Callable[[Array], Array], weight: float, longest: int, *working: Trace
) -> Proposal:
    """The cheapest segments. In their ``costs``, each unit has the two weighted costs of the segment that it is in."""

    def costs(starts: Array, end: int) -> tuple[Array, Array]:
        return (1 - weight) * data(starts, end), weight * regularity(end - starts)

    count = len(edges_s) - 1
    cuts = decode(lambda starts, end: np.add(*costs(starts, end)), count, longest)
    chosen = [np.ravel(costs(np.array([start]), end)) for start, end in pairwise([0, *cuts, count])]
    by_unit = Trace(
        np.repeat(chosen, np.diff([0, *cuts, count]), axis=0), edges_s[:-1], "costs", ("data", "regularity")
    )
    return Proposal(Cut(edges_s[cuts]), working=(*working, by_unit))


_REACH, _EVENT_REACH, _SHRINKAGE, _WEIGHT_10 = 16, 2, 0.5, 0.5  # the paper gives none; chosen on the Beatles set
_CRITERIA = ("homogeneity", "event", "repetition")


def _log_determinants(windows: Array) -> Array:
    """Covariances are shrunk towards the identity: a few beats cannot determine 20 dimensions."""
    centred = windows - windows.mean(axis=2, keepdims=True)
    covariances = centred @ centred.transpose(0, 2, 1) / windows.shape[2]
    return np.linalg.slogdet(covariances + _SHRINKAGE * np.eye(windows.shape[1]))[1]


def gaussian_ratio(values: Array, inside: Array) -> Array:
    """Equation 2 before each beat: two Gaussians, for the window's ``inside`` and the rest, against one."""
    padded = np.pad(values, ((len(inside) // 2, len(inside) // 2 - 1), (0, 0)), mode="symmetric")
    windows = sliding_window_view(padded, len(inside), axis=0)
    parts = _log_determinants(windows[..., inside]) + _log_determinants(windows[..., ~inside])
    return len(inside) / 2 * (_log_determinants(windows) - parts / 2)


def repetition_ratio(chroma: Array, reach: int) -> Array:
    """Equation 3 before each beat: how much better the window's halves recur apart than together."""
    criterion = np.zeros(len(chroma))
    if len(chroma) >= 6 * reach:
        totals = diagonal_totals(squared_distances(chroma))
        halves, whole = best_elsewhere(totals, reach), best_elsewhere(totals, 2 * reach)
        criterion[reach : reach + len(whole)] = whole - halves[:-reach] - halves[reach:]
    return criterion


def dominant_peaks(criterion: Array) -> Array:
    """Zero but at the peaks, where prominence is squashed into [0, 1] so that criteria can be added."""
    from scipy.signal import find_peaks  # slow to load, and the other two systems do without it

    peaks, properties = find_peaks(criterion, prominence=1e-3)
    kept = np.zeros(len(criterion))
    if len(peaks):
        prominences = properties["prominences"]
        kept[peaks] = erfc((prominences.mean() - prominences) / (prominences.std() + 1e-9) + 0.5) / 2
    return kept


def estimate_period(peaks: Array) -> float:
    """The strongest period, in beats, from the square root of the track's length to twice that."""
    size = 8 * len(peaks)
    periods = size / np.arange(1, size // 2 + 1)
    energy = np.abs(np.fft.rfft(peaks - peaks.mean(), size))[1:]
    near = np.abs(np.log2(periods / np.sqrt(len(peaks))) - 0.5) <= 0.5
    return float(periods[np.argmax(np.where(near, energy, -1))])


def irisa10(features: Features, options: Options) -> Proposal:
    """Three likelihood-ratio criteria, and a period estimated from the first."""
    edges_s = unit_edges_s(features)
    timbre = on_grid(features.mfcc, edges_s)
    timbre = (timbre - timbre.mean(axis=0)) / (timbre.std(axis=0) + 1e-3)
    offsets = np.arange(-_REACH, _REACH) + 0.5
    homogeneity = dominant_peaks(gaussian_ratio(timbre, offsets < 0))
    events = dominant_peaks(gaussian_ratio(timbre, np.abs(offsets) < _EVENT_REACH))
    repeats = dominant_peaks(repetition_ratio(unit_rows(on_grid(features.chroma, edges_s)), _REACH))
    passed = np.cumsum(homogeneity + events + repeats)
    period = estimate_period(homogeneity) * options.scale
    return _decoded(
        edges_s,
        lambda starts, end: passed[end - 1] - passed[starts],
        partial(ratio_cost, period=period),
        _WEIGHT_10,
        round(4 * period) + 1,
        Trace(np.column_stack([homogeneity, events, repeats]), edges_s[:-1], "criteria", _CRITERIA),
        Trace(homogeneity + events + repeats, edges_s[:-1], BOUNDARY_STRENGTH),
    )


_ALPHA_11 = 0.5
_WEIGHT_11 = 0.6  # the paper gives none; chosen on the Beatles set


def mismatches(symbols: Array, longest: int) -> Array:
    """``[length, start]``: equation 5. A segment with no room for a repeat differs everywhere."""
    totals = diagonal_totals(symbols[:, None] != symbols)
    table = np.zeros((longest + 1, len(symbols)))
    for length in range(1, min(longest, len(symbols)) + 1):
        best = np.minimum(best_elsewhere(totals, length), length)
        table[length, : len(best)] = best
    return table


def irisa11(features: Features, options: Options) -> Proposal:
    """A segment costs the chords in which it differs from its best repeat (equation 5)."""
    edges_s = unit_edges_s(features, unit_s=1.0)
    period = period_units(edges_s, options)
    longest = round(3 * period)
    table = mismatches(chords(on_grid(features.pitch.harmony, edges_s)), longest)
    regularity = partial(power_cost, period=round(period), alpha=_ALPHA_11)
    return _decoded(edges_s, lambda starts, end: table[end - starts, starts], regularity, _WEIGHT_11, longest)


_ELEMENT_UNITS, _CONTRAST_WEIGHT, _WEIGHT_12, _ALPHA_12 = 4, 0.04, 0.41, 0.93


def opening_costs(chroma: Array) -> Array:
    """Equations 7 to 9 for a segment that starts at each unit."""
    padded = np.pad(chroma, ((_ELEMENT_UNITS, 3 * _ELEMENT_UNITS), (0, 0)))
    elements = sliding_window_view(padded, _ELEMENT_UNITS, axis=0).reshape(-1, 12 * _ELEMENT_UNITS)
    before, first, second, third = (elements[step * _ELEMENT_UNITS :][: len(chroma)] for step in range(4))
    repeat = np.minimum((second - first) ** 2, (third - first) ** 2).sum(axis=1) / ((first**2).sum(axis=1) + 1e-9)
    cosine = np.minimum(np.einsum("ij,ij->i", unit_rows(before), unit_rows(first)), 0.9999)
    return repeat + _CONTRAST_WEIGHT * cosine / np.sqrt(1 - cosine**2)


def irisa12(features: Features, options: Options) -> Proposal:
    """A segment opens with an element that soon repeats, and that contrasts with the one before."""
    edges_s = unit_edges_s(features, unit_s=1.0)
    period = period_units(edges_s, options)
    openings = opening_costs(unit_rows(on_grid(features.pitch.harmony, edges_s)))
    regularity = partial(power_cost, period=round(period), alpha=_ALPHA_12)
    working = Trace(openings, edges_s[:-1], "opening cost")
    return _decoded(edges_s, lambda starts, _: openings[starts], regularity, _WEIGHT_12, round(3 * period), working)
