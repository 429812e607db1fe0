"""A MIDI song as a plausible record: soundfont band, sung lead, room, EQ, noise and lossy coding."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import fluidsynth
import numpy as np
from scipy import fft
from scipy.signal import oaconvolve

from descriptors.frames import RATE_HZ, Array
from descriptors.inputs.scores import Part, Song
from descriptors.notes import piano_roll
from descriptors.spectra import sounding_rms
from training.mp3 import through_mp3
from training.voice import CONTROL_HZ, sing

SOUNDFONTS = ("sf2/FluidR3_GM.sf2", "sf2/TimGM6mb.sf2", "sf3/MuseScore_General_Lite.sf3")
_LEAD_PROGRAMS = (0, 11, 22, 26, 27, 29, 30, 40, 53, 54, 56, 57, 64, 65, 66, 68, 71, 73, 80, 81, 85)


@cache
def _synthesiser(soundfont: str) -> tuple[fluidsynth.Synth, int]:
    path = Path(os.environ.get("COVERDEX_SOUNDFONTS", "/usr/share/sounds")) / soundfont
    if not path.exists():
        raise SystemExit(f"{path} is missing: install the soundfonts named in docs/models.md.")
    options = {"synth.reverb.active": 0, "synth.chorus.active": 0, "synth.polyphony": 64}
    synth = fluidsynth.Synth(gain=0.3, samplerate=RATE_HZ, channels=64, **options)
    return synth, synth.sfload(str(path))


def play(parts: Sequence[Part], duration_s: float, soundfont: str, detune_semitones: Array) -> Array:
    """Exactly ``duration_s`` of the parts, each off pitch by its entry in ``detune_semitones``."""
    synth, font = _synthesiser(soundfont)
    synth.system_reset()
    events = []
    for channel, part in enumerate(parts[:64]):
        synth.program_select(channel, font, *((128, 0) if part.is_drum else (0, part.program)))
        synth.cc(channel, 7, part.volume)
        synth.pitch_bend(channel, int(detune_semitones[channel] * 4096))
        for start_s, end_s, pitch, velocity in part.notes.tolist():
            events += [(int(start_s * 125), int(velocity), channel, int(pitch))]
            events += [(max(int(end_s * 125), int(start_s * 125) + 1), 0, channel, int(pitch))]
    size, done, pieces = round(duration_s * RATE_HZ), 0, []
    for tick, velocity, channel, pitch in [*sorted(events), (size, 0, 0, 0)]:
        due = min(tick * (RATE_HZ // 125), size)
        if due > done:
            pieces.append(synth.get_samples(due - done))
            done = due
        synth.noteon(channel, pitch, velocity)
    stereo = np.concatenate(pieces).astype(np.float32)
    return (stereo[::2] + stereo[1::2]) / 65536


def render(
    song: Song, duration_s: float, rng: np.random.Generator, *, detune_semitones: float = 0.0
) -> tuple[Array, Array]:
    """Mono audio at 16 kHz, and the lead's MIDI pitch before detuning at 200 Hz (0 where it rests)."""
    soundfont = SOUNDFONTS[rng.integers(len(SOUNDFONTS))]
    drums = rng.random() < 0.85
    parts = [_recast(part, rng) for part in song.parts if len(part.notes) and (drums or not part.is_drum)]
    audio = _level(play(parts, duration_s, soundfont, detune_semitones + rng.normal(0, 0.05, len(parts))))
    pitch = np.zeros(int(duration_s * CONTROL_HZ) + 1)
    if song.melody is not None and len(song.melody.notes):
        if rng.random() < 0.8:
            lead, pitch = _sung_lead(song.melody.notes, duration_s, rng, detune_semitones)
            balance_db = rng.uniform(-7, 5)
        else:
            part = replace(song.melody, program=int(rng.choice(_LEAD_PROGRAMS)), volume=110)
            lead = play([part], duration_s, soundfont, np.array([detune_semitones]))
            pitch = piano_roll(part.notes, len(pitch), CONTROL_HZ).argmax(axis=1).astype(float)
            balance_db = rng.uniform(-3, 5)
        audio += _reverberate(_level(lead), rng) * 10 ** (balance_db / 20)
    return degrade(audio, rng), pitch


def _recast(part: Part, rng: np.random.Generator) -> Part:
    """Another mix, and now and then another instrument of the same General MIDI family."""
    program = part.program // 8 * 8 + int(rng.integers(8)) if rng.random() < 0.3 else part.program
    volume = part.volume * np.exp(rng.normal(0.1 if part.is_drum else 0, 0.15))
    return replace(part, program=program, volume=int(np.clip(volume, 30, 127)))


def _sung_lead(
    notes: Array, duration_s: float, rng: np.random.Generator, detune_semitones: float
) -> tuple[Array, Array]:
    octaves = round((rng.uniform(50, 70) - np.median(notes[:, 2])) / 12)
    notes = notes + np.array([0, 0, 12 * octaves + detune_semitones, 0])
    notes[:, 2] = np.clip(notes[:, 2], 36, 88)
    audio, pitch = sing(notes, duration_s, rng)
    if rng.random() < 0.25:  # a double-tracked voice, or a second one on other notes of the tune
        second = notes.copy()
        if rng.random() < 0.5:
            scale = np.unique(np.concatenate([notes[:, 2] - 12, notes[:, 2]]))
            second[:, 2] = scale[np.abs(scale - (notes[:, 2:3] - 3.6)).argmin(axis=1)]
        audio += sing(second, duration_s, rng)[0] * rng.uniform(0.25, 0.7)
    return audio, np.where(pitch > 0, pitch - detune_semitones, 0)


def _level(audio: Array) -> Array:
    return (audio / sounding_rms(audio)).astype(np.float32)


def _reverberate(audio: Array, rng: np.random.Generator) -> Array:
    if rng.random() < 0.3:
        return audio
    size = int(rng.uniform(0.2, 1.8) * RATE_HZ)
    tail = rng.standard_normal(size) * np.exp(-6.9 * np.arange(size) / size)
    tail *= 10 ** rng.uniform(-1.1, -0.15) / np.linalg.norm(tail)
    response = np.concatenate([[1], np.zeros(rng.integers(80, 800)), tail]).astype(np.float32)
    return oaconvolve(audio, response)[: len(audio)]


def degrade(audio: Array, rng: np.random.Generator) -> Array:
    """Reverb, noise, EQ, saturation and MP3 coding, each by a random amount."""
    audio = _level(_reverberate(audio, rng))
    size = fft.next_fast_len(len(audio), real=True)
    hz = np.maximum(fft.rfftfreq(size, 1 / RATE_HZ), 20).astype(np.float32)
    noise = fft.rfft(rng.standard_normal(size, np.float32)) * (hz / 500) ** -rng.uniform(0, 0.6)
    curve = 10 ** (np.interp(np.log2(hz), np.linspace(5, 13, 9), rng.normal(0, 3.5, 9)) / 20)
    curve /= np.hypot(1, (rng.uniform(5.5, 13) ** 2 / hz) ** 2) * np.hypot(1, (hz / rng.uniform(3000, 14000)) ** 4)
    spectrum = (fft.rfft(audio, size) + noise * 10 ** rng.uniform(-3, -0.9)) * curve.astype(np.float32)
    drive = 10 ** rng.uniform(-1.3, -0.2)
    audio = 0.1 * _level(np.tanh(_level(fft.irfft(spectrum, size)[: len(audio)]) * drive))
    return through_mp3(audio, int(rng.choice([24_000, 32_000, 48_000]))) if rng.random() < 0.3 else audio
