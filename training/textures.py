"""New accompaniments for a song's tune: four-part chords, broken chords, or the band's notes for two hands."""

from collections.abc import Callable

import numpy as np

from descriptors.frames import Array
from descriptors.notes import harmony_and_bass, piano_roll, pitch_classes
from descriptors.scores import Song
from training.liberties import scale_of

_RATE_HZ = 10
_STOCK_DEGREES, _STOCK_PRIORS = np.array([0, 3, 4, 5, 1]), np.array([1.15, 1.0, 1.05, 0.8, 0.75])  # I IV V vi ii


class Chords:
    """The chord at each moment: the band's, or with ``stock`` the common triad that fits the tune, as in a hymn."""

    def __init__(self, song: Song, rng: np.random.Generator, *, stock: bool) -> None:
        assert song.melody
        count, scale = int(song.duration_s * _RATE_HZ) + 2, scale_of(song)
        self._harmony, self._bass = harmony_and_bass(song, count, _RATE_HZ)
        if stock:
            triads = np.eye(12)[scale[(_STOCK_DEGREES[:, None] + [0, 2, 4]) % 7]]
            tune = pitch_classes(piano_roll(song.melody.notes, count, _RATE_HZ)) + 0.2 * self._harmony
            edges = np.unique(np.append(0, song.melody.notes[:: rng.integers(1, 4), 0] * _RATE_HZ).astype(int))
            edges = edges[edges < count]
            chosen = (np.add.reduceat(tune, edges) @ triads.sum(axis=1).T * _STOCK_PRIORS).argmax(axis=1)
            frames = triads[np.repeat(chosen, np.diff(edges, append=count))]
            self._harmony, self._bass = frames.sum(axis=1), frames[:, 0]

    def at(self, time_s: float) -> tuple[int, Array]:
        """The bass note from E2 up, and all pitches of the chord."""
        frame = min(int(time_s * _RATE_HZ) + 2, len(self._harmony) - 1)
        order = np.argsort(-self._harmony[frame], kind="stable")
        classes = order[: 4 if self._harmony[frame, order[3]] > 0.7 else 3]
        root = self._bass[frame].argmax() if self._bass[frame].max() > 0.3 else order[0]
        return 40 + (int(root) - 40) % 12, np.sort((classes + 12 * np.arange(10)[:, None]).ravel())


Texture = Callable[[Song, Chords, np.random.Generator], list[Array]]
"""Gives the notes of each voice. All lie below the tune."""


def _tune_at(song: Song, times_s: Array) -> Array:
    assert song.melody
    notes = song.melody.notes
    return notes[np.maximum(np.searchsorted(notes[:, 0], times_s + 0.1) - 1, 0), 2]


def _pulses(times_s: Array, least_s: float) -> Array:
    kept = [-1.0]
    for time_s in np.sort(times_s).tolist():
        if time_s - kept[-1] >= least_s:
            kept.append(time_s)
    return np.array(kept[1:])


def chorale(song: Song, chords: Chords, rng: np.random.Generator) -> list[Array]:
    """Alto, tenor and bass, which move with the tune."""
    assert song.melody
    starts_s, rows, opened = _pulses(song.melody.notes[:, 0], rng.uniform(0.05, 0.5)), [], rng.random()
    ends_s = np.minimum(np.append(starts_s[1:], starts_s[-1] + 1), starts_s + 3)
    for start_s, end_s, top in zip(starts_s, ends_s, _tune_at(song, starts_s), strict=True):
        bass, chord = chords.at(start_s)
        below = chord[chord <= top - 3][::-1]
        alto, tenor = below[[0, 1]] if rng.random() > opened else below[[rng.integers(2), rng.integers(2, 4)]]
        bass += 12 * (bass + 12 < min(tenor, 58) and rng.random() < 0.6)
        rows.append([[start_s, end_s, pitch, 0] for pitch in (alto, tenor, bass)])
    return list(np.array(rows).swapaxes(0, 1))


def broken(song: Song, chords: Chords, rng: np.random.Generator) -> list[Array]:
    """A bass note, and then the chord in the band's rhythm: note by note or struck, ringing until the next bass."""
    onsets_s = np.concatenate([part.notes[:, 0] for part in song.all_parts])
    starts_s, upper, lower = _pulses(onsets_s, rng.uniform(0.17, 0.5)), [], []
    struck, bar, pattern = rng.random() < 0.4, int(rng.choice([2, 3, 4, 4, 8])), rng.integers(4, size=8)
    root, step = -1, 0
    for start_s, top in zip(starts_s, _tune_at(song, starts_s), strict=True):
        bass, chord = chords.at(start_s)
        below = chord[chord <= top - 2][::-1][:4]
        step = 0 if bass != root else (step + 1) % bar
        if not step:
            root = bass
            lower.append([start_s, start_s + 3, bass, 0])
        pitches = below[:3] if struck or (not step and rng.random() < 0.3) else below[pattern[step : step + 1]][:step]
        upper += [[start_s + 0.012 * at, start_s + 1.5, pitch, 0] for at, pitch in enumerate(pitches[::-1])]
    voices = [np.array(one, float).reshape(-1, 4) for one in (upper, lower)]
    changes_s = np.append(voices[1][:, 0], np.inf)
    for notes in voices:
        notes[:, 1] = np.minimum(notes[:, 1], changes_s[np.searchsorted(changes_s, notes[:, 0] + 0.06)])
    return voices


def reduction(song: Song, _: Chords, rng: np.random.Generator) -> list[Array]:
    """The bass and up to two other parts, moved by octaves to below the tune. Fills may rise above it."""
    pitched = [part.notes for part in song.parts if not part.is_drum and part.program < 112 and len(part.notes)]
    pitched.sort(key=lambda notes: np.median(notes[:, 2]))
    voices = [
        notes.copy() for notes in (*(pitched[1:][at] for at in rng.permutation(len(pitched[1:]))[:2]), *pitched[:1])
    ]
    for notes in voices:
        over = np.maximum(notes[:, 2] - _tune_at(song, notes[:, 0]) + 1, 0) * (rng.random(len(notes)) > 0.03)
        notes[:, 2] += 12 * ((notes[:, 2] < 33) - np.ceil(over / 12))
    return voices
