"""How alike sections are, and their clusters: the labelling step behind every method that only finds boundaries."""

from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from descriptors.frames import Array, Frames, span_means, unit_rows
from segmenters.finishing.material import Material

_RATE_HZ = 2.5
_MANY = 150  # more sections than this are compared on coarser frames
_FEW = 64  # up to this many sections, all keys go into one product
_LONGEST_S = 40.0  # enough of any section
_FAR = 2  # above any similarity, since linkage takes distances
_SLIP_S = 1.6  # how far two sections' edges may disagree
# Chosen on the Beatles set, and checked on Billboard.
_KEY_CHANGE, _LENGTH_WEIGHT, _TIMBRE_WEIGHT = 0.15, 0.3, 0.1


def _from_edge(frames: Array, edges: Array, reach: int, size: int) -> Array:
    """``(slip, section, size, ...)``: each section's frames from its start, give or take ``reach``, then zeros."""
    steps = np.arange(size)
    picks = np.clip(np.arange(-reach, reach + 1)[:, None, None] + edges[:-1, None] + steps, 0, len(frames) - 1)
    with_zero = np.concatenate([frames, np.zeros_like(frames[:1])])
    return with_zero.take(np.where(steps < np.diff(edges)[:, None], picks, -1), axis=0)


def rate_hz(sections: int) -> float:
    return _RATE_HZ * min(_MANY / sections, 1)


def repetition(shapes: Frames, edges_s: Array, *, keys: int = 12) -> Array:
    """``(section, section)``: the mean cosine of two sections laid start to start or end to end, in the best key."""
    edges = np.round(edges_s * shapes.rate_hz).astype(int)
    lengths = np.clip(np.diff(edges), 1, max(round(_LONGEST_S * shapes.rate_hz), 1))
    count, size = len(lengths), int(lengths.max())
    best, shorter = np.full((count, count), -np.inf, np.float32), np.minimum.outer(lengths, lengths).astype(np.float32)
    reach, notes = round(_SLIP_S * shapes.rate_hz), shapes.values.shape[-1]
    turns = [np.roll(np.eye(notes, dtype=np.float32), key, axis=1) for key in range(keys)]  # each transposes a frame
    for step, at in ((1, edges), (-1, (len(shapes) - edges)[::-1])):  # forwards, then backwards
        slipped = _from_edge(shapes.values[::step], at, reach, size)
        moving = slipped.reshape(-1, slipped[0, 0].size)
        for some in np.array_split(np.arange(keys), keys if count > _FEW else 1):
            fixed = np.concatenate([slipped[reach].reshape(-1, notes) @ turns[key] for key in some])
            sums = (moving @ fixed.reshape(len(some) * count, -1).T).reshape(-1, count, len(some), count).max(axis=0)
            sums = sums[::step, :, ::step] / shorter[:, None] - np.float32(_KEY_CHANGE) * (some > 0)[:, None]
            np.maximum(best, sums.max(axis=1), out=best)
    return np.maximum(best, best.T)


def likeness(material: Material, edges_s: Array) -> Array:
    """``(section, section)``, about 1 for exact repeats: the same notes, a similar length, a similar sound."""
    lengths_s = np.diff(edges_s)
    ratios = np.minimum.outer(lengths_s, lengths_s) / np.maximum.outer(lengths_s, lengths_s)
    shapes = material.shapes(rate_hz(len(lengths_s)))
    total = repetition(shapes, edges_s) - _LENGTH_WEIGHT * (1 - ratios)
    if material.mfcc is not None:
        timbre = span_means(material.mfcc.values, edges_s * material.mfcc.rate_hz)
        timbre = unit_rows((timbre - np.median(timbre, axis=0)) / (material.mfcc.values.std(axis=0) + 1e-6), floor=1.0)
        total += _TIMBRE_WEIGHT * timbre @ timbre.T
    return total


def _tree(similarities: Array) -> Array:
    return linkage(squareform(_FAR - similarities, checks=False), "average")


def clusters(kinship: Array) -> Array:
    """A number for each section. Clusters join while their mean kinship is above 0."""
    return fcluster(_tree(kinship), _FAR, "distance") if len(kinship) > 1 else np.zeros(len(kinship), int)


def coarser(similarities: Array, edges_s: Array, flat: Array) -> list[tuple[Array, Array]]:
    """Up to three levels above the flat one, coarsest first: fewer clusters, with equal neighbours joined."""
    if (count := len(set(flat.tolist()))) < 2:
        return []
    tree, levels = _tree(similarities), []
    for wanted in sorted({2, (count + 2) // 2, count}):
        merged = fcluster(tree, wanted, "maxclust")
        starts = [0, *(at for at, (one, other) in enumerate(pairwise(merged), 1) if one != other)]
        if wanted < count or len(starts) < len(flat):
            levels.append((edges_s[[*starts, len(flat)]], merged[starts]))
    return levels
