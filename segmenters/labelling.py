"""Which sections get one letter: the step behind every method that only finds boundaries.

*Likeness* compares two sections' notes frame by frame. *Kinship* is a logistic model of a pair's chords, tune, sound
and place in the form. Each of those also counts relative to the two sections' best, and to the whole song's, so where
all sections share one chord loop, the tune and the arrangement tell them apart. ``training/kinship.py`` fits it.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import cdist, squareform
from scipy.special import expit, softmax

from descriptors.frames import Array, Frames, span_means, unit_rows
from segmenters import WEIGHTS
from segmenters.evidence import Evidence
from segmenters.refrains import Returns
from segmenters.similarity import RATE_HZ, directions

# Chosen on the Beatles set.
_KEY_SHARE, _FAINT, _FAINT_FRAME = 0.8, 0.3, 0.2
_CHANNEL_WEIGHTS = (0.45, 0.2, 0.35)  # treble, bass, melody


@dataclass(frozen=True, eq=False)
class Material:
    treble: Frames
    bass: Frames
    melody: Frames | None = None
    mfcc: Frames | None = None
    levels: Frames | None = None  # see Streams
    functions: Frames | None = None  # see Evidence
    returns: Returns | None = None

    @classmethod
    def of(cls, found: Evidence) -> "Material":
        treble, bass, melody, mfcc, levels, functions = (
            Frames(values, RATE_HZ) for values in (*vars(found.streams).values(), found.functions)
        )
        return cls(treble, bass, melody, mfcc, levels, functions, found.returns)

    def shapes(self, rate_hz: float) -> Frames:
        """``(time, channel, 12)`` of at most unit length, with most of the track's average taken away."""
        channels = [
            chroma.at_rate(rate_hz).values for chroma in (self.treble, self.bass, self.melody) if chroma is not None
        ]
        values = np.stack(channels, axis=1)
        values = unit_rows(values - values.mean(axis=2, keepdims=True), floor=_FAINT)
        scales = np.sqrt(np.array(_CHANNEL_WEIGHTS[: len(channels)], np.float32))[:, None]
        values = (values - _KEY_SHARE * values.mean(axis=0)) * scales
        return Frames(unit_rows(values.reshape(len(values), -1), floor=_FAINT_FRAME).reshape(values.shape), rate_hz)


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
        for tried in np.array_split(np.arange(keys), keys if count > _FEW else 1):
            fixed = np.concatenate([slipped[reach].reshape(-1, notes) @ turns[key] for key in tried])
            sums = (moving @ fixed.reshape(len(tried) * count, -1).T).reshape(-1, count, len(tried), count).max(axis=0)
            sums = sums[::step, :, ::step] / shorter[:, None] - np.float32(_KEY_CHANGE) * (tried > 0)[:, None]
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
        starts = [0, *(at for at, (before, after) in enumerate(pairwise(merged), 1) if before != after)]
        if wanted < count or len(starts) < len(flat):
            levels.append((edges_s[[*starts, len(flat)]], merged[starts]))
    return levels


KINSHIP_MODEL = WEIGHTS / "kinship.json"
_FAINT_SHAPE, _TYPICAL_S = 0.15, 16
_BANDS, _ONSETS, _PRESENCE, _HEIGHT = slice(8), 8, 9, 10  # columns of the levels
_CHORDS_THROUGHOUT = 19  # the column that says how alike all sections' chords are
# Chosen on the Beatles set and the loop songs. On one loop everything sounds a little alike, so it takes more.
_SAME, _SAME_ON_A_LOOP, _LOOP, _LEEWAY = 0.28, 0.48, (0.6, 0.7), 0.55


def _repeated(frames: Array, rate_hz: float, edges_s: Array) -> Array:
    return repetition(Frames(frames, rate_hz), edges_s, keys=1)


def columns(material: Material, edges_s: Array, likeness: Array) -> Iterator[Array]:
    """The 32 inputs of kinship, each ``(section, section)``. They come in turn, to save memory on a long track."""
    assert material.mfcc and material.levels and material.functions
    lengths_s, order = np.diff(edges_s), np.arange(len(edges_s) - 1)
    shapes = material.shapes(rate_hz(len(order)))
    chords, tune = (
        unit_rows(part.reshape(len(part), -1), floor=_FAINT_SHAPE).reshape(part.shape)
        for part in (shapes.values[:, :2], shapes.values[:, 2:])
    )
    timbre = material.mfcc.at_rate(shapes.rate_hz).values
    timbre = directions(timbre / (timbre.std(axis=0) + 1e-3))[:, None]
    edges = edges_s * material.levels.rate_hz
    levels, colours = (span_means(frames.values, edges) for frames in (material.levels, material.mfcc))
    colours /= material.mfcc.values.std(axis=0) + 1e-3
    roles = np.sqrt(span_means(softmax(material.functions.values, axis=1), edges))
    shorter_s, weights = np.minimum.outer(lengths_s, lengths_s), np.outer(lengths_s, lengths_s)
    np.fill_diagonal(weights, 0)

    def apart(column: int) -> Array:
        return np.abs(levels[:, column, None] - levels[:, column])

    yield shorter_s / np.maximum.outer(lengths_s, lengths_s)
    yield np.log(shorter_s / _TYPICAL_S)
    yield np.abs(order[:, None] - order) == 1
    yield from (np.maximum.outer(is_end, is_end) for is_end in (order == 0, order == order[-1]))
    yield cdist(levels[:, _BANDS], levels[:, _BANDS], "cityblock") / _BANDS.stop
    yield from map(apart, (0, _ONSETS, _PRESENCE))
    yield from (np.minimum.outer(levels[:, _PRESENCE], levels[:, _PRESENCE]), apart(_HEIGHT), roles @ roles.T)
    repeats = [_repeated(frames, shapes.rate_hz, edges_s) for frames in (chords, tune, timbre)]
    for alike in (likeness, *repeats, -cdist(colours, colours) / np.sqrt(colours.shape[1])):
        best, usual = np.where(weights > 0, alike, -9).max(axis=1), np.vdot(alike, weights) / (weights.sum() + 1e-9)
        yield alike
        yield from (extreme.outer(best, best) - alike for extreme in (np.minimum, np.maximum))
        yield np.broadcast_to(usual, alike.shape)


@cache
def _weights() -> Array:
    return np.array(json.loads(KINSHIP_MODEL.read_text("utf-8")), np.float32)


def kinship(material: Material, edges_s: Array, likeness: Array) -> Array:
    """``(section, section)``: above 0 for two sections that should have one letter."""
    odds, enough = np.full(likeness.shape, _weights()[-1]), _SAME
    for at, column in enumerate(columns(material, edges_s, likeness)):
        odds += _weights()[at] * column
        if at == _CHORDS_THROUGHOUT:
            enough = float(np.interp(column[0, 0], _LOOP, (_SAME, _SAME_ON_A_LOOP)))
    # Where repeats are nearly exact, sections that fall far short of them are different ones, whatever else they share.
    least = np.median(np.sort(likeness, axis=1)[:, -2:][:, 0]) - _LEEWAY
    kin = np.minimum(expit(odds) - enough, likeness - least)
    return np.minimum(kin + material.returns.kinship(edges_s), 1) if material.returns else kin
