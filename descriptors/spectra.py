"""The two short-time Fourier transforms behind every descriptor, kept only as mel and pitch bands; MFCCs and loudness.

A short window (64 ms) follows onsets and the voice; a long one (256 ms) resolves bass notes and chords.
Both run in blocks, so a long recording never holds a full spectrogram.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from descriptors.frames import RATE_HZ, Array, Frames

_FLOOR = 3e-4  # -70 dB against the recording's own level
SHORT_SAMPLES, SHORT_HOP_SAMPLES = 1024, 400
LONG_SAMPLES, LONG_HOP_SAMPLES = 4096, 1600
LOWEST_MIDI, SEMITONES, BINS_PER_SEMITONE = 28, 88, 3
MEL_BANDS, MEL_LOW_HZ, MEL_HIGH_HZ = 80, 60.0, 7000.0
_CONSTANT_Q_HOP_SAMPLES = 640  # a multiple of 128, so that each of eight octaves can halve it
_SHORTEST_CONSTANT_Q = 1 << 16  # samples; librosa warns of fewer than its lowest filter takes
_BLOCK_SAMPLES = 1 << 19  # of frames side by side: a block stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Spectra:
    """Linear magnitudes of the recording, scaled as if its sounding part had an RMS of 1.

    Pitch bands have three bins a semitone from MIDI 28; the middle bin of each three is in tune.
    """

    mel: Frames  # (time, 80) at 40 Hz
    short: Frames  # (time, 264) at 20 Hz
    long: Frames  # (time, 264) at 10 Hz
    tuning_semitones: float  # how far the recording is from A440, in [-0.5, 0.5]


def spectra(
    samples: Array, *, tuning_semitones: float | None = None, on_short: Callable[[Array, float], None] | None = None
) -> Spectra:
    """Analyse mono samples at 16 kHz. The tuning is estimated unless it is given.

    ``on_short`` is given each block of the short transform, and the gain that brings the recording to an RMS of 1.
    """
    tuning = estimate_tuning(samples) if tuning_semitones is None else tuning_semitones
    gain = 1 / sounding_rms(samples)
    short_bank, long_bank = (_pitch_bank(size, tuning, gain) for size in (SHORT_SAMPLES, LONG_SAMPLES))
    mel_bank = _mel_bank(gain)
    mel, short = [], []
    for block in magnitudes(samples, SHORT_SAMPLES, SHORT_HOP_SAMPLES):
        mel.append(mel_bank(block))
        short.append(short_bank(block[::2]))
        if on_short:
            on_short(block, gain)
    long = [long_bank(block) for block in magnitudes(samples, LONG_SAMPLES, LONG_HOP_SAMPLES)]
    return Spectra(
        mel=Frames(np.concatenate(mel), RATE_HZ / SHORT_HOP_SAMPLES),
        short=Frames(np.concatenate(short), RATE_HZ / SHORT_HOP_SAMPLES / 2),
        long=Frames(np.concatenate(long), RATE_HZ / LONG_HOP_SAMPLES),
        tuning_semitones=tuning,
    )


def _block_power(samples: Array, size: int) -> tuple[Array, Array]:
    blocks = samples[: len(samples) // size * size].reshape(-1, size)
    return blocks, np.einsum("ij,ij->i", blocks, blocks) / size


def sounding_rms(samples: Array) -> float:
    """RMS level without the silences, so that padding a recording does not change its features."""
    _, power = _block_power(samples, LONG_HOP_SAMPLES)
    sounding = power[power > 1e-4 * power.max(initial=0)]
    return float(np.sqrt(sounding.mean())) if len(sounding) else 1.0


def constant_q(samples: Array, tuning_semitones: float) -> Frames:
    """``(time, 264)``: librosa's constant-Q magnitudes, on the axis of the pitch bands."""
    import librosa  # the default segmenter and a query do without it, and start seconds sooner

    lowest_hz = float(librosa.midi_to_hz(LOWEST_MIDI + tuning_semitones - 1 / BINS_PER_SEMITONE))
    transform = librosa.cqt(
        np.pad(samples, (0, max(_SHORTEST_CONSTANT_Q - len(samples), 0))),
        sr=RATE_HZ,
        hop_length=_CONSTANT_Q_HOP_SAMPLES,
        fmin=lowest_hz,
        n_bins=SEMITONES * BINS_PER_SEMITONE,
        bins_per_octave=12 * BINS_PER_SEMITONE,
    )
    return Frames(np.abs(transform).T, RATE_HZ / _CONSTANT_Q_HOP_SAMPLES)


def estimate_tuning(samples: Array) -> float:
    """Circular mean of how far the spectral peaks lie from equal temperament, in semitones."""
    blocks, power = _block_power(samples, LONG_SAMPLES)
    sounding = np.flatnonzero(power > 1e-3 * power.max(initial=0))
    if not len(sounding):
        return 0.0
    return float(np.angle(tuning_votes(blocks[sounding[:: max(1, len(sounding) // 300)]]).sum()) / (2 * np.pi))


def tuning_votes(blocks: Array) -> Array:
    """For each block of ``LONG_SAMPLES``, a complex number: its angle is the tuning, and its size how clear that is."""
    return np.concatenate(list(map(_votes, np.array_split(blocks, blocks.size // _BLOCK_SAMPLES + 1))))


def _votes(blocks: Array) -> Array:
    low, high = 36, 640  # 140 to 2500 Hz
    level = np.abs(_transformed(blocks)[:, low - 1 : high + 1])
    level = np.log(level / np.maximum(level.mean(axis=1, keepdims=True), 1e-20) + 1e-6)
    left, middle, right = level[:, :-2], level[:, 1:-1], level[:, 2:]
    rows, bins = np.divmod(np.flatnonzero((middle > left) & (middle >= right) & (middle > 0)), middle.shape[1])
    left, middle, right = (level.take(rows * level.shape[1] + bins + step) for step in range(3))
    bins = bins + low + 0.5 * (left - right) / np.minimum(left - 2 * middle + right, -1e-9)
    angles = (24 * np.pi * np.log2(bins * RATE_HZ / LONG_SAMPLES / 440)).astype(np.float32)
    real, imaginary = (np.bincount(rows, middle * wave(angles), len(blocks)) for wave in (np.cos, np.sin))
    return real + 1j * imaginary


def midi_to_hz(midi: Array) -> Array:
    return 440 * 2 ** ((midi - 69) / 12)


@cache
def _window(size: int) -> Array:
    """A periodic Hann window under which a sinusoid peaks at its own amplitude."""
    return (np.hanning(size + 1)[:-1] * 4).astype(np.float32)


def _transformed(frames: Array) -> Array:
    # With its default norm, NumPy works in double precision.
    return np.fft.rfft(frames * _window(frames.shape[1]), norm="forward")


def magnitudes(samples: Array, size: int, hop: int) -> Iterator[Array]:
    """Blocks ``(frames, size // 2 + 1)`` of the transform whose frame ``i`` is centred on sample ``i * hop``."""
    count, frames = len(samples) // hop + 1, _BLOCK_SAMPLES // size
    for first in range(0, count, frames):
        start = first * hop - size // 2
        stop = start + (min(frames, count - first) - 1) * hop + size
        piece = samples[max(start, 0) : stop]
        if len(piece) < stop - start:
            piece = np.pad(piece, (max(-start, 0), max(stop - len(samples), 0)))
        yield np.abs(_transformed(sliding_window_view(piece, size)[::hop]))


class _Filterbank:
    """Triangular filters, multiplied in strips that skip their zeros. Each is divided by its area to some ``power``."""

    def __init__(self, size: int, centres_hz: Array, widths_hz: Array, gains: Array, power: float) -> None:
        bins_hz, self._strips = np.arange(size // 2 + 1) * RATE_HZ / size, []
        widths_hz = np.maximum(widths_hz, bins_hz[1])
        for bands in np.array_split(np.arange(len(centres_hz)), len(centres_hz) // 24):
            middles, widths = centres_hz[bands], widths_hz[bands]
            rows = slice(*np.searchsorted(bins_hz, [(middles - widths).min(), (middles + widths).max()]))
            weights = np.maximum(0, 1 - np.abs(bins_hz[rows, None] - middles) / widths)
            self._strips.append((rows, (weights * gains[bands] / weights.sum(axis=0) ** power).astype(np.float32)))

    def __call__(self, magnitudes: Array) -> Array:
        return np.concatenate([magnitudes[:, rows] @ strip for rows, strip in self._strips], axis=1)


def _pitch_bank(size: int, tuning_semitones: float, gain: float) -> _Filterbank:
    steps = np.arange(SEMITONES * BINS_PER_SEMITONE) - 1
    centres_hz = midi_to_hz(LOWEST_MIDI + tuning_semitones + steps / BINS_PER_SEMITONE)
    # Music falls off with frequency; the tilt keeps upper partials above the compression's knee.
    tilt = (centres_hz / 440) ** 0.4
    return _Filterbank(size, centres_hz, centres_hz * (2 ** (1 / 12 / BINS_PER_SEMITONE) - 1), gain * tilt, 0.5)


def _mel_bank(gain: float) -> _Filterbank:
    edges_hz = np.geomspace(MEL_LOW_HZ + 700, MEL_HIGH_HZ + 700, MEL_BANDS + 2) - 700
    return _Filterbank(SHORT_SAMPLES, edges_hz[1:-1], (edges_hz[2:] - edges_hz[:-2]) / 2, np.full(MEL_BANDS, gain), 1)


def log_mel(mel: Frames) -> Frames:
    """``(time, 80)``: natural logarithm above a floor; silence is 0."""
    return Frames(np.log1p(mel.values / np.float32(_FLOOR)), mel.rate_hz)


def mfcc(log_spectrum: Frames) -> Frames:
    """``(time, 20)``, from the zeroth coefficient, not liftered."""
    from scipy import fft  # a query does without SciPy, and starts sooner

    basis = fft.dct(np.eye(log_spectrum.values.shape[1], dtype=np.float32), norm="ortho")[:, :20]
    return Frames(log_spectrum.values @ basis, log_spectrum.rate_hz)


def loudness_db(mel: Frames) -> Frames:
    """``(time,)``: about 0 where the recording is at its usual level, and -80 in digital silence."""
    return Frames(10 * np.log10(np.einsum("ij,ij->i", mel.values, mel.values) + 1e-8), mel.rate_hz)
