"""MIDI parts as audio. FluidSynth plays each note of each instrument once, and the notes are then mixed from memory.

That is ten times as fast as playing every song through FluidSynth.
"""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from descriptors.frames import RATE_HZ, Array
from descriptors.scores import Part

SOUNDFONTS = ("sf2/FluidR3_GM.sf2", "sf2/TimGM6mb.sf2", "sf3/MuseScore_General_Lite.sf3")
_NOTE_S, _DRUM_S, _OVERLAP_S = 3.5, 1.5, 0.3
_VELOCITY, _RELEASE_S = 90, 0.05


@cache
def _synthesiser(soundfont: str) -> tuple[Any, int]:
    import fluidsynth  # the benchmarks that render nothing run without it

    path = Path(os.environ.get("COVERDEX_SOUNDFONTS", "/usr/share/sounds")) / soundfont
    if not path.exists():
        raise SystemExit(f"{path} is missing: install the soundfonts named in docs/models.md.")
    options = {"synth.reverb.active": 0, "synth.chorus.active": 0, "synth.polyphony": 16}
    synth = fluidsynth.Synth(gain=1.0, samplerate=RATE_HZ, channels=16, **options)
    return synth, synth.sfload(str(path))


@cache
def _note(soundfont: str, bank: int, program: int, pitch: int) -> Array:
    """A held note in 16 bits, without the silence at its end."""
    synth, font = _synthesiser(soundfont)
    synth.system_reset()
    synth.get_samples(256)  # the last note's voices end
    synth.program_select(0, font, bank, program)
    synth.noteon(0, pitch, _VELOCITY)
    stereo = synth.get_samples(int((_DRUM_S if bank else _NOTE_S) * RATE_HZ)) // 2
    mono = stereo[::2] + stereo[1::2]
    return mono[: np.flatnonzero(np.abs(mono) > 3).max(initial=1) + 1].copy()


@numba.njit(fastmath=True, cache=True)
def _add(audio: Array, note: Array, held: int, speed: float, gain: float, skipped: int) -> None:
    """Mix in a note from its sample ``skipped``, which then fades in. It fades out after ``held`` samples."""
    count = min(len(audio), held + int(6 * _RELEASE_S * RATE_HZ), int((len(note) - skipped - 2) / speed))
    fade, release = _OVERLAP_S * RATE_HZ, np.exp(-1 / (_RELEASE_S * RATE_HZ))
    for at in range(count):
        place = skipped + at * speed
        whole = int(place)
        gain *= release if at > held else 1.0
        edges = min((count - at) / fade, at / fade if skipped else 1.0, 1.0) if held > count or skipped else 1.0
        audio[at] += gain * edges * (note[whole] + (place - whole) * (note[whole + 1] - note[whole]))


def play(parts: Sequence[Part], duration_s: float, soundfont: str, detune_semitones: Array) -> Array:
    """Exactly ``duration_s`` of the parts, each off pitch by its entry in ``detune_semitones``."""
    audio = np.zeros(round(duration_s * RATE_HZ), np.float32)
    for part, detune in zip(parts, detune_semitones, strict=True):
        speed = 2 ** (detune / 12)
        for start_s, end_s, pitch, velocity in part.notes.tolist():
            note = _note(soundfont, *((128, 0) if part.is_drum else (0, part.program)), int(pitch))
            gain = (velocity / _VELOCITY * part.volume / 100) ** 2 * 0.3 / 32768
            first, last = int(start_s * RATE_HZ), int((start_s + _DRUM_S if part.is_drum else end_s) * RATE_HZ)
            _add(audio[first:], note, last - first, speed, gain, 0)
            if np.abs(note[-800:]).max() > 0.4 * np.abs(note[4000:4800]).max(initial=8):  # sustained: loop its middle
                overlap = int(_OVERLAP_S * RATE_HZ)
                step = int((len(note) - RATE_HZ) / speed) - overlap
                for at in range(first + int(len(note) / speed) - overlap, last, step) if step > overlap else ():
                    _add(audio[at:], note, last - at, speed, gain, RATE_HZ)
    return audio
