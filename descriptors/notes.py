"""The pitch activations that a score's notes imply, in place of those that the pitch model hears in audio."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from descriptors.frames import Array, Frames, ranges
from descriptors.pitch import MELODY_SEMITONES, Pitch
from descriptors.scores import Song, second_line
from descriptors.sequences import WRITTEN
from descriptors.spectra import BINS_PER_SEMITONE, LOWEST_MIDI

_RATE_HZ = 10
_HELD_S = 0.15  # a singer holds a note until the next
_SECOND = 0.4  # the level of another line while the melody rests, in case that is the tune; chosen on the scores set


def piano_roll(notes: Array, count: int, rate_hz: float) -> Array:
    """``(count, 128)``: 1 where a pitch sounds at a frame's centre."""
    roll = np.zeros((count, 128), np.float32)
    roll[_sounding(notes, count, rate_hz)] = 1
    return roll


def _sounding(notes: Array, count: int, rate_hz: float) -> tuple[Array, Array]:
    """The frame and the pitch of every cell that a note covers."""
    first, end = np.clip(np.ceil(notes[:, :2] * rate_hz).astype(int), 0, count).T
    owners, frames = ranges(first, end - first)
    return frames, notes[owners, 2].astype(int)


def pitch_classes(roll: Array) -> Array:
    return roll @ np.eye(12, dtype=np.float32)[np.arange(128) % 12]


def harmony_and_bass(song: Song, count: int, rate_hz: float) -> tuple[Array, Array]:
    """Two ``(count, 12)`` arrays in [0, 1], from the accompaniment alone.

    Harmony is smoothed over about a beat, so a broken chord reads as the chord. Bass is the pitch
    class of the lowest note below middle C, and sums to less than 1 where there is none.
    """
    roll = np.zeros((count, 128), np.float32)
    for part in song.parts:
        if not part.is_drum and part.program < 112:
            ringing = part.notes + np.array([0, 0.1, 0, 0])
            roll[_sounding(ringing, count, rate_hz)] += part.volume / 100  # once for a cell that two notes cover
    harmony = gaussian_filter1d(np.sqrt(pitch_classes(roll)), 0.25 * rate_hz, axis=0)
    harmony /= np.maximum(harmony.max(axis=1, keepdims=True), 0.4)
    low = roll[:, :60] > 0
    lowest = low.argmax(axis=1)
    # A chord's low note that sounds while the bass player rests counts for less.
    weight = low.any(axis=1) * np.exp(-np.maximum(lowest - 40, 0) / 6)
    bass = gaussian_filter1d(np.eye(12)[lowest % 12] * weight[:, None], 0.12 * rate_hz, axis=0)
    return harmony, (bass / np.maximum(bass.sum(axis=1, keepdims=True), 0.02)).astype(np.float32)


def pitch_of(song: Song, duration_s: float) -> Pitch:
    count = int(duration_s * _RATE_HZ) + 1
    line = song.melody.notes.copy() if song.melody else np.zeros((0, 4))
    line[:, 1] = np.minimum(line[:, 1] + _HELD_S, np.append(line[1:, 0], np.inf)[: len(line)])
    roll = WRITTEN * piano_roll(line, 2 * count - 1, 2 * _RATE_HZ)
    roll += _SECOND * piano_roll(second_line(song), len(roll), 2 * _RATE_HZ) * ~roll.any(axis=1, keepdims=True)
    salience = np.zeros((len(roll), MELODY_SEMITONES * BINS_PER_SEMITONE), np.float32)
    salience[:, 1::BINS_PER_SEMITONE] = roll[:, LOWEST_MIDI:][:, :MELODY_SEMITONES]
    harmony, bass = (Frames(values, _RATE_HZ) for values in harmony_and_bass(song, count, _RATE_HZ))
    melody = Frames(pitch_classes(roll), 2 * _RATE_HZ).at_rate(_RATE_HZ)
    return Pitch(harmony, bass, melody, Frames(salience, 2 * _RATE_HZ))
