"""A song as another ensemble would play it: a keyboard, a guitar, a choir, a brass band or an accompanied singer."""

from dataclasses import dataclass, replace

import numpy as np

from descriptors.frames import Array
from descriptors.scores import Part, Song
from training.liberties import rephrased, with_rubato
from training.render import Lead
from training.textures import Chords, Texture, broken, chorale, reduction

_HIGHEST = 87  # the pitch model's range


@dataclass(frozen=True)
class Ensemble:
    share: float
    lead: Lead
    textures: tuple[Texture, ...] = ()  # none keeps the file's band
    programs: tuple[int, ...] = ()  # of General MIDI, from 0
    tune: tuple[int, int] = (65, 74)  # the range of its median pitch
    octaves: float = 0.0  # the chance of each doubling at the octave
    is_held: bool = False  # whether a repeated note of the accompaniment is tied


ENSEMBLES = {
    "band": Ensemble(0.42, Lead.SINGER),
    "band and soloist": Ensemble(0.07, Lead.SOLOIST),
    "accompanied singer": Ensemble(0.14, Lead.SINGER, (broken, broken, chorale), (0, 0, 4, 16, 24, 25, 25, 27, 29, 48)),
    "piano": Ensemble(
        0.14, Lead.TOP_VOICE, (chorale, broken, reduction), (0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 11), (65, 80), 0.3
    ),
    "organ": Ensemble(
        0.06, Lead.TOP_VOICE, (chorale,), (16, 17, 18, 19, 19, 19, 20, 21, 73, 74), octaves=0.4, is_held=True
    ),
    "guitar": Ensemble(0.05, Lead.TOP_VOICE, (broken,), (24, 24, 25, 25, 26, 27, 46), (60, 71)),
    "choir": Ensemble(0.06, Lead.CHOIR, (chorale,), (0, 19, 48, 52), (63, 73)),
    "brass or strings": Ensemble(
        0.06,
        Lead.TOP_VOICE,
        (chorale, chorale, reduction),
        (56, 56, 60, 61, 40, 48, 48, 49, 52, 65, 71),
        (63, 77),
        0.15,
    ),
}
_LOWER_VOICES = {56: (56, 60, 58), 60: (60, 57, 58), 40: (40, 41, 42), 65: (65, 66, 67), 71: (71, 60, 70)}


@dataclass(frozen=True, eq=False)
class Performance:
    song: Song
    lead: Lead
    times_s: Array  # (steps, 2): seconds of the score, and of this performance


def _tied(notes: Array) -> Array:
    struck = np.flatnonzero(np.diff(notes[:, 2], prepend=-1) != 0)
    tied = notes[struck]
    tied[:, 1] = np.maximum.reduceat(notes[:, 1], struck)
    return tied


def _touched(notes: Array, velocity: float, legato_s: float, rng: np.random.Generator) -> Array:
    """With uneven timing and touch. A positive ``legato_s`` is the pedal."""
    notes = notes.copy()
    notes[:, 0] = np.maximum(notes[:, 0] + rng.normal(0, 0.01, len(notes)), 0)
    notes[:, 1] = np.maximum(notes[:, 1] + legato_s, notes[:, 0] + 0.08)
    notes[:, 3] = velocity * np.exp(rng.normal(0, 0.08, len(notes)))
    return notes


def _arranged(song: Song, ensemble: Ensemble, rng: np.random.Generator) -> Song:
    assert song.melody
    tune = song.melody.notes.copy()
    tune[:, 2] += 12 * np.round((rng.uniform(*ensemble.tune) - np.median(tune[:, 2])) / 12)
    tune[:, 2] += 12 * (
        (tune[:, 2] < 52) * np.ceil((52 - tune[:, 2]) / 12) - np.ceil((tune[:, 2] - _HIGHEST).clip(0) / 12)
    )
    gaps_s = np.append(tune[1:, 0], tune[-1, 1]) - tune[:, 1]
    tune[:, 1] += np.where(gaps_s < 1.5, gaps_s, 1) * (ensemble.lead is not Lead.SINGER)
    song = replace(song, melody=replace(song.melody, notes=tune))
    texture, program = ensemble.textures[rng.integers(len(ensemble.textures))], int(rng.choice(ensemble.programs))
    voices = texture(song, Chords(song, rng, stock=rng.random() < (0.5 if texture is chorale else 0.2)), rng)
    if ensemble.is_held and rng.random() < 0.6:
        voices = list(map(_tied, voices))
    legato_s = rng.uniform(0, 0.7) ** 2 if program < 16 else rng.uniform(-0.06, 0.02)
    programs = _LOWER_VOICES.get(program, (program,) * 3)[-len(voices) :]
    parts = [
        Part("voice", one, False, 100, _touched(notes, rng.uniform(75 if ensemble.is_held else 64, 88), legato_s, rng))
        for one, notes in zip(programs, voices, strict=False)
    ]
    melody = Part(
        "tune",
        program,
        False,
        100,
        _touched(tune, rng.uniform(75, 90 if ensemble.is_held else 100), min(legato_s, 0.15), rng),
    )
    for part, octave in ((melody, -12), (melody, 12), *((part, -12) for part in parts[-1:])):
        if rng.random() < ensemble.octaves * (0.5 if octave > 0 else 1):
            parts.append(replace(part, name="octave", volume=80, notes=part.notes + np.array([0, 0, octave, 0])))
    if rng.random() < (0.5 if ensemble.lead is Lead.SINGER else 0.15):
        parts += [part for part in song.parts if part.is_drum or 32 <= part.program < 40]
    return Song(tuple(parts), melody)


def perform(song: Song, rng: np.random.Generator, ensemble: Ensemble | None = None) -> Performance:
    """By an ensemble drawn at random, unless one is given. The song needs a melody of ten notes or more."""
    all_ensembles = list(ENSEMBLES.values())
    ensemble = ensemble or all_ensembles[rng.choice(len(all_ensembles), p=[one.share for one in all_ensembles])]
    is_solo = ensemble.lead in (Lead.SINGER, Lead.SOLOIST)
    song = rephrased(song, rng.random() ** (1 if is_solo else 3), rng)
    if ensemble.textures:
        song = _arranged(song, ensemble, rng)
    else:
        kept = [part for part in song.parts if rng.random() < 0.85]
        song = replace(song, parts=tuple(kept) or song.parts)
    speed = rng.uniform(0.85, 1.2) if is_solo else rng.uniform(0.62, 1.1)
    song, times_s = with_rubato(song, speed, rng.random() if ensemble.textures else 0.05, rng)
    return Performance(song, ensemble.lead, times_s)
