"""A very small band: a lead, chords, a bass and perhaps drums, by additive synthesis."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from coverdex.demo.tunes import Tune
from descriptors.frames import RATE_HZ, Array
from descriptors.spectra import midi_to_hz

_CLASSES = {name: index for index, name in enumerate("C C# D D# E F F# G G# A A# B".split())}  # noqa: SIM905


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
