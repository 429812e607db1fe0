"""Similarity network fusion of frame-level features (Tralie and McFee 2019, sections 2.1 and 2.3).

Where the authors' program differs from their text, this follows the program: the kernel is
exp(-D^2 / 2 sigma^2), rows are plainly normalised, a frame is one of its own neighbours, and the
identity is added after each update. The pitch model's harmony stands in for CREMA.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from descriptors.features import Features
from descriptors.frames import Array, Frames
from segmenters.methods import laplacian
from segmenters.proposal import Options, Proposal, bounded_rate_hz, matrix
from segmenters.similarity import cosine_distances, delay_stack, diagonal_median, squared_distances
from segmenters.structure import AFFINITY

FEATURES = ("mfcc", "chroma", "tempogram", "harmony")
_NEIGHBOURS, _ITERATIONS = 3, 10
_EXACT = 0.6  # of the distance to the next frame; played repeats are seldom closer
_BEYOND_NEXT, _TEMPOGRAM_SIZE = 1.05, 32
_LIFTER = 0.6  # the paper's
_STACK_S, _MEDIAN_S = 4.64, 2.09  # 20 and 9 of the paper's frames


def affinity(distances: Array, neighbours: int = _NEIGHBOURS) -> Array:
    """A Gaussian kernel whose width follows how close each frame's nearest neighbours are (equation 1)."""
    neighbours = min(neighbours, len(distances) - 1)
    near = np.partition(distances, neighbours, axis=1)[:, : neighbours + 1].sum(axis=1) / max(neighbours, 1)
    sigma = (near[:, None] + near + distances) / 6
    return np.exp(-0.5 * (distances / np.maximum(sigma, 1e-9)) ** 2)


def fuse(affinities: Sequence[Array], *, neighbours: int = _NEIGHBOURS, iterations: int = _ITERATIONS) -> Array:
    """Cross-diffuse any number of affinity matrices (equations 2 to 4). One alone is returned as it is."""
    if len(affinities) == 1:
        return affinities[0]
    walks = [_rows_to_one(matrix) for matrix in affinities]
    steps = [_nearest_only(matrix, neighbours) for matrix in affinities]
    total = np.sum(walks, axis=0)
    for _ in range(iterations):
        for index, step in enumerate(steps):
            others = total - walks[index]
            walks[index] = step @ (step @ others).T / np.float32(len(walks) - 1)
            walks[index].flat[:: len(total) + 1] += 1
            total = others + walks[index]
    return np.maximum(total + total.T, 0) / (2 * len(walks))


def _rows_to_one(matrix: Array) -> Array:
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-12)


def _nearest_only(matrix: Array, neighbours: int) -> sparse.csr_array:
    neighbours = min(neighbours, len(matrix))
    columns = np.argpartition(-matrix, neighbours - 1, axis=1)[:, :neighbours]
    weights = _rows_to_one(np.take_along_axis(matrix, columns, axis=1))
    return sparse.csr_array((weights.ravel(), columns.ravel(), np.arange(len(matrix) + 1) * neighbours), matrix.shape)


def _affinities(features: Features, rate_hz: float, names: Sequence[str]) -> list[Array]:
    """``(time, time)`` for each of the named features, on frames at ``rate_hz``."""
    count = len(features.chroma.at_rate(rate_hz))
    depth, taps = max(round(_STACK_S * rate_hz), 2), int(_MEDIAN_S * rate_hz) // 2 * 2 + 1
    affinities = []
    for name in names:
        values = getattr(features, name).at_rate(rate_hz).values
        values = np.pad(values[:count], ((0, max(count - len(values), 0)), (0, 0)), mode="edge")
        if name == "mfcc":
            values = values * np.arange(1, 21, dtype=np.float32) ** _LIFTER
        if name == "tempogram":  # 360 lags stacked 20 deep would take longer than everything else
            values = _principal(values, _TEMPOGRAM_SIZE)
        stack = delay_stack(values, depth)
        distances = cosine_distances(stack) if name in ("chroma", "harmony") else np.sqrt(squared_distances(stack))
        affinities.append(diagonal_median(affinity(_no_closer_than_next(distances)), taps))
    return affinities


def _no_closer_than_next(distances: Array) -> Array:
    """Push exact repeats back to the distance of a frame's own neighbours in time.

    In looped or sequenced music they would be all of its three neighbours, and the graph would fall
    apart into one piece for every position in the loop.
    """
    steps = np.pad(distances.diagonal(1), 1)
    reach = _BEYOND_NEXT * np.maximum(steps[1:], steps[:-1])
    frames = np.arange(len(distances))
    floor = np.minimum.outer(reach, reach) * (np.abs(frames[:, None] - frames) > 1)
    return np.where(distances < _EXACT * floor, floor, distances)


def _principal(values: Array, count: int) -> Array:
    """Project onto the ``count`` main directions."""
    centred = values - values.mean(axis=0)
    return centred @ randomized_svd(centred, min(count, len(values)), n_iter=2, random_state=0)[2].T


_RATE_HZ = 1 / 0.232


def propose(features: Features, options: Options, names: Sequence[str] = FEATURES) -> Proposal:
    rate_hz = bounded_rate_hz(_RATE_HZ, features.duration_s)
    affinities = _affinities(features, rate_hz, names)
    fused = Frames(fuse(affinities), rate_hz)
    np.fill_diagonal(fused.values, 0)  # fusion piles weight there, which only slows the walk
    edges_s = np.maximum(np.arange(len(fused) + 1) - 0.5, 0) / fused.rate_hz
    working = zip((*affinities, fused.values), (*names, AFFINITY), strict=True)
    traces = tuple(matrix(values, fused.times_s, name) for values, name in working)
    return replace(laplacian.cluster(fused.values, edges_s, options), working=traces)
