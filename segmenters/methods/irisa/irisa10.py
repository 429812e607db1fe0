"""IRISA10: three likelihood-ratio criteria, and a period estimated from the first.

Covariances are shrunk towards the identity: a few beats cannot determine 20 dimensions.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import find_peaks
from scipy.special import erfc

from descriptors.features import Features
from descriptors.frames import Array, unit_rows
from segmenters.blocks.grid import on_grid, unit_edges_s
from segmenters.blocks.regularity import decode, ratio_cost
from segmenters.blocks.similarity import best_elsewhere, diagonal_totals, squared_distances
from segmenters.proposal import Cut, Options, Proposal

_REACH, _EVENT_REACH, _SHRINKAGE, _WEIGHT = 16, 2, 0.5, 0.5  # the paper gives none; chosen on the Beatles set


def _log_determinants(windows: Array) -> Array:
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


def propose(features: Features, options: Options) -> Proposal:
    edges_s = unit_edges_s(features, options)
    timbre = on_grid(features.mfcc, edges_s)
    timbre = (timbre - timbre.mean(axis=0)) / (timbre.std(axis=0) + 1e-3)
    offsets = np.arange(-_REACH, _REACH) + 0.5
    homogeneity = dominant_peaks(gaussian_ratio(timbre, offsets < 0))
    events = dominant_peaks(gaussian_ratio(timbre, np.abs(offsets) < _EVENT_REACH))
    repeats = dominant_peaks(repetition_ratio(unit_rows(on_grid(features.chroma, edges_s)), _REACH))
    passed = np.cumsum(homogeneity + events + repeats)
    period = estimate_period(homogeneity) * options.scale

    def cost(starts: Array, end: int) -> Array:
        return (1 - _WEIGHT) * (passed[end - 1] - passed[starts]) + _WEIGHT * ratio_cost(end - starts, period)

    return Proposal(Cut(edges_s[decode(cost, len(passed), round(4 * period) + 1)]))
