"""What performers change in a score: its timing, and the notes and rhythm of its tune."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from descriptors.frames import Array
from descriptors.scores import Part, Song

_GRID_HZ = 10
_MAJOR = np.array([0, 2, 4, 5, 7, 9, 11])


def scale_of(song: Song) -> Array:
    """The seven pitch classes of the major scale that holds most of the notes, from its tonic."""
    notes = np.concatenate([part.notes for part in song.all_parts if not part.is_drum])
    held_s = np.bincount(notes[:, 2].astype(int) % 12, np.minimum(notes[:, 1] - notes[:, 0], 2), 12)
    scales = (_MAJOR + np.arange(12)[:, None]) % 12
    return scales[(held_s[scales] @ [1.2, 1, 1.1, 1, 1.1, 1, 1]).argmax()]


def _drift(times_s: Array, scale_s: float, rng: np.random.Generator) -> Array:
    """Noise of unit deviation that changes over about ``scale_s``."""
    noise = gaussian_filter1d(rng.standard_normal(int(times_s.max() * _GRID_HZ) + 200), scale_s * _GRID_HZ)
    return np.interp(times_s * _GRID_HZ, np.arange(len(noise)), noise / noise.std())


def rephrased(song: Song, freedom: float, rng: np.random.Generator) -> Song:
    """The tune early or late, with notes left out, ornamented or moved along the scale. ``freedom`` is from 0 to 1."""
    assert song.melody
    notes, scale = song.melody.notes.copy(), np.flatnonzero(np.isin(np.arange(128) % 12, scale_of(song)))
    late = 0.2 * _drift(notes[:, 0], 0.7, rng) + rng.normal(0, 0.04, len(notes))
    notes[:, :2] = np.maximum(notes[:, :2] + (freedom * rng.uniform(0.3, 1) * late)[:, None], 0)
    lengths_s = notes[:, 1] - notes[:, 0]
    turns = notes[(lengths_s > 0.35) & (rng.random(len(notes)) < 0.5 * freedom)]
    turns[:, 0] += (turns[:, 1] - turns[:, 0]) * rng.uniform(0.4, 0.8, len(turns))
    improvised = _drift(notes[:, 0], 1.0, rng) > 2.2 - 1.3 * freedom
    moved = np.concatenate([improvised | (rng.random(len(notes)) < 0.2 * freedom), np.ones(len(turns), bool)])
    kept = np.concatenate([rng.random(len(notes)) > 0.12 * freedom, np.ones(len(turns), bool)])
    notes = np.concatenate([notes, turns])
    degrees = np.searchsorted(scale, notes[moved, 2]) + rng.choice([-2, -1, -1, 1, 1, 2], moved.sum())
    notes[moved, 2] = scale[degrees.clip(0, len(scale) - 1)]
    notes = notes[kept][np.argsort(notes[kept, 0], kind="stable")]
    notes[:-1, 1] = np.minimum(notes[:-1, 1], notes[1:, 0])
    return replace(song, melody=replace(song.melody, notes=notes[notes[:, 1] - notes[:, 0] > 0.04]))


def with_rubato(song: Song, speed: float, rubato: float, rng: np.random.Generator) -> tuple[Song, Array]:
    """The song at a wavering tempo and with fermatas, and ``(steps, 2)`` seconds of score and performance."""
    assert song.melody
    score_s = np.arange(int(song.duration_s * _GRID_HZ) + 2) / _GRID_HZ
    slowness = np.exp(rubato * (0.12 * _drift(score_s, 1.5, rng) + 0.05 * _drift(score_s, 0.3, rng))) / speed
    starts_s = song.melody.notes[:, 0]
    gaps_s = np.diff(starts_s)
    for at in np.flatnonzero((gaps_s > 2.5 * np.median(gaps_s)) & (rng.random(len(gaps_s)) < 0.4 * rubato)):
        slowness[int(starts_s[at] * _GRID_HZ) + 1 :][:4] += rng.uniform(0.5, 3)
    played_s = (np.cumsum(slowness) - slowness[0]) / _GRID_HZ

    def played(part: Part) -> Part:
        return replace(
            part, notes=np.column_stack([np.interp(part.notes[:, :2], score_s, played_s), part.notes[:, 2:]])
        )

    return Song(tuple(map(played, song.parts)), played(song.melody)), np.column_stack([score_s, played_s])
