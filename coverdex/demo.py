"""The files that the demo works on: public-domain tunes, played by additive synthesis on lead, chords, bass and drums.

Tunes are written in C major or A minor. A strain is a melody and its chords. Each is a row of ``name:beats``; one beat
needs no number, and ``-`` is a rest. Lower-case chords are minor.
"""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from descriptors.errors import CoverdexError, UsageError
from descriptors.frames import RATE_HZ, Array
from descriptors.spectra import midi_to_hz
from indexer.inputs.samples import middle, wav_bytes
from indexer.inputs.sources import cause, load
from indexer.reports.output import Output
from indexer.results import Track

_CLASSES = {name: index for index, name in enumerate("C C# D D# E F F# G G# A A# B".split())}  # noqa: SIM905


@dataclass(frozen=True)
class Tune:
    title: str
    composer: str
    beats_per_bar: int
    tempo_bpm: float
    form: str  # the strains in playing order
    strains: dict[str, tuple[str, str]]


TUNES = (
    Tune(
        "Ode to Joy", "Beethoven", 4, 120, "AABAB",
        {
            "A": (
                "E4 E4 F4 G4 G4 F4 E4 D4 C4 C4 D4 E4 E4:1.5 D4:.5 D4:2 "
                "E4 E4 F4 G4 G4 F4 E4 D4 C4 C4 D4 E4 D4:1.5 C4:.5 C4:2",
                "C:4 G:4 a:4 G:4 C:4 F:2 d:2 C:4 G:2 C:2",
            ),
            "B": (
                "D4 D4 E4 C4 D4 E4:.5 F4:.5 E4 C4 D4 E4:.5 F4:.5 E4 D4 C4 D4 G3:2 "
                "E4 E4 F4 G4 G4 F4 E4 D4 C4 C4 D4 E4 D4:1.5 C4:.5 C4:2",
                "G:2 C:2 G:2 C:2 G:2 E:2 a D G:2 C:4 F:2 d:2 C:4 G:2 C:2",
            ),
        },
    ),
    Tune(
        "Greensleeves", "Traditional", 3, 150, "ABAB",
        {
            "A": (
                "C5:2 D5 E5:1.5 F5:.5 E5 D5:2 B4 G4:1.5 A4:.5 B4 C5:2 A4 A4:1.5 G#4:.5 A4 B4:2 G#4 E4:2 A4 "
                "C5:2 D5 E5:1.5 F5:.5 E5 D5:2 B4 G4:1.5 A4:.5 B4 C5:1.5 B4:.5 A4 G#4:1.5 F#4:.5 G#4 A4:5 -",
                "a:3 C:3 G:3 e:3 F:6 E:6 a:3 C:3 G:3 e:3 F:3 E:3 a:6",
            ),
            "B": (
                "G5:3 G5:1.5 F#5:.5 E5 D5:2 B4 G4:1.5 A4:.5 B4 C5:2 A4 A4:1.5 G#4:.5 A4 B4:2 G#4 E4:3 "
                "G5:3 G5:1.5 F#5:.5 E5 D5:2 B4 G4:1.5 A4:.5 B4 C5:1.5 B4:.5 A4 G#4:1.5 F#4:.5 G#4 A4:5 A4",
                "C:6 G:3 e:3 a:6 E:6 C:6 G:3 e:3 F:3 E:3 a:6",
            ),
        },
    ),
    Tune(
        "Auld Lang Syne", "Traditional", 4, 104, "ABAB",
        {
            "A": (
                "C4:1.5 C4:.5 C4 E4 D4:1.5 C4:.5 D4 E4 C4:1.5 C4:.5 E4 G4 A4:3 A4 "
                "G4:1.5 E4:.5 E4 C4 D4:1.5 C4:.5 D4 E4 C4:1.5 A3:.5 A3 G3 C4:3 A4",
                "C:4 G:4 C:4 F:4 C:4 G:4 F:2 G:2 C:4",
            ),
            "B": (
                "G4:1.5 E4:.5 E4 C4 D4:1.5 C4:.5 D4 A4 G4:1.5 E4:.5 E4 G4 A4:3 C5 "
                "G4:1.5 E4:.5 E4 C4 D4:1.5 C4:.5 D4 E4 C4:1.5 A3:.5 A3 G3 C4:3 G3",
                "C:2 a:2 d:2 G:2 C:2 e:2 F:4 C:2 a:2 d:2 E:2 F:2 G:2 C:4",
            ),
        },
    ),
    Tune(
        "Oh! Susanna", "Stephen Foster", 4, 126, "ABAB",
        {
            "A": (
                "E4 G4 G4:1.5 A4:.5 G4 E4 C4:1.5 D4:.5 E4 E4 D4 C4 D4:3 C4:.5 D4:.5 "
                "E4 G4 G4:1.5 A4:.5 G4 E4 C4:1.5 D4:.5 E4 E4 D4 D4 C4:3 -",
                "C:8 a:2 D:2 G:4 C:8 C:2 G:2 C:4",
            ),
            "B": (
                "F4:2 F4:2 A4 A4:2 A4 G4 G4 E4 C4 D4:3 C4:.5 D4:.5 "
                "E4 G4 G4:1.5 A4:.5 G4 E4 C4:1.5 D4:.5 E4 E4 D4 D4 C4:3 C4:.5 D4:.5",
                "F:8 C:4 G:4 C:8 C:2 G:2 C:4",
            ),
        },
    ),
    Tune(
        "Amazing Grace", "Traditional", 3, 96, "ABAB",
        {
            "A": ("C4:2 E4:.5 C4:.5 E4:2 D4 C4:2 A3 G3:2 G3 C4:2 E4:.5 C4:.5 E4:2 D4 G4:5 E4", "C:6 F:3 C:6 a:3 G:6"),
            "B": (
                "G4:1.5 E4:.5 G4:.5 E4:.5 C4:2 G3 A3:1.5 C4:.5 C4:.5 A3:.5 G3:2 G3 C4:2 E4:.5 C4:.5 E4:2 D4 C4:5 G3",
                "C:6 F:3 C:3 a:3 G:3 C:6",
            ),
        },
    ),
)  # fmt: skip


@dataclass(frozen=True)
class Arrangement:
    semitones: float = 0
    speed: float = 1.0
    plucked: bool = False  # broken chords and drums under a reed, instead of an organ under a flute


def events(row: str, start: float) -> Iterator[tuple[str, float, float]]:
    for word in row.split():
        name, _, beats = word.partition(":")
        if name != "-":
            yield name, start, float(beats or 1)
        start += float(beats or 1)


def note_of(name: str) -> int:
    return _CLASSES[name[:-1]] + 12 * (int(name[-1]) + 1)


def chord_of(name: str) -> tuple[int, int, int]:
    root = 48 + _CLASSES[name.upper()]
    return root, root + (3 if name.islower() else 4), root + 7


def _tone(midi: float, duration_s: float, *, slope: float, decay: float = 0.3, vibrato: float = 0.0) -> Array:
    time_s = np.arange(int(duration_s * RATE_HZ), dtype=np.float32) / RATE_HZ
    hz = float(midi_to_hz(np.array(midi)))
    phase = 2 * np.pi * hz * time_s + vibrato * hz * np.sin(35 * time_s)
    wave = sum(np.sin(k * phase) / k**slope for k in range(1, min(int(7000 / hz), 8) + 1))
    return wave * np.exp(-decay * time_s) * np.minimum(1, np.minimum(time_s / 0.015, (duration_s - time_s) / 0.04))


def _notes(tune: Tune, how: Arrangement, strain: str, start: float, beat_s: float) -> Iterator[tuple[float, Array]]:
    """Each sound of one strain, with its start in beats. Later strains are played more fully than the first."""
    melody, chords = tune.strains[strain]
    full = strain != tune.form[0]
    for name, at, beats in events(melody, start):
        midi = note_of(name) + how.semitones
        yield at, _tone(midi, beats * beat_s, slope=0.9 if how.plucked else 1.6, vibrato=0.003)
    for name, at, beats in events(chords, start):
        triad = [note + how.semitones for note in chord_of(name)]
        yield at, 0.6 * _tone(triad[0] - 12, beats * beat_s, slope=1.3, decay=0.8)
        if how.plucked:
            for step in range(int(2 * beats)):
                yield at + step / 2, 0.4 * _tone(triad[step % 3], beat_s, slope=0.8 if full else 1.5, decay=3)
        else:
            for midi in (*triad, *(note + 12 for note in triad if full)):
                yield at, 0.2 * _tone(midi, beats * beat_s, slope=1.0 if full else 2.0)


def perform(tune: Tune, how: Arrangement) -> Array:
    """Mono samples at 16 kHz."""
    beat_s = 60 / tune.tempo_bpm / how.speed
    lengths = [sum(beats for _, _, beats in events(tune.strains[strain][1], 0)) for strain in tune.form]
    starts = np.cumsum([0, *lengths])
    samples = np.zeros(int((starts[-1] + 1) * beat_s * RATE_HZ) + 1, np.float32)
    hiss = np.random.default_rng(0).standard_normal(2000) * np.exp(-np.arange(2000) / 300)
    for strain, start, length in zip(tune.form, starts, lengths, strict=False):
        drums = [(start + beat, hiss * (0.2 if beat % tune.beats_per_bar else 0.6)) for beat in range(int(length))]
        for at, sound in (*_notes(tune, how, strain, start, beat_s), *(drums if how.plucked else ())):
            first = int(at * beat_s * RATE_HZ)
            samples[first : first + len(sound)] += sound[: len(samples) - first]
    samples = samples[: int(starts[-1] * beat_s * RATE_HZ)]
    return 0.7 * samples / np.abs(samples).max()


_MARKER = ".coverdex-demo"
_COVERS = ((3, 1.15), (-2, 0.85), (5, 1.25), (-3, 0.9), (2, 1.1))  # semitones and speed
_EXCERPT_S = 20


def workspace(folder: Path) -> Path:
    """A folder that is new, empty, or an earlier demo's."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (folder / _MARKER).exists():
            raise UsageError(f"{folder}: holds other files; choose another folder with --out")
        (folder / _MARKER).touch()
    except OSError as error:
        raise CoverdexError(
            f"{folder}: cannot write there ({cause(error)}); choose another folder with --out"
        ) from error
    return folder


def _save(path: Path, data: bytes, output: Output) -> str:
    with output.write(output.check(path)) as file:
        file.write(data)
    return str(path)


def synthesise(folder: Path, output: Output) -> tuple[str, str, list[str]]:
    """Write each tune twice; return the originals' folder, their metadata, and the covers."""
    rows, covers = [("path", "title", "artist")], []
    for tune, (semitones, speed) in zip(TUNES, _COVERS, strict=True):
        name = re.sub(r"\W+", "-", tune.title.lower())
        original, cover = perform(tune, Arrangement()), perform(tune, Arrangement(semitones, speed, plucked=True))
        _save(folder / "originals" / f"{name}.wav", wav_bytes(original), output)
        covers.append(_save(folder / "covers" / f"{name}.wav", wav_bytes(cover), output))
        rows.append((f"originals/{name}.wav", tune.title, tune.composer))
    csv.writer(table := io.StringIO()).writerows(rows)
    return str(folder / "originals"), _save(folder / "metadata.csv", table.getvalue().encode(), output), covers


def excerpts(tracks: Sequence[Track], folder: Path, output: Output) -> list[str]:
    """Queries for a user's own music, of which we know no covers: 20 s from the middle of some tracks."""
    return [
        _save(
            folder / "excerpts" / f"excerpt-{number}.wav",
            wav_bytes(middle(load(track.path).samples, _EXCERPT_S)),
            output,
        )
        for number, track in enumerate(tracks, 1)
    ]
