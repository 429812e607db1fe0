"""Silence at a track's ends and within it: finding it, cutting it short, and segmenting the sounds between.

Methods judge a track against its own average, which silence would skew. Each sound gets a proposal of its own, since
two songs in one file are not one form.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy import ndimage

from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array, Frames
from segmenters.beats import on_downbeats
from segmenters.proposal import Cut, Options, Proposal
from segmenters.structure import Merge, Span, Structure

# Chosen on the Beatles set. Music enters abruptly but fades out, so the two thresholds differ.
_ONSET_DB, _FADE_DB = -30.0, -41.0
_SHORTEST_SILENCE_S = (0.15, 0.5)
SHORTEST_GAP_S = 5.0  # a rest within a song is shorter
_STEADY_S, _STEADY_DB = 10.0, 3.0  # hiss and hum may lie above a fade's end, but unlike music they hold one level
_SHORTEST_ISLAND_S = 2.5  # a sound this short beside a gap is a click or a cough


def sounding_span(loudness_db: Frames, duration_s: float) -> Span | None:
    """From the first sound to the last; None if there is none."""
    steady_db = ndimage.uniform_filter1d(loudness_db.values, 5)
    loud, audible = np.flatnonzero(steady_db > _ONSET_DB), np.flatnonzero(steady_db > _FADE_DB)
    if not len(loud):
        return None
    start_s, end_s = (round(float(frame / loudness_db.rate_hz), 3) for frame in (loud[0], audible[-1] + 1))
    return (
        start_s if start_s >= _SHORTEST_SILENCE_S[0] else 0.0,
        end_s if duration_s - end_s >= _SHORTEST_SILENCE_S[1] else duration_s,
    )


def _is_quiet(loudness_db: Frames) -> Array:
    level_db = ndimage.median_filter(loudness_db.values, round(loudness_db.rate_hz / 2) | 1)  # passes over clicks
    width = round(_STEADY_S * loudness_db.rate_hz) | 1
    top_db, bottom_db = ndimage.maximum_filter1d(level_db, width), ndimage.minimum_filter1d(level_db, width)
    is_steady = (top_db < _ONSET_DB) & (top_db - bottom_db < _STEADY_DB)
    return (level_db < _FADE_DB) | ndimage.maximum_filter1d(is_steady, width)


def between_gaps(loudness_db: Frames, ends: Span) -> list[Span]:
    """The parts of :func:`sounding_span` that long silences leave, in order of time."""
    changes = np.flatnonzero(np.diff(_is_quiet(loudness_db), prepend=False, append=False))
    quiet_s = (changes / loudness_db.rate_hz).round(3).reshape(-1, 2).clip(*ends)
    gaps_s = quiet_s[quiet_s[:, 1] - quiet_s[:, 0] >= SHORTEST_GAP_S]
    spans = np.concatenate([ends[:1], gaps_s.ravel(), ends[1:]]).reshape(-1, 2).tolist()
    return [(start_s, end_s) for start_s, end_s in spans if end_s - start_s >= _SHORTEST_ISLAND_S] or [ends]


T = TypeVar("T")


@dataclass(frozen=True)
class Shortening:
    cuts_s: tuple[tuple[int, int], ...]  # whole seconds, which fall between the frames of every descriptor

    @classmethod
    def between(cls, sounds: list[Span]) -> "Shortening":
        """A second or two of each gap is left."""
        return cls(
            tuple((math.ceil(before[1] + 0.5), math.floor(after[0] - 0.5)) for before, after in pairwise(sounds))
        )

    def time_s(self, time_s: float) -> float:
        """From the track's time to the shortened one's."""
        return round(time_s - sum(min(max(time_s - start_s, 0), end_s - start_s) for start_s, end_s in self.cuts_s), 6)

    def _restored_s(self, time_s: float) -> float:
        for start_s, end_s in self.cuts_s:
            time_s += end_s - start_s if time_s > start_s else 0
        return round(time_s, 6)

    def _frames(self, frames: Frames) -> Frames:
        rows = np.concatenate([np.arange(*(round(at_s * frames.rate_hz) for at_s in cut)) for cut in self.cuts_s])
        return Frames(np.delete(frames.values, rows[rows < len(frames)], axis=0), frames.rate_hz)

    def _within(self, holder: Any) -> Any:
        return replace(
            holder, **{key: self._frames(value) for key, value in vars(holder).items() if isinstance(value, Frames)}
        )

    def features(self, features: Features) -> Features:
        """What follows from the spectra and the pitch is computed again."""
        short = copy.copy(features)
        for name in vars(features).keys() & vars(Features).keys():
            delattr(short, name)
        short.duration_s = self.time_s(features.duration_s)
        short.spectra, short.pitch = self._within(features.spectra), self._within(features.pitch)
        if features.samples is not None:
            pieces = np.split(features.samples, [at_s * RATE_HZ for cut in self.cuts_s for at_s in cut])
            short.samples = np.concatenate(pieces[::2])
        return short

    def restored(self, structure: Structure) -> Structure:
        """A structure of the shortened track, in the track's own time."""

        def moved(item: T) -> T:
            times_s = {key: self._restored_s(value) for key, value in vars(item).items() if key.endswith("_s")}
            return replace(item, **times_s)  # type: ignore[type-var]

        first, second = (
            (self._restored_s(start_s), self._restored_s(end_s)) for start_s, end_s in structure.thumbnails
        )
        return replace(
            structure,
            duration_s=self._restored_s(structure.duration_s),
            sections=tuple(map(moved, structure.sections)),
            levels=tuple(tuple(map(moved, level)) for level in structure.levels),
            thumbnails=(first, second),
            dendrogram=tuple(map(moved, structure.dendrogram)),
        )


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
    return Cut(boundaries_s, np.concatenate([clusters * len(cuts) + run for run, clusters in enumerate(own)]))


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
