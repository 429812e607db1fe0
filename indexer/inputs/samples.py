"""Any channels at any rate to the mono 16 kHz samples that analysis takes, and the limits on them."""

import io
import wave
from collections.abc import Sequence

import numpy as np
import soxr

from descriptors.errors import InputError, TooLongError
from descriptors.frames import RATE_HZ, Array

SHORTEST_S = 2.0
LONGEST_S = 3 * 3600.0
_SILENT_PEAK = 5e-5  # -86 dBFS: just above the dither of 16-bit audio
_RATES_HZ = (1_000, 3_000_000)


def downmix(channels: Sequence[Array] | Array, full_scale: float = 1) -> Array:
    """Their average, after turning over any channel in opposite phase to the loudest."""
    signs = np.ones(1)
    with np.errstate(invalid="ignore", over="ignore"):
        if len(channels) > 1:
            probe = np.stack([channel[::7] for channel in channels], dtype=np.float64)
            products = np.vecdot(probe[:, None], probe)
            power = products.diagonal()
            signs = np.where(products[power.argmax()] < -0.5 * np.sqrt(power * power.max()), -1, 1)
        mono = np.array(channels[0], np.float32)
        for sign, channel in zip(signs[1:] * signs[0], channels[1:], strict=True):
            (np.add if sign > 0 else np.subtract)(mono, channel, out=mono, dtype=np.float32)
        if not np.isfinite(mono @ mono) and not all(np.isfinite(channel).all() for channel in channels):
            return downmix(np.nan_to_num(channels, posinf=0, neginf=0), full_scale)
    mono *= 1 / (len(signs) * full_scale)
    return mono


def resampler(rate_hz: float, name: str) -> soxr.ResampleStream:
    if not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        raise InputError(f"{name}: a sample rate of {rate_hz:g} Hz is not one of audio")
    return soxr.ResampleStream(rate_hz, RATE_HZ, 1, quality="MQ")


def too_long(name: str, longest_s: float) -> TooLongError:
    limit = f"{longest_s / 60:g} minutes" if longest_s >= 120 else f"{longest_s:g} s"
    return TooLongError(
        f"{name}: longer than the limit of {limit}; split it into shorter files, or list its songs with `coverdex scan`"
    )


def check(samples: Array, name: str, *, shortest_s: float = SHORTEST_S) -> None:
    """Refuse a recording that is too short or silent."""
    duration_s = len(samples) / RATE_HZ
    if duration_s < shortest_s - 0.1:  # a codec can lose a frame of a clip cut to the limit
        raise InputError(f"{name}: too short ({duration_s:.1f} s; the minimum is {shortest_s:g} s)")
    inner = samples[400:-400]  # resampling makes a constant offset ring at the ends
    if np.ptp(inner) < 2 * _SILENT_PEAK:
        raise InputError(f"{name}: silent from start to end")


def from_array(array: Array, rate_hz: float) -> Array:
    """Take ``(samples,)``, ``(samples, channels)`` or ``(channels, samples)``, of floats or integer PCM."""
    array, name = np.asarray(array), "the array"
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiu" or not array.size:
        raise InputError(f"{name}: expected numbers shaped (samples,) or (samples, channels), not {array.shape}")
    block = array.reshape(len(array), -1).astype(np.float32)
    block = block.T if block.shape[1] > block.shape[0] else block
    if array.dtype.kind != "f":
        block = (block - block.mean()) / max(float(np.abs(block).max()), 2**15)
    stream = resampler(rate_hz, name)
    if len(block) > LONGEST_S * rate_hz:
        raise too_long(name, LONGEST_S)
    samples = downmix(block.T) if rate_hz == RATE_HZ else stream.resample_chunk(downmix(block.T), last=True)
    check(samples, name)
    return samples


def middle(samples: Array, duration_s: float) -> Array:
    """An excerpt from the middle; all of a shorter recording."""
    size = round(duration_s * RATE_HZ)
    return samples[max(len(samples) - size, 0) // 2 :][:size]


def wav_bytes(samples: Array) -> bytes:
    """Mono 16 kHz samples as a 16-bit WAV file."""
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setparams((1, 2, RATE_HZ, len(samples), "NONE", ""))
        file.writeframes((np.clip(samples, -1, 1) * 32767).astype(np.int16).tobytes())
    return buffer.getvalue()
