"""MIDI files as parts with notes in seconds; one of them the melody."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from descriptors.errors import InputError
from descriptors.frames import Array
from indexer.inputs.midi_events import tick_s, with_plain_header

SUFFIXES = (".mid", ".midi", ".kar", ".rmi")
LARGEST_BYTES = 16 << 20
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


def is_score(start: bytes) -> bool:
    """From a file's first twelve bytes."""
    return start.startswith(b"MThd") or (start.startswith(b"RIFF") and start[8:12] == b"RMID")


def read_parts(data: bytes, name: str) -> list[Part]:
    import symusic

    data = data[max(data.find(b"MThd"), 0) :]
    try:
        score: Any = symusic.Score.from_midi(with_plain_header(data), ttype="tick", sanitize_data=True)
        if fixed_s := tick_s(data):
            score.tempos = [symusic.Tempo(0, mspq=round(fixed_s * score.ticks_per_quarter * 1e6))]
        score = score.to("second")
        return [_part(track) for track in score.tracks if len(track.notes)]
    except (RuntimeError, ValueError, IndexError, MemoryError) as error:
        raise InputError(f"{name}: a damaged MIDI file") from error


def with_melody(parts: list[Part]) -> Song:
    """The most singable part becomes the melody. A band in which nothing sings has none."""
    melody = max(parts, key=singability)
    if singability(melody) <= 0:
        return Song(tuple(parts), None)
    return Song(tuple(part for part in parts if part is not melody), replace(melody, notes=top_line(melody.notes)))


def read_score(data: bytes, name: str) -> Song:
    """As :func:`with_melody`, but a piano piece or a short tune takes its highest line for the melody."""
    parts = read_parts(data, name)
    pitched = [part for part in parts if not part.is_drum]
    if not pitched:
        raise InputError(f"{name}: a MIDI file without any pitched notes")
    song = with_melody(parts)
    if song.melody and pitched[1:]:
        return song
    highest = max(pitched, key=lambda part: np.median(top_line(part.notes)[:, 2]))
    line = top_line(highest.notes)
    line = line[line[:, 2] >= np.quantile(line[:, 2], 0.75) - 12]  # not the left hand, while the right one rests
    is_tune = np.isin(highest.notes[:, 0] + 1j * highest.notes[:, 2], line[:, 0] + 1j * line[:, 2])
    rest = (replace(part, notes=part.notes[~is_tune]) if part is highest else part for part in parts)
    return Song(tuple(part for part in rest if len(part.notes)), replace(highest, notes=line))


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


def top_line(notes: Array) -> Array:
    """One note at a time: the highest of each chord, cut where the next begins."""
    chord = np.cumsum(np.diff(notes[:, 0], prepend=-1) > 0.04)
    order = np.lexsort((-notes[:, 2], chord))
    line = notes[order][np.diff(chord[order], prepend=0) > 0]
    line[:-1, 1] = np.minimum(line[:-1, 1], line[1:, 0])
    return line


@lru_cache(64)
def singability(part: Part) -> float:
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
