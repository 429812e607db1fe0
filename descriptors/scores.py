"""A score as parts with notes in seconds, and the choice of the part that is the melody."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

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
        return max(float(part.notes[:, 1].max(initial=0)) for part in self.parts or self.all_parts)

    @property
    def all_parts(self) -> tuple[Part, ...]:
        return (*self.parts, self.melody) if self.melody else self.parts

    def excerpt(self, start_s: float, duration_s: float, *, speed: float = 1.0, semitones: int = 0) -> "Song":
        """``duration_s`` of playing time from ``start_s``, played faster or transposed."""

        def cut(part: Part) -> Part:
            notes = part.notes.copy()
            notes[:, :2] = np.clip((notes[:, :2] - start_s) / speed, 0, duration_s)
            notes[:, 2] = np.clip(notes[:, 2] + (0 if part.is_drum else semitones), 0, 127)
            return replace(part, notes=notes[notes[:, 1] > notes[:, 0]])

        return Song(tuple(map(cut, self.parts)), self.melody and cut(self.melody))


def with_melody(parts: list[Part]) -> Song:
    """The most singable part becomes the melody. A band in which nothing sings has none."""
    melody = max(parts, key=singability)
    if singability(melody) <= 0:
        return Song(tuple(parts), None)
    return Song(tuple(part for part in parts if part is not melody), replace(melody, notes=top_line(melody.notes)))


def with_melody_or_top_line(parts: list[Part]) -> Song:
    """As :func:`with_melody`, but a piano piece or a short tune takes its highest line. One part must be pitched."""
    pitched = [part for part in parts if not part.is_drum]
    song = with_melody(parts)
    if song.melody and pitched[1:]:
        return song
    highest = max(pitched, key=lambda part: np.median(top_line(part.notes)[:, 2]))
    line = top_line(highest.notes)
    line = line[line[:, 2] >= np.quantile(line[:, 2], 0.75) - 12]  # not the left hand, while the right one rests
    is_tune = np.isin(highest.notes[:, 0] + 1j * highest.notes[:, 2], line[:, 0] + 1j * line[:, 2])
    rest = (replace(part, notes=part.notes[~is_tune]) if part is highest else part for part in parts)
    return Song(tuple(part for part in rest if len(part.notes)), replace(highest, notes=line))


def top_line(notes: Array) -> Array:
    """One note at a time: the highest of each chord, cut where the next begins."""
    chord = np.cumsum(np.diff(notes[:, 0], prepend=-1) > 0.04)
    order = np.lexsort((-notes[:, 2], chord))
    line = notes[order][np.diff(chord[order], prepend=0) > 0]
    line[:-1, 1] = np.minimum(line[:-1, 1], line[1:, 0])
    return line


@lru_cache(64)
def singability(part: Part) -> float:
    """How much a part is like a sung melody: one note at a time, mostly in steps, long, loud and named so."""
    if part.is_drum or len(part.notes) < 50 or 32 <= part.program < 40:
        return 0.0
    line = top_line(part.notes)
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


def second_line(song: Song) -> Array:
    """The notes of the accompaniment's most singable part: what a listener follows while the melody rests."""
    part = max(song.parts, key=singability, default=None)
    return top_line(part.notes) if part and singability(part) > 0 else np.zeros((0, 4))
