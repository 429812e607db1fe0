"""A plain sound for a score, with no soundfont: enough to find its sections by, and to listen to."""

from functools import lru_cache

import numpy as np

from descriptors.frames import RATE_HZ, Array
from descriptors.scores import Song

# For each General MIDI family, from pianos to sound effects: how fast its partials fall off, and its decay a second.
_SLOPES = (1.5, 2.2, 1.0, 1.2, 1.6, 1.0, 1.2, 0.8, 1.0, 2.2, 0.9, 1.8, 1.6, 1.1, 2.0, 2.0)
_DECAYS = (1.5, 3.0, 0.0, 1.8, 1.0, 0.1, 0.1, 0.2, 0.2, 0.1, 0.1, 0.1, 0.5, 2.5, 6.0, 6.0)
_PARTIALS, _TOP_HZ, _LONGEST_NOTE_S = 8, 7000, 4
_RELEASE = np.linspace(1, 0, RATE_HZ // 40, dtype=np.float32)


@lru_cache(256)
def _tone(family: int, midi: int) -> Array:
    times_s, hz = np.arange(_LONGEST_NOTE_S * RATE_HZ, dtype=np.float32) / RATE_HZ, 440 * 2 ** ((midi - 69) / 12)
    wave = np.zeros_like(times_s)
    for partial in range(1, min(int(_TOP_HZ / hz), _PARTIALS) + 1):
        wave += np.sin(2 * np.pi * hz * partial * times_s) / partial ** _SLOPES[family]
    return wave * np.exp(-_DECAYS[family] * times_s) * np.minimum(times_s * 150, 1)


@lru_cache(128)
def _hit(midi: int) -> Array:
    """A thump for the bass drums, a tick for cymbals and shakers, and a burst of noise for the rest."""
    times_s = np.arange(RATE_HZ // 5, dtype=np.float32) / RATE_HZ
    noise = np.random.default_rng(midi).standard_normal(len(times_s) + 1, np.float32)
    if midi <= 36:
        return 2 * np.sin(2 * np.pi * 60 * times_s) * np.exp(-25 * times_s)
    is_high = midi in (42, 44, 46, 49) or midi > 50
    return (0.2 * np.diff(noise) if is_high else 0.6 * noise[1:]) * np.exp(-30 * times_s)


def synthesise(song: Song, duration_s: float) -> Array:
    """Mono samples at 16 kHz."""
    samples = np.zeros(round(duration_s * RATE_HZ), np.float32)
    for part in song.all_parts:
        gain = (part.volume / 127) ** 2 * (2 if part is song.melody else 1)
        for start_s, end_s, midi, velocity in part.notes[np.argsort(part.notes[:, 2], kind="stable")].tolist():
            size = int((end_s - start_s) * RATE_HZ) + len(_RELEASE)
            sound = _hit(int(midi)) if part.is_drum else _tone(part.program // 8, int(midi))[:size]
            sound = sound * np.float32(gain * (velocity / 127) ** 1.5)
            sound[-len(_RELEASE) :] *= _RELEASE
            place = samples[int(start_s * RATE_HZ) :][: len(sound)]
            place += sound[: len(place)]
    return samples * np.float32(0.8 / max(np.abs(samples).max(initial=0), 1e-3))
