"""Which sections get one letter: a logistic model of each pair's chords, tune, sound and place in the form.

Every likeness also counts relative to the two sections' best, and to the whole song's. So where all sections share
one chord loop, it is the tune and the arrangement that tell them apart. ``training/kinship.py`` fits the weights.
"""

import json
from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, softmax

from descriptors.frames import Array, Frames, span_means, unit_rows
from segmenters.blocks.similarity import directions
from segmenters.finishing import labelling
from segmenters.finishing.material import Material
from segmenters.weights import WEIGHTS

MODEL = WEIGHTS / "kinship.json"
_FAINT, _TYPICAL_S = 0.15, 16
_BANDS, _ONSETS, _PRESENCE, _HEIGHT = slice(8), 8, 9, 10  # columns of the levels
_CHORDS_THROUGHOUT = 19  # the column that says how alike all sections' chords are
# Chosen on the Beatles set and the loop songs. On one loop everything sounds a little alike, so it takes more.
_SAME, _SAME_ON_A_LOOP, _LOOP, _LEEWAY = 0.28, 0.48, (0.6, 0.7), 0.55


def _repeated(frames: Array, rate_hz: float, edges_s: Array) -> Array:
    return labelling.repetition(Frames(frames, rate_hz), edges_s, keys=1)


def columns(material: Material, edges_s: Array, likeness: Array) -> Iterator[Array]:
    """Thirty-two of ``(section, section)``, one at a time, since a long track has thousands of sections."""
    assert material.mfcc and material.levels and material.functions
    lengths_s, order = np.diff(edges_s), np.arange(len(edges_s) - 1)
    shapes = material.shapes(labelling.rate_hz(len(order)))
    chords, tune = (
        unit_rows(part.reshape(len(part), -1), floor=_FAINT).reshape(part.shape)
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
    return np.array(json.loads(MODEL.read_text("utf-8")), np.float32)


def kinship(material: Material, edges_s: Array, likeness: Array) -> Array:
    """``(section, section)``: above 0 for two sections that should have one letter."""
    odds, enough = np.full(likeness.shape, _weights()[-1]), _SAME
    for at, column in enumerate(columns(material, edges_s, likeness)):
        odds += _weights()[at] * column
        if at == _CHORDS_THROUGHOUT:
            enough = float(np.interp(column[0, 0], _LOOP, (_SAME, _SAME_ON_A_LOOP)))
    # Where repeats are nearly exact, sections that fall far short of them are different ones, whatever else they share.
    least = np.median(np.sort(likeness, axis=1)[:, -2:][:, 0]) - _LEEWAY
    return np.minimum(expit(odds) - enough, likeness - least)
