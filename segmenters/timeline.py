"""A track's beats, bars, key and chords, in the form that a structure has them."""

from collections.abc import Sequence

import numpy as np

from descriptors import chords
from descriptors.features import Features
from descriptors.frames import Array
from segmenters.beats import beat_edges_s, downbeats_s, on_grid
from segmenters.proposal import Options
from segmenters.sections import NOT_MUSIC, Section
from segmenters.structure import Chord, Timeline
from segmenters.thumbnails import preview


def _is_music(times_s: Array, sections: Sequence[Section]) -> Array:
    flags = np.array([section.label not in NOT_MUSIC for section in sections])
    return flags[np.searchsorted([section.end_s for section in sections[:-1]], times_s, "right")]


def _key_and_chords(
    features: Features, options: Options, sections: Sequence[Section]
) -> tuple[str | None, tuple[Chord, ...] | None]:
    """Chords change on beats, or where there are none on a grid of about their length."""
    edges_s = beat_edges_s(features, options).round(3)
    pitch, lengths_s = on_grid(features.pitch.stacked, edges_s), np.diff(edges_s)
    is_music = _is_music(edges_s[:-1] + lengths_s / 2, sections)
    triads = chords.triads(pitch * is_music[:, None, None], lengths_s)
    key = chords.key(pitch[is_music], triads[is_music], lengths_s[is_music])
    if key is None:
        return None, None
    firsts = np.flatnonzero(np.diff(triads, prepend=-1))
    spans = zip(edges_s[firsts].tolist(), edges_s[[*firsts[1:], -1]].tolist(), triads[firsts], strict=True)
    return chords.key_name(key), tuple(Chord(a, b, chords.triad_name(triad, key)) for a, b, triad in spans)


def timeline(features: Features, options: Options, sections: Sequence[Section]) -> Timeline:
    """Silence and talk have neither beats nor chords."""
    key, found = _key_and_chords(features, options, sections)
    beats_s, ones_s = (
        times_s[_is_music(times_s + 0.1, sections)].round(3)
        for times_s in (beat_edges_s(features, options)[1:-1], downbeats_s(features, options))
    )
    if len(ones_s) < 3:
        return Timeline(key=key, chords=found, preview_s=preview(sections, ()))
    return Timeline(
        tempo_bpm=round(60 / float(np.median(np.diff(beats_s))), 2),
        beats_per_bar=int(np.bincount(np.diff(np.searchsorted(beats_s, ones_s))).argmax()),
        beats_s=tuple(beats_s.tolist()),
        downbeats_s=tuple(ones_s.tolist()),
        key=key,
        chords=found,
        preview_s=preview(sections, ones_s.tolist()),
    )
