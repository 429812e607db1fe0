"""A track's beats, bars, key and chords, in the form that a structure has them."""

from collections.abc import Sequence

import numpy as np

from descriptors import chords
from descriptors.features import Features
from descriptors.frames import Array
from segmenters.beats import beat_edges_s, on_grid
from segmenters.sections import NOT_MUSIC, Section
from segmenters.structure import Chord, Timeline
from segmenters.thumbnails import preview

_EARLY_S, _FEWEST_BARS = 0.1, 2  # the first beat may be placed just before its sound


def _is_music(times_s: Array, sections: Sequence[Section]) -> Array:
    flags = np.array([section.label not in NOT_MUSIC for section in sections])
    return flags[np.searchsorted([section.end_s for section in sections[:-1]], times_s, "right")]


def _key_and_chords(features: Features, sections: Sequence[Section]) -> tuple[str | None, tuple[Chord, ...] | None]:
    """Chords change on beats, or where there are none on a grid of about their length."""
    edges_s = beat_edges_s(features).round(3)
    pitch, lengths_s = on_grid(features.pitch.stacked, edges_s), np.diff(edges_s)
    is_music = _is_music(edges_s[:-1] + lengths_s / 2, sections)
    triads = chords.triads(pitch * is_music[:, None, None], lengths_s)
    key = chords.key(pitch[is_music], triads[is_music], lengths_s[is_music])
    if key is None:
        return None, None
    firsts = np.flatnonzero(np.diff(triads, prepend=-1))
    spans = zip(edges_s[firsts].tolist(), edges_s[[*firsts[1:], -1]].tolist(), triads[firsts], strict=True)
    return chords.key_name(key), tuple(Chord(a, b, chords.triad_name(triad, key)) for a, b, triad in spans)


def _tempo_bpm(beats_s: Array) -> float:
    """The mean of the intervals near the usual one: a single interval is only as exact as a frame."""
    intervals_s = np.diff(beats_s)
    usual_s = np.sort(intervals_s)[len(intervals_s) // 2]
    return round(60 / float(intervals_s[np.abs(intervals_s / usual_s - 1) < 0.15].mean()), 2)


def timeline(features: Features, sections: Sequence[Section]) -> Timeline:
    """Silence and talk have neither beats nor chords."""
    key, found = _key_and_chords(features, sections)
    beats = features.beats[features.beats.is_felt & _is_music(features.beats.times_s + _EARLY_S, sections)]
    if beats.is_downbeat.sum() < _FEWEST_BARS:
        return Timeline(key=key, chords=found, preview_s=preview(sections, ()))
    return Timeline(
        tempo_bpm=_tempo_bpm(beats.times_s),
        beats_per_bar=int(np.bincount(np.diff(np.flatnonzero(beats.is_downbeat))).argmax()),
        beats_s=tuple(beats.times_s.tolist()),
        downbeats_s=tuple(beats.downbeats_s.tolist()),
        key=key,
        chords=found,
        preview_s=preview(sections, beats.downbeats_s.tolist()),
    )
