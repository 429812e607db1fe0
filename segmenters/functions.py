"""An estimate of each section's function, from its place in the form, its harmony and its sound.

The network is in ``training/functions.py``. It knows the conventions of Western popular song only.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_softmax, softmax

from descriptors.frames import Array, span_means, unit_rows
from descriptors.networks import shipped
from segmenters import WEIGHTS
from segmenters.evidence import keyed_shapes
from segmenters.labelling import Material
from segmenters.sections import FUNCTIONS, NOT_MUSIC, Span

MODEL = WEIGHTS / "functions.onnx"
SOUND_COLUMNS = 12
# The shipped network was trained on inputs scaled by these.
_EDGE_S, _END_S, _TYPICAL_S, _MOST_REPEATS, _KIN_SHARPNESS, _CLOSEST_KIN = 1.5, 20, 16, 8, 6, 0.8
_INTRO, _VERSE, _CHORUS, _BRIDGE, _INSTRUMENTAL, _OUTRO = range(6)  # as in FUNCTIONS
# Chosen on the Beatles set and held-out Billboard: the form network's share of the vote, and a leaning against chorus,
# which would otherwise win most letters whose sections disagree.
_FRAMES_SHARE, _LEANING = 0.25, np.array([0.5, 0.2, -0.4, 0.7, 0, 0.5])
_DOUBT = 0.02  # added to each chance, so that the singing can outvote a network that has never heard any


def _letters(lengths_s: Array, clusters: Array) -> list[Array]:
    """What tells verse and chorus from AABA: in which order the letters that return come in, and what follows what."""
    same = clusters[:, None] == clusters
    returns, order, shares = same.sum(axis=1) > 1, np.arange(len(clusters)), same / same.sum(axis=1, keepdims=True)
    firsts = np.flatnonzero(returns & (same.argmax(axis=1) == order) & (same @ lengths_s > _TYPICAL_S))
    rank = np.where(returns, np.searchsorted(firsts, same.argmax(axis=1)), -1)
    doubled = np.append(clusters[1:] == clusters[:-1], False)
    return [
        *(rank == place for place in range(4)),
        *(np.full(len(order), len(firsts) == count) for count in (1, 2)),
        *(shares @ doubled, doubled, np.roll(doubled, 1), shares @ np.log(lengths_s / _TYPICAL_S)),
        *(same[:, -2:].any(axis=1), same @ lengths_s == (same @ lengths_s).max()),
    ]


def _form(edges_s: Array, clusters: Array, similarities: Array) -> Array:
    starts_s, ends_s, lengths_s = edges_s[:-1] - edges_s[0], edges_s[1:] - edges_s[0], np.diff(edges_s)
    total_s, order, same = ends_s[-1], np.arange(len(clusters)), clusters[:, None] == clusters
    earlier, later = np.tril(same, -1).sum(axis=1), np.triu(same, 1).sum(axis=1)
    return np.column_stack(
        [
            *(starts_s / total_s, ends_s / total_s, np.exp(-starts_s / _END_S), np.exp((ends_s - total_s) / _END_S)),
            *(np.log(lengths_s / _TYPICAL_S), np.log(lengths_s / np.median(lengths_s)), order == 0, order == order[-1]),
            *(
                np.log1p(np.minimum(earlier, _MOST_REPEATS)),
                np.log1p(np.minimum(later, _MOST_REPEATS)),
                earlier == 0,
                later == 0,
            ),
            *(same @ lengths_s / total_s, starts_s[same.argmax(axis=1)] / total_s),
            *(np.tril(similarities, -1).max(axis=1), np.triu(similarities, 1).max(axis=1)),
            *(similarities[order, order - 1], similarities[order, (order + 1) % len(order)]),
            *(similarities[:, 0], similarities[:, -1]),
            *_letters(lengths_s, clusters),
        ]
    )


def describe(material: Material, edges_s: Array, clusters: Array, similarities: Array) -> dict[str, Array]:
    """The network's inputs. The last ``SOUND_COLUMNS`` of a section are zero when there is only chroma."""
    edges, keyed = edges_s * material.treble.rate_hz, keyed_shapes(material.treble.values, material.bass.values)
    reach = _EDGE_S * material.treble.rate_hz
    opening = span_means(keyed, np.column_stack([edges[:-1], edges[:-1] + reach]).ravel())[::2]
    closing = span_means(keyed, np.column_stack([edges[1:] - reach, edges[1:]]).ravel())[::2]
    directions = unit_rows(keyed)
    change = span_means(np.abs(directions - np.roll(directions, 3, axis=0)).reshape(-1, 2, 12).sum(axis=2), edges)
    sound = np.zeros((len(clusters), SOUND_COLUMNS))
    if material.levels is not None:
        levels = span_means(material.levels.values, edges)
        sound = np.column_stack([2 * (levels - np.median(levels, axis=0)), np.ones(len(clusters))])
    columns = [_form(edges_s, clusters, similarities), 2 * span_means(keyed, edges), opening, closing]
    sections = np.hstack([*columns, 3 * (change - change.mean(axis=0)), sound])
    kin = np.exp(_KIN_SHARPNESS * np.minimum(similarities, _CLOSEST_KIN)) * np.diff(edges_s)
    return {"sections": sections.astype(np.float32), "kin": (kin / kin.sum(axis=1, keepdims=True)).astype(np.float32)}


def _chances(material: Material, edges_s: Array, clusters: Array, similarities: Array) -> Array:
    assert material.functions
    (logits,) = shipped(MODEL)(**describe(material, edges_s, clusters, similarities))
    by_frames = span_means(softmax(material.functions.values, axis=1), edges_s * material.functions.rate_hz)
    votes = (1 - _FRAMES_SHARE) * log_softmax(logits, axis=1) + _FRAMES_SHARE * np.log(by_frames + 1e-6)
    if material.returns:
        votes = np.log(softmax(votes, axis=1) + _DOUBT)
        votes[:, _CHORUS] += material.returns.chorus_odds(edges_s)
    return softmax(votes + _LEANING, axis=1)


def functions(
    material: Material, sounds: Sequence[Span], edges_s: Array, clusters: Array, similarities: Array
) -> list[str]:
    """One of ``FUNCTIONS`` for each section, and one for each letter.

    A repeat differs only if it opens or ends a sound, or if nobody sings in it. Silence and speech are not found here.
    """
    names, seconds = np.full(len(clusters), -1), np.zeros((len(clusters), len(FUNCTIONS) - len(NOT_MUSIC)))
    for start_s, end_s in sounds:
        at = slice(*np.searchsorted(edges_s[:-1], [start_s, end_s]))
        own_s = np.append(edges_s[at], end_s)
        seconds[at] = _chances(material, own_s, clusters[at], similarities[at, at]) * np.diff(own_s)[:, None]
        if material.returns:
            names[at][material.returns.are_unsung(own_s)] = _INSTRUMENTAL
        for place, name in ((at.start, _INTRO), (at.stop - 1, _OUTRO)):
            names[place] = name if seconds[place].argmax() == name or names[place] == _INSTRUMENTAL else names[place]
    for letter in np.unique(clusters):
        members = (clusters == letter) & (names < 0)
        names[members] = seconds[members].sum(axis=0).argmax()
    if material.returns and _CHORUS not in names:
        is_frequent = np.bincount(clusters)[clusters] > 2  # an AABA song's bridge returns with its words too, but once
        refrain = material.returns.refrain(edges_s, clusters, (names == _VERSE) | (names == _BRIDGE) & is_frequent)
        if np.sum(names[~refrain] == _VERSE) > 1:
            names[refrain] = _CHORUS
    return [FUNCTIONS[name] for name in names]
