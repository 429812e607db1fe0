"""MIDI files as parts with notes in seconds, and the pitch activations those notes imply."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import symusic
from scipy.ndimage import gaussian_filter1d

from descriptors.frames import Array

_MELODY_NAME = re.compile(r"melod|vocal|voice|vox|\bvoc|sing|canto|gesang", re.IGNORECASE)
_BACKING_NAME = re.compile(r"back|harm|choir|bg|bk|counter|2", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Part:
    name: str
    program: int
    is_drum: bool
    volume: int
    notes: Array  # (count, 4): start_s, end_s, MIDI pitch, velocity; in order of start


@dataclass(frozen=True, eq=False)
class Song:
    parts: tuple[Part, ...]
    melody: Part | None  # named by the file's author, or else the most singable part; not in ``parts``

    @property
    def duration_s(self) -> float:
        return max(float(part.notes[:, 1].max(initial=0)) for part in self.parts)

    def excerpt(self, start_s: float, duration_s: float, *, speed: float = 1.0, semitones: int = 0) -> "Song":
        """``duration_s`` of playing time from ``start_s``, played faster or transposed."""

        def cut(part: Part) -> Part:
            notes = part.notes.copy()
            notes[:, :2] = np.clip((notes[:, :2] - start_s) / speed, 0, duration_s)
            notes[:, 2] = np.clip(notes[:, 2] + (0 if part.is_drum else semitones), 0, 127)
            return replace(part, notes=notes[notes[:, 1] > notes[:, 0]])

        return Song(tuple(map(cut, self.parts)), self.melody and cut(self.melody))


def read_song(path: Path) -> Song | None:
    """None for a file that does not parse or has no accompaniment."""
    try:
        score: Any = symusic.Score(path, ttype="second")
    except (RuntimeError, ValueError):
        return None
    parts = [_part(track) for track in score.tracks if len(track.notes)]
    melody = max(parts, key=_singability, default=None)
    if melody is None or len(parts) < 2:
        return None
    if _singability(melody) <= 0:
        return Song(tuple(parts), None)
    backing = tuple(part for part in parts if part is not melody)
    return Song(backing, replace(melody, notes=_top_line(melody.notes)))


def _part(track: Any) -> Part:
    columns = track.notes.numpy()
    start_s = columns["time"].astype(float)
    end_s = start_s + np.clip(columns["duration"], 0.03, 12)
    pedals, controls = track.pedals.numpy(), track.controls.numpy()
    if len(pedals["time"]):
        last = np.searchsorted(pedals["time"], end_s) - 1
        lifted_s = (pedals["time"] + pedals["duration"])[last]
        end_s = np.where((last >= 0) & (end_s < lifted_s), np.minimum(lifted_s, end_s + 2), end_s)
    volumes = controls["value"][controls["number"] == 7]
    notes = np.stack([start_s, end_s, columns["pitch"], columns["velocity"]], axis=1)
    volume = max(int(np.median(volumes)), 40) if len(volumes) else 100
    return Part(track.name, track.program, track.is_drum, volume, notes[np.argsort(start_s, kind="stable")])


def _top_line(notes: Array) -> Array:
    """One note at a time: the highest of each chord, cut where the next begins."""
    chord = np.cumsum(np.diff(notes[:, 0], prepend=-1) > 0.04)
    order = np.lexsort((-notes[:, 2], chord))
    line = notes[order][np.diff(chord[order], prepend=0) > 0]
    line[:-1, 1] = np.minimum(line[:-1, 1], line[1:, 0])
    return line


@lru_cache(64)
def _singability(part: Part) -> float:
    if part.is_drum or len(part.notes) < 50 or 32 <= part.program < 40:
        return 0.0
    line = _top_line(part.notes)
    pitch, steps = line[:, 2], np.abs(np.diff(line[:, 2]))
    if len(line) < 40 or np.median(pitch) < 50 or pitch.std() < 1:
        return 0.0
    named = bool(_MELODY_NAME.search(part.name)) and not _BACKING_NAME.search(part.name)
    single = (len(line) / len(part.notes)) ** 2
    stepwise = np.mean((steps > 0) & (steps <= 4)) + 0.3 * np.mean(steps == 0)
    seconds_active = len(np.unique(line[:, 0] // 2)) * 2
    paced = 1.0 if 0.15 < np.median(np.diff(line[:, 0])) < 0.7 else 0.4
    loud = np.sqrt(part.volume * line[:, 3].mean()) / 100
    return float(single * stepwise * seconds_active * paced * loud * (10 if named else 1))


def piano_roll(notes: Array, count: int, rate_hz: float) -> Array:
    """``(count, 128)``: 1 where a pitch sounds at a frame's centre."""
    roll = np.zeros((count, 128), np.float32)
    roll[_sounding(notes, count, rate_hz)] = 1
    return roll


def _sounding(notes: Array, count: int, rate_hz: float) -> tuple[Array, Array]:
    """The frame and the pitch of every cell that a note covers."""
    first, end = np.clip(np.ceil(notes[:, :2] * rate_hz).astype(int), 0, count).T
    lengths = end - first
    frames = np.arange(lengths.sum()) + np.repeat(first - np.cumsum(lengths) + lengths, lengths)
    return frames, np.repeat(notes[:, 2].astype(int), lengths)


def second_line(song: Song) -> Array:
    """The notes of the accompaniment's most singable part: what a listener follows while the melody rests."""
    part = max(song.parts, key=_singability)
    return _top_line(part.notes) if _singability(part) > 0 else np.zeros((0, 4))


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
