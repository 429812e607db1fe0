"""A MIDI song as a plausible record: soundfont band, sung lead, room, EQ, noise and lossy coding."""

from dataclasses import replace
from enum import Enum, auto

import numpy as np
from scipy import fft
from scipy.signal import oaconvolve

from descriptors.frames import RATE_HZ, Array
from descriptors.notes import piano_roll
from descriptors.scores import Part, Song, second_line, top_line
from descriptors.spectra import sounding_rms
from training.mp3 import through_mp3
from training.sampler import SOUNDFONTS, play
from training.syllables import CONTROL_HZ
from training.voice import sing

_LEAD_PROGRAMS = (0, 11, 22, 26, 27, 29, 30, 40, 53, 54, 56, 57, 64, 65, 66, 68, 71, 73, 80, 81, 85)
_RIVAL_PROGRAMS = (0, 0, 4, 8, 11, 16, 24, 25, 27, 29, 40, 48, 49, 61, 68, 73, 80)
_EQ_TAPS = 1024


class Lead(Enum):
    """Who has the tune."""

    SINGER = auto()
    SOLOIST = auto()  # an instrument of its own, mixed as a singer is
    TOP_VOICE = auto()  # one of the ensemble, as loud as its notes say
    CHOIR = auto()  # the parts named "voice" are sung too


def render(
    song: Song, duration_s: float, rng: np.random.Generator, *, detune_semitones: float = 0.0, lead: Lead | None = None
) -> tuple[Array, Array]:
    """Mono audio at 16 kHz, and the lead's MIDI pitch before detuning at 200 Hz (0 where it rests)."""
    lead = lead or (Lead.SINGER if rng.random() < 0.8 else Lead.SOLOIST)
    soundfont, drums = SOUNDFONTS[rng.integers(len(SOUNDFONTS))], rng.random() < 0.85
    parts = [part for part in song.parts if len(part.notes) and (drums or not part.is_drum)]
    tune = song.melody if song.melody and len(song.melody.notes) else None
    pitch = np.zeros(int(duration_s * CONTROL_HZ) + 1)
    if tune:
        pitch = piano_roll(top_line(tune.notes), len(pitch), CONTROL_HZ).argmax(axis=1).astype(float)
    if lead in (Lead.SINGER, Lead.SOLOIST):
        parts = [_recast(part, rng) for part in parts]
        if lead is Lead.SINGER and rng.random() < 0.3:
            parts += _rival(song, rng)
    elif tune:
        parts.append(tune)
    audio = _level(play(parts, duration_s, soundfont, detune_semitones + rng.normal(0, 0.04, len(parts))))
    if tune and lead is Lead.CHOIR:
        choir = _choir(tune, [part for part in parts if part.name == "voice"], duration_s, rng, detune_semitones)
        audio = _level(choir) + audio * rng.choice([0, 0, 0.4, 0.8])
    elif tune and lead is Lead.SINGER:
        voice, pitch = _sung_lead(tune.notes, duration_s, rng, detune_semitones)
        audio += _with_effects(_level(voice), rng) * 10 ** (rng.uniform(-9, 5) / 20)
    elif tune and lead is Lead.SOLOIST:
        part = replace(tune, program=int(rng.choice(_LEAD_PROGRAMS)), volume=110)
        solo = play([part], duration_s, soundfont, np.array([detune_semitones]))
        audio += _with_effects(_level(solo), rng) * 10 ** (rng.uniform(-3, 5) / 20)
    return degrade(audio, rng, longest_room_s=1.8 if lead in (Lead.SINGER, Lead.SOLOIST) else 3.0), pitch


def _recast(part: Part, rng: np.random.Generator) -> Part:
    """Another mix, and now and then another instrument of the same General MIDI family."""
    program = part.program // 8 * 8 + int(rng.integers(8)) if rng.random() < 0.3 else part.program
    volume = part.volume * np.exp(rng.normal(0.1 if part.is_drum else 0, 0.15))
    return replace(part, program=program, volume=int(np.clip(volume, 30, 127)))


def _rival(song: Song, rng: np.random.Generator) -> list[Part]:
    """The band's second line, loud and high on a solo instrument. It is not the tune while someone sings."""
    notes = second_line(song).copy()
    if not len(notes):
        return []
    notes[:, 2] = np.clip(notes[:, 2] + 12 * round((rng.uniform(64, 80) - np.median(notes[:, 2])) / 12), 40, 100)
    return [Part("rival", int(rng.choice(_RIVAL_PROGRAMS)), False, int(rng.integers(90, 127)), notes)]


def _sung_lead(
    notes: Array, duration_s: float, rng: np.random.Generator, detune_semitones: float
) -> tuple[Array, Array]:
    octaves = round((rng.uniform(50, 70) - np.median(notes[:, 2])) / 12)
    notes = notes + np.array([0, 0, 12 * octaves + detune_semitones, 0])
    notes[:, 2] = np.clip(notes[:, 2], 36, 88)
    audio, pitch = sing(notes, duration_s, rng)
    if rng.random() < 0.3:  # a double-tracked voice, or a second one on other notes of the tune
        second = notes.copy()
        if rng.random() < 0.6:
            scale = np.unique(np.concatenate([notes[:, 2] + octave for octave in (-12, 0, 12)]))
            second[:, 2] = scale[np.abs(scale - (notes[:, 2:3] + rng.choice([-3.6, 3.6]))).argmin(axis=1)]
        audio += sing(second, duration_s, rng)[0] * rng.uniform(0.25, 0.65)
    return audio, np.where(pitch > 0, pitch - detune_semitones, 0)


def _choir(
    tune: Part, lower: list[Part], duration_s: float, rng: np.random.Generator, detune_semitones: float
) -> Array:
    """Two or three singers on the tune, and one on each other voice. Now and then the men sing the tune too."""
    lines = [(tune.notes, 0, 0.8)] * int(rng.integers(2, 4)) + [(part.notes, 0, rng.uniform(0.5, 1)) for part in lower]
    lines += [(tune.notes, -12, 0.9)] * (rng.random() < 0.25)
    voices = [
        gain * sing(notes + np.array([0, 0, octave + detune_semitones, 0]), duration_s, rng)[0]
        for notes, octave, gain in lines
    ]
    return np.sum(voices, axis=0)


def _level(audio: Array) -> Array:
    return (audio / sounding_rms(audio)).astype(np.float32)


def _room(longest_s: float, rng: np.random.Generator) -> Array:
    size = int(rng.uniform(0.2, longest_s) * RATE_HZ)
    tail = rng.standard_normal(size) * np.exp(-6.9 * np.arange(size) / size)
    tail *= 10 ** rng.uniform(-1.1, -0.15 + 0.4 * (longest_s - 1.8)) / np.linalg.norm(tail)
    return np.concatenate([[1], np.zeros(rng.integers(80, 800)), tail]).astype(np.float32)


def _with_effects(audio: Array, rng: np.random.Generator) -> Array:
    """The lead's own echo and reverb."""
    if rng.random() < 0.25:
        delay = int(rng.uniform(0.08, 0.45) * RATE_HZ)
        audio[delay:] += rng.uniform(0.1, 0.4) * audio[:-delay]
    return oaconvolve(audio, _room(1.8, rng))[: len(audio)] if rng.random() < 0.6 else audio


def _equaliser(rng: np.random.Generator) -> Array:
    hz = np.maximum(fft.rfftfreq(_EQ_TAPS, 1 / RATE_HZ), 20)
    curve = 10 ** (np.interp(np.log2(hz), np.linspace(5, 13, 9), rng.normal(0, 3.5, 9)) / 20)
    curve /= np.hypot(1, (rng.uniform(5.5, 13) ** 2 / hz) ** 2) * np.hypot(1, (hz / rng.uniform(3000, 14000)) ** 4)
    return (np.roll(fft.irfft(curve), _EQ_TAPS // 2) * np.hanning(_EQ_TAPS)).astype(np.float32)


def degrade(audio: Array, rng: np.random.Generator, *, longest_room_s: float = 1.8) -> Array:
    """Reverb, noise, EQ, saturation and MP3 coding, each by a random amount."""
    response = oaconvolve(_equaliser(rng), _room(longest_room_s, rng)) if rng.random() < 0.75 else _equaliser(rng)
    hz = np.maximum(fft.rfftfreq(1 << 16, 1 / RATE_HZ), 20)
    noise = fft.irfft(fft.rfft(rng.standard_normal(1 << 16)) * (hz / 500) ** -rng.uniform(0, 0.6)).astype(np.float32)
    audio = _level(audio) + np.resize(noise, len(audio)) * np.float32(10 ** rng.uniform(-3, -0.9))
    audio = _level(oaconvolve(audio, response)[_EQ_TAPS // 2 :][: len(audio)])
    audio = 0.1 * _level(np.tanh(audio * np.float32(10 ** rng.uniform(-1.3, -0.2))))
    return through_mp3(audio, int(rng.choice([24_000, 32_000, 48_000]))) if rng.random() < 0.1 else audio
