"""Spectral peaks on the pitch axis, and the tuned chroma folded from them. Pitch class 0 is C."""

import numpy as np

from descriptors.frames import Array, Frames, moving_mean
from descriptors.spectra import BINS_PER_SEMITONE, LOWEST_MIDI

_CHROMA_SEMITONES, _ENVELOPE_BINS = 72, 19
_BLOCK_FRAMES = 200  # a block stays in the processor's cache


def contrast(bands: Frames) -> Frames:
    """Compress pitch bands and subtract their spectral envelope, leaving partials above zero.

    The gain follows the loudness of the surrounding 4 s, so a quiet verse looks like a loud chorus
    and an excerpt like the same stretch of its recording. Its floor keeps silence silent.
    """
    power = np.einsum("ij,ij->i", bands.values, bands.values) / bands.values.shape[1]
    power = moving_mean(power, int(4 * bands.rate_hz) + 1)
    level = bands.values * (4 / np.sqrt(power + 1e-6))[:, None]
    for block in np.array_split(level, len(level) // _BLOCK_FRAMES + 1):
        np.log1p(block, out=block)
        block -= moving_mean(block, _ENVELOPE_BINS, axis=1, ends="edge")
    return Frames(level, bands.rate_hz)


def fold(semitones: Array, lowest_midi: int) -> Array:
    """Sum ``(time, 12 * octaves)`` over octaves into ``(time, 12)``."""
    return np.roll(semitones.reshape(len(semitones), -1, 12).sum(axis=1), lowest_midi, axis=1)


def chroma(peaks: Frames) -> Frames:
    """Fold the in-tune bins of :func:`contrast` over MIDI 28 to 99: ``(time, 12)``, not normalised."""
    in_tune = peaks.values[:, 1 : _CHROMA_SEMITONES * BINS_PER_SEMITONE : BINS_PER_SEMITONE]
    return Frames(fold(np.maximum(in_tune, 0), LOWEST_MIDI), peaks.rate_hz)


def signed(semitones: int) -> int:
    """A transposition from -5 to 6: pitch classes cannot tell octaves."""
    return (int(semitones) + 5) % 12 - 5
