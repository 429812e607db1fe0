"""Silence and talk at a track's ends and within it: finding them, cutting them short, and segmenting the music between.

Methods judge a track against its own average, which silence or talk would skew. Each stretch of music gets a proposal
of its own, since two songs in one file are not one form.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy import ndimage

from descriptors import singing
from descriptors.beats import TALK
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array, Frames, Trace
from descriptors.viterbi import best_path
from segmenters.beats import nearest_downbeats_s, on_downbeats
from segmenters.proposal import Cut, Options, Proposal, matrix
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


# Log-odds count up to the first of these, and a change between talk and music costs so many seconds of them.
_SURE_TALK, _TALK_CHANGE_S, _TALK_RATE_HZ = 3.0, 2.5, 4.0
_TALK_EDGE_S = 1.0  # how unsure its edges are


def talks(features: Features, sounds: Sequence[Span]) -> list[Span]:
    """The parts of ``sounds`` in which somebody talks, without music."""
    odds, spans = Frames(features.pulse.values[:, TALK].clip(-_SURE_TALK, _SURE_TALK), features.pulse.rate_hz), []
    for start_s, end_s in sounds if features.constellation is not None else ():  # a score has none
        scores = np.outer(odds.between(start_s, end_s).at_rate(_TALK_RATE_HZ).values, [0, 1])
        is_talk = best_path(scores, change_cost=_SURE_TALK * _TALK_CHANGE_S * _TALK_RATE_HZ) == 1
        changes = np.flatnonzero(np.diff(is_talk, prepend=False, append=False))
        times_s = nearest_downbeats_s((start_s + changes / _TALK_RATE_HZ).round(3), features.beats, _TALK_EDGE_S)
        times_s = np.select([changes == 0, changes == len(is_talk)], [start_s, end_s], times_s.clip(start_s, end_s))
        spans += [(first_s, last_s) for first_s, last_s in times_s.reshape(-1, 2).tolist() if first_s < last_s]
    return spans


def without(sounds: Sequence[Span], parts: Sequence[Span]) -> list[Span]:
    """Each of ``parts`` lies within one of ``sounds``."""
    edges_s = sorted(time_s for span in (*sounds, *parts) for time_s in span)
    return [(start_s, end_s) for start_s, end_s in zip(edges_s[::2], edges_s[1::2], strict=True) if start_s < end_s]


T = TypeVar("T")


@dataclass(frozen=True)
class Shortening:
    cuts_s: tuple[tuple[int, int], ...]  # whole seconds, which fall between the frames of every descriptor

    @classmethod
    def around(cls, sounds: list[Span], duration_s: float) -> "Shortening":
        """A second or two of each long gap is left."""
        gaps = pairwise([(0.0, -0.5), *sounds, (duration_s, duration_s)])
        long = ((before[1], after[0]) for before, after in gaps if after[0] - before[1] >= SHORTEST_GAP_S)
        return cls(tuple((math.ceil(start_s + 0.5), math.floor(end_s - 0.5)) for start_s, end_s in long))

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
        """What the networks found is kept. What follows from the spectra is computed again."""
        short = Features.__new__(Features)
        vars(short).update({name: value for name, value in vars(features).items() if name not in vars(Features)})
        short.duration_s = self.time_s(features.duration_s)
        short.spectra, short.pitch = self._within(features.spectra), self._within(features.pitch)
        short.pulse, beats = self._frames(features.pulse), features.beats
        kept = beats[np.searchsorted(np.ravel(self.cuts_s), beats.times_s, "right") % 2 == 0]
        short.beats = replace(kept, times_s=np.array([self.time_s(time_s) for time_s in kept.times_s.tolist()]))
        spans_s = np.reshape([0, *np.ravel(self.cuts_s), math.ceil(features.duration_s) + 1], (-1, 2)).tolist()
        short.singing = features.singing and singing.joined(
            [features.singing.between(*span_s) for span_s in spans_s], [self.time_s(start_s) for start_s, _ in spans_s]
        )
        if features.samples is not None:
            pieces = np.split(features.samples, [at_s * RATE_HZ for cut in self.cuts_s for at_s in cut])
            short.samples = np.concatenate(pieces[::2])
        return short

    def proposal(self, proposal: Proposal) -> Proposal:
        """From the track's time to the shortened one's."""

        def moved(cut: Cut) -> Cut:
            return Cut(np.array([self.time_s(time_s) for time_s in cut.boundaries_s]), cut.clusters)

        return Proposal(
            moved(proposal.flat), tuple(map(moved, proposal.levels)), proposal.finer and moved(proposal.finer)
        )

    def restored_trace(self, trace: Trace) -> Trace:
        times_s = np.array([self._restored_s(time_s) for time_s in trace.times_s.tolist()])
        return replace(trace, times_s=times_s, column_times_s=None if trace.column_times_s is None else times_s)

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
_MOST_JOINED_FRAMES = 4000  # SNF's five matrices of this size take 320 MB


def propose_for(sound: Span, propose: Propose, features: Features, options: Options) -> Proposal:
    if sound[1] - sound[0] < _SHORTEST_SOUND_S:
        return Proposal(Cut(np.zeros(0)))
    proposal = on_downbeats(propose(features, options), features.beats)
    return proposal if options.keeps_working else replace(proposal, working=())


def _joined(cuts: Sequence[Cut], starts_s: Sequence[int]) -> Cut:
    """A method's own clusters cannot be compared between its runs, so each run keeps its own."""
    edges_s = [np.append(0, cut.boundaries_s) + start_s for cut, start_s in zip(cuts, starts_s, strict=True)]
    boundaries_s = np.concatenate(edges_s)[1:]
    if all(cut.clusters is None for cut in cuts):
        return Cut(boundaries_s)
    own = [np.zeros(len(cut.boundaries_s) + 1, int) if cut.clusters is None else cut.clusters for cut in cuts]
    return Cut(boundaries_s, np.concatenate([clusters * len(cuts) + run for run, clusters in enumerate(own)]))


def _joined_working(parts: Sequence[Proposal], starts_s: Sequence[int]) -> Iterator[Trace]:
    """Curves follow each other. Matrices lie along one diagonal, since no run compares its frames with another's."""
    runs = [(part.working, start_s) for part, start_s in zip(parts, starts_s, strict=True) if part.working]
    for traces in zip(*(working for working, _ in runs), strict=True):
        times_s = np.concatenate([trace.times_s + start_s for trace, (_, start_s) in zip(traces, runs, strict=True)])
        values = [trace.values for trace in traces]
        if traces[0].column_times_s is None:
            yield replace(traces[0], values=np.concatenate(values), times_s=times_s)
        elif len(times_s) <= _MOST_JOINED_FRAMES:
            from scipy.linalg import block_diag

            yield matrix(block_diag(*values), times_s, traces[0].name)


def propose_apart(sounds: Sequence[Span], propose: Propose, features: Features, options: Options) -> Proposal:
    starts_s = [0, *(math.floor(start_s) for start_s, _ in sounds[1:])]
    last_s, parts = math.ceil(features.duration_s) + 1, []
    for sound, start_s in zip(sounds, starts_s, strict=True):
        end_s = last_s if sound is sounds[-1] else math.ceil(sound[1])
        parts.append(
            propose_for(sound, propose, Shortening(((0, start_s), (end_s, last_s))).features(features), options)
        )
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
        working=tuple(_joined_working(parts, starts_s)),
    )
