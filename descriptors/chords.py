"""Chords by template matching, and the key that they imply (``training/key.py``)."""

from collections.abc import Sequence

import numpy as np

from descriptors.frames import PITCH_CLASSES, Array, centred, unit_rows
from descriptors.networks import WEIGHTS
from descriptors.viterbi import best_path

# Major, minor, augmented, diminished, seventh; a handicap keeps the rare kinds for clear cases.
_KINDS = (((0, 4, 7), 1.0), ((0, 3, 7), 1.0), ((0, 4, 8), 0.9), ((0, 3, 6), 0.9), ((0, 4, 7, 10), 0.93))
NO_CHORD = 12 * len(_KINDS)


def chords(harmony: Array) -> Array:
    """For ``(time, 12)`` activations: ``12 * kind + root`` in each frame, or ``NO_CHORD``."""
    templates = [
        np.roll(np.isin(np.arange(12), notes), root) * handicap / np.sqrt(len(notes))
        for notes, handicap in _KINDS
        for root in range(12)
    ]
    return np.where(harmony.max(axis=1) < 0.2, NO_CHORD, (unit_rows(harmony) @ np.array(templates).T).argmax(axis=1))


NO_TRIAD = 24
"""Triads and keys are numbered alike: the root from C, plus 12 for minor."""
# Chosen on three albums of the Beatles set. Scores are per second.
_BASS_SHARE, _MINOR_HANDICAP, _NO_TRIAD_SCORE, _CHANGE_COST, _FAMILIARITY = 0.3, 0.04, 0.6, 0.1, 0.04


def _in_all_keys(major: Sequence[float], minor: Sequence[float]) -> Array:
    return np.array([np.roll(np.array(notes, np.float32), root) for notes in (major, minor) for root in range(12)])


TRIADS = _in_all_keys(*([note in (0, third, 7) for note in range(12)] for third in (4, 3)))


def triads(pitch: Array, lengths_s: Array) -> Array:
    """For ``(beat, 3, 12)`` activations, each beat's triad. A second pass prefers those that the song uses most."""
    bass = pitch[:, 1] @ (0.1 * TRIADS + 0.9 * np.tile(np.eye(12), (2, 1))).T
    scores = unit_rows(pitch[:, 0], floor=0.5) @ unit_rows(TRIADS).T + _BASS_SHARE * bass
    scores[:, 12:] -= _MINOR_HANDICAP
    scores = np.column_stack([scores, np.full(len(scores), _NO_TRIAD_SCORE)])
    first = best_path(scores * lengths_s[:, None], change_cost=_CHANGE_COST)
    shares = np.append(np.bincount(first, lengths_s, NO_TRIAD + 1)[:-1] / lengths_s.sum(), 0.1)
    return best_path((scores + _FAMILIARITY * np.log(shares + 0.02)) * lengths_s[:, None], change_cost=_CHANGE_COST)


KEY_MODEL = WEIGHTS / "key.npy"
PROFILES = _in_all_keys(  # Krumhansl and Kessler 1982
    [6.35, 2.23, 3.48, 2.33, 4.38, 4.09, 2.52, 5.19, 2.39, 3.66, 2.29, 2.88],
    [6.33, 2.68, 3.52, 5.38, 2.60, 3.53, 2.54, 4.75, 3.98, 2.69, 3.34, 3.17],
)
_CHANNEL_WEIGHTS, _PROFILE_WEIGHT, _END_SHARE = (1, 0.3, 0.7), 2.0, 1 / 30
# Below these, a sound has no key: how well the best profile fits, and how much the notes change.
_LEAST_FIT, _LEAST_VARIATION = 0.4, 0.25


def key_inputs(sequence: Array, lengths: Array) -> Array:
    """``(12, 672)``, from each tonic: how long each triad sounds, which open and close, and which follows which."""
    shares = lengths / lengths.sum()
    ends = [np.diff(np.cumsum(shares[::step]).clip(max=_END_SHARE), prepend=0)[::step] / _END_SHARE for step in (1, -1)]
    whole, opening, closing = (np.bincount(sequence, weights, NO_TRIAD) for weights in (shares, *ends))
    changes = sequence[np.diff(sequence, prepend=-1) != 0]
    pairs = np.bincount(NO_TRIAD * changes[:-1] + changes[1:], minlength=NO_TRIAD**2) / len(changes)
    singles, pairs = (
        np.reshape([whole, np.sqrt(whole), opening, closing], (-1, 12)),
        np.sqrt(pairs).reshape(2, 12, 2, 12),
    )
    return np.array([np.append(np.roll(singles, -tonic, 1), np.roll(pairs, -tonic, (1, 3))) for tonic in range(12)])


def key(pitch: Array, sequence: Array, lengths_s: Array) -> int | None:
    """From each beat's activations and :func:`triads`. None for noise, drums or a drone."""
    if not (is_chord := sequence != NO_TRIAD).any() or np.sqrt(pitch.var(axis=0).sum()) < _LEAST_VARIATION:
        return None
    fits = centred(PROFILES) @ centred(_CHANNEL_WEIGHTS @ centred(np.average(pitch, 0, lengths_s)))
    odds = (np.load(KEY_MODEL) @ key_inputs(sequence[is_chord], lengths_s[is_chord]).T).ravel()
    return int(np.argmax(odds + _PROFILE_WEIGHT * fits)) if fits.max() >= _LEAST_FIT else None


_FLATS = ("C", "Db", "D", "Eb", "E", "F", "Gb", "G", "Ab", "A", "Bb", "B")


def _note_name(note: int, in_key: int) -> str:
    """The spelling that is nearest to the key on the line of fifths."""
    sharps = (7 * (in_key + 3 * (in_key // 12)) + 5 + in_key // 12) % 12 - 5 - in_key // 12  # in its signature
    return (PITCH_CLASSES if 7 * note % 12 - sharps <= 6 else _FLATS)[note % 12]


def key_name(number: int) -> str:
    return f"{_note_name(number, number)} {'minor' if number >= 12 else 'major'}"


def triad_name(number: int, in_key: int) -> str:
    return "N" if number == NO_TRIAD else f"{_note_name(number, in_key)}:{'min' if number >= 12 else 'maj'}"
