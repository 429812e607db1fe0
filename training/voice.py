"""A synthetic singer: a gliding, wavering pitch contour through moving vowel formants."""

import numba
import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import butter, sosfilt

from descriptors.frames import RATE_HZ, Array
from descriptors.spectra import midi_to_hz

CONTROL_HZ = 200
_HOP = RATE_HZ // CONTROL_HZ
_HARMONICS = 48
_VOWELS_HZ = np.array(
    [[730, 1090, 2440], [530, 1840, 2480], [290, 2250, 3000], [570, 840, 2410], [320, 870, 2240],
     [660, 1720, 2410], [490, 1350, 1700], [400, 1950, 2550], [640, 1190, 2390], [260, 1100, 2500]]
)  # fmt: skip


def _wobble(rng: np.random.Generator, count: int, scale_s: float) -> Array:
    noise = gaussian_filter1d(rng.standard_normal(count), scale_s * CONTROL_HZ)
    return noise / (noise.std() + 1e-9)


def sing(notes: Array, duration_s: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """The audio of a monophonic line, and its MIDI pitch at 200 Hz (0 where unvoiced)."""
    count = int(duration_s * CONTROL_HZ) + 1
    pitch, level, hiss, formants_hz = _perform(notes, count, rng)
    partials_hz = midi_to_hz(pitch)[:, None] * np.arange(1, _HARMONICS + 1)
    gains = _vocal_tract(partials_hz, formants_hz, rng)
    audio = _oscillate(partials_hz[:, 0].copy(), gains * level[:, None], rng.uniform(0, 6.28, _HARMONICS))
    noise = sosfilt(butter(2, rng.uniform(800, 4000), "high", fs=RATE_HZ, output="sos"), rng.normal(size=len(audio)))
    breath = level * 10 ** rng.uniform(-2.2, -0.9) + gaussian_filter1d(hiss, 2)
    audio += noise * np.repeat(breath[:-1], _HOP)
    size = round(duration_s * RATE_HZ)
    return np.pad(audio, (0, _HOP))[:size], np.where(level > 0.15, pitch, 0)


def _perform(notes: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array, Array]:
    """Pitch, loudness, consonant noise and formants, each at the control rate."""
    pitch, level, hiss, vibrato = np.full(count, 60.0), np.zeros(count), np.zeros(count), np.zeros(count)
    formants_hz = np.tile(_VOWELS_HZ[0].astype(float), (count, 1))
    looseness, depth = rng.uniform(0.2, 1.2), rng.uniform(0, 0.9) ** 2
    for index, (start_s, end_s, midi, _) in enumerate(notes):
        next_s = notes[index + 1, 0] if index + 1 < len(notes) else np.inf
        end_s = next_s if next_s - end_s < 0.2 else end_s + 0.05
        first, last = int(start_s * CONTROL_HZ), min(int(end_s * CONTROL_HZ), count)
        if last <= first:
            continue
        time_s = np.arange(last - first) / CONTROL_HZ
        pitch[max(first - 4, 0) if not level[first - 1] else first :] = midi
        scoop = rng.normal(-0.7, 1.0) * np.exp(-time_s / rng.uniform(0.02, 0.1))
        fall = rng.normal(-0.5, 1.0) * np.exp((time_s - time_s[-1]) / rng.uniform(0.02, 0.08))
        pitch[first:last] += looseness * (rng.normal(0, 0.15) + scoop + fall)
        vibrato[first:last] = depth * rng.uniform(0.3, 1.4) * np.clip(time_s / 0.3 - 0.4, 0, 1)
        level[first:last] = 10 ** rng.normal(0, 0.12) * np.exp(-np.minimum(time_s, 1.5) * rng.uniform(-0.2, 0.9))
        formants_hz[first:] = _VOWELS_HZ[rng.integers(len(_VOWELS_HZ))]
        formants_hz[(first + last) // 2 :] += rng.normal(0, 1, 3) * [60, 200, 100]
        if rng.random() < 0.6:
            consonant = slice(max(first - int(rng.integers(3, 14)), 0), first + 2)
            level[consonant] *= rng.choice([0, 0, 0.4])
            hiss[consonant] = rng.uniform(0, 0.4)
    pitch = gaussian_filter1d(pitch, rng.uniform(0.008, 0.035) * CONTROL_HZ)
    cycle = np.sin(2 * np.pi * np.cumsum(rng.uniform(4.5, 7) + 0.4 * _wobble(rng, count, 0.3)) / CONTROL_HZ)
    pitch += gaussian_filter1d(vibrato, 4) * cycle + 0.12 * looseness * _wobble(rng, count, 0.06)
    pitch += rng.uniform(0.01, 0.08) * _wobble(rng, count, 0.006)
    level = gaussian_filter1d(level, rng.uniform(1.5, 5)) * np.exp(0.15 * _wobble(rng, count, 0.04))
    return pitch, level, hiss, gaussian_filter1d(formants_hz, 6, axis=0) * rng.uniform(0.9, 1.25)


def _vocal_tract(partials_hz: Array, formants_hz: Array, rng: np.random.Generator) -> Array:
    """Amplitudes of the partials, of unit power at each instant."""
    gains = np.arange(1, _HARMONICS + 1) ** -rng.uniform(0.4, 1.6) * np.exp(rng.normal(0, 0.25, _HARMONICS))
    gains[0] *= 10 ** rng.uniform(-0.6, 0.3)
    upper_hz = np.full((len(formants_hz), 1), rng.uniform(3200, 4200))
    for centre_hz, width_hz in zip(np.hstack([formants_hz, upper_hz]).T, (130, 150, 220, 300), strict=True):
        ratio = partials_hz / centre_hz[:, None]
        gains = gains / np.hypot(1 - ratio**2, ratio * (width_hz * rng.uniform(0.7, 1.8) / centre_hz[:, None]))
    gains = gains ** rng.uniform(0.6, 1.0) * (partials_hz < 7600)
    return gains / (np.linalg.norm(gains, axis=1, keepdims=True) + 1e-9)


@numba.njit(fastmath=True)
def _oscillate(pitch_hz: Array, gains: Array, phases: Array) -> Array:
    audio = np.zeros((len(pitch_hz) - 1) * _HOP)
    offsets, phase = np.exp(1j * phases), 0.0
    for sample in range(len(audio)):
        frame, mix = sample // _HOP, sample % _HOP / _HOP
        phase += 2 * np.pi * (pitch_hz[frame] * (1 - mix) + pitch_hz[frame + 1] * mix) / RATE_HZ
        if gains[frame, 0] + gains[frame + 1, 0] > 1e-5:
            turn, partial = np.exp(1j * phase), 1 + 0j
            for k in range(min(_HARMONICS, int(7600 / pitch_hz[frame]))):
                partial *= turn
                audio[sample] += (gains[frame, k] * (1 - mix) + gains[frame + 1, k] * mix) * (partial * offsets[k]).imag
    return audio
