"""Chord symbols by template matching."""

import numpy as np

from descriptors.frames import Array, unit_rows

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
