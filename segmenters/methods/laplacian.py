"""Laplacian decomposition (McFee and Ellis 2014): harmonic repeats plus timbral continuity, beat by beat.

As in librosa's example of the method, repeats are found in a constant-Q spectrum in decibels. ``snf`` shares
the spectral clustering, which turns an affinity matrix into a hierarchy and a flat cut.
"""

from dataclasses import replace

import librosa
import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import median_filter
from sklearn.cluster import KMeans

from descriptors.features import Features
from descriptors.frames import Array, unit_rows
from segmenters.beats import on_grid, unit_edges_s
from segmenters.proposal import Cut, Options, Proposal, matrix
from segmenters.similarity import delay_stack, diagonal_median

_NEAR_BEATS, _MEDIAN_BEATS = 3, 7  # as in librosa's example
_STACK_BEATS = 2  # the paper's
_MOST_BALANCE = 0.99  # so that the path always keeps the graph in one piece
_MOST_CLUSTERS, _RUNS = 10, 4
_SMOOTHING_FRAMES = 9  # as in the program of Tralie and McFee
_SHORTEST_S, _TYPICAL_S = 5.0, 15.0  # chosen on the Beatles set


def eigenvectors(affinity: Array, count: int) -> Array:
    """``(time, count)``: the first eigenvectors of the random-walk Laplacian ``I - D^-1 A``."""
    scale = 1 / np.sqrt(affinity.sum(axis=1) + 1e-9)
    size = len(affinity)
    symmetric = (affinity * scale * scale[:, None]).astype(np.float64)
    _, vectors = eigh(symmetric, subset_by_index=(max(size - count, 0), size - 1))
    if vectors.shape[1] < min(count, size):  # LAPACK's subset solver can drop equal eigenvalues
        vectors = eigh(symmetric, driver="evd")[1][:, -count:]
    return vectors[:, ::-1] * scale[:, None]


def k_means(points: Array, count: int) -> Array:
    """The best of a few seeded runs."""
    count = min(count, len(np.unique(points.round(5), axis=0)))
    return KMeans(count, n_init=_RUNS, random_state=0).fit_predict(points)


def cluster(affinity: Array, edges_s: Array, options: Options) -> Proposal:
    """Levels of 2 to 10 clusters. ``edges_s`` holds each frame's start, then the last one's end."""
    vectors = median_filter(eigenvectors(affinity, _MOST_CLUSTERS), (_SMOOTHING_FRAMES, 1), mode="nearest")
    points = [unit_rows(vectors[:, :count]) for count in range(2, _MOST_CLUSTERS + 1)]
    levels = [k_means(level, level.shape[1]) for level in points]

    def nearest(scale: float) -> Cut:
        tidy = [
            _cut(_absorb_slivers(level, at, edges_s, _SHORTEST_S * scale), edges_s)
            for level, at in zip(levels, points, strict=True)
        ]
        return min(tidy, key=lambda cut: abs(len(cut.boundaries_s) + 1 - edges_s[-1] / (_TYPICAL_S * scale)))

    flat = nearest(options.scale)
    if options.scale != 1:  # with so few levels, the nearest can lie on the wrong side of the normal cut
        flat = (min if options.scale > 1 else max)(flat, nearest(1), key=lambda cut: len(cut.boundaries_s))
    return Proposal(flat, levels=tuple(_cut(level, edges_s) for level in levels))


def _run_starts(clusters: Array) -> Array:
    return np.flatnonzero(np.diff(clusters, prepend=-1))


def _cut(clusters: Array, edges_s: Array) -> Cut:
    starts = _run_starts(clusters)
    return Cut(edges_s[starts[1:]], clusters[starts])


def _absorb_slivers(clusters: Array, points: Array, edges_s: Array, shortest_s: float) -> Array:
    """Give the shortest run to the neighbour it resembles more, until none is too short."""
    clusters = clusters.copy()
    while len(runs := np.append(_run_starts(clusters), len(clusters))) > 2:
        lengths_s = np.diff(edges_s[runs])
        run = int(lengths_s.argmin())
        if lengths_s[run] >= shortest_s:
            break
        span = slice(runs[run], runs[run + 1])
        sides = [side for side in (run - 1, run + 1) if 0 <= side < len(lengths_s)]
        likeness = [points[runs[side] : runs[side + 1]].mean(axis=0) @ points[span].mean(axis=0) for side in sides]
        clusters[span] = clusters[runs[sides[int(np.argmax(likeness))]]]
    return clusters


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
    return replace(cluster(affinity, edges_s, options), working=(matrix(affinity, edges_s[:-1]),))
