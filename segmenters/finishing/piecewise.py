"""One proposal for a track with long silences, from one for each of its sounds: two songs are not one form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from descriptors.features import Features
from segmenters.finishing.bars import on_downbeats
from segmenters.finishing.shortening import Shortening
from segmenters.proposal import Cut, Options, Proposal
from segmenters.structure import Merge, Span

Propose = Callable[[Features, Options], Proposal]
_SHORTEST_SOUND_S = 4.0
_FEWEST_BEATS = 4


def propose_for(sound: Span, propose: Propose, features: Features, options: Options) -> Proposal:
    if sound[1] - sound[0] < _SHORTEST_SOUND_S:
        return Proposal(Cut(np.zeros(0)))
    return on_downbeats(propose(features, options), features, options)


def _joined(cuts: Sequence[Cut], starts_s: Sequence[int]) -> Cut:
    """A method's own clusters cannot be compared between its runs, so each run keeps its own."""
    edges_s = [np.append(0, cut.boundaries_s) + start_s for cut, start_s in zip(cuts, starts_s, strict=True)]
    boundaries_s = np.concatenate(edges_s)[1:]
    if all(cut.clusters is None for cut in cuts):
        return Cut(boundaries_s)
    own = [np.zeros(len(cut.boundaries_s) + 1, int) if cut.clusters is None else cut.clusters for cut in cuts]
    return Cut(boundaries_s, np.concatenate([one * len(cuts) + run for run, one in enumerate(own)]))


def propose_apart(sounds: Sequence[Span], propose: Propose, features: Features, options: Options) -> Proposal:
    starts_s = [0, *(math.floor(start_s) for start_s, _ in sounds[1:])]
    last_s, parts = math.ceil(features.duration_s) + 1, []
    for sound, start_s in zip(sounds, starts_s, strict=True):
        end_s = last_s if sound is sounds[-1] else math.ceil(sound[1])
        beats_s = tuple(beat_s - start_s for beat_s in options.beats_s or () if start_s <= beat_s < end_s)
        own = replace(options, beats_s=beats_s if len(beats_s) >= _FEWEST_BEATS else None)
        parts.append(propose_for(sound, propose, Shortening(((0, start_s), (end_s, last_s))).features(features), own))
    depths = range(max(len(part.levels) for part in parts))
    levels = [[(part.levels or (part.flat,))[: depth + 1][-1] for part in parts] for depth in depths]
    merges = (
        Merge(merge.start_s + start_s, merge.split_s + start_s, merge.end_s + start_s, merge.strength)
        for part, start_s in zip(parts, starts_s, strict=True)
        for merge in part.dendrogram
    )
    has_finer = any(part.finer for part in parts)
    return Proposal(
        flat=_joined([part.flat for part in parts], starts_s),
        levels=tuple(_joined(level, starts_s) for level in levels),
        finer=_joined([part.finer or part.flat for part in parts], starts_s) if has_finer else None,
        dendrogram=tuple(merges),
    )
