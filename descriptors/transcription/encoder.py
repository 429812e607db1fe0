"""Whisper's encoder, and its input: a log-mel spectrogram (Radford et al. 2023, section 2.2)."""

from functools import cache

import numpy as np

from descriptors.frames import RATE_HZ, Array
from descriptors.transcription import models

FFT_SAMPLES = 400
HOP_SAMPLES = 160
STATE_S = 2 * HOP_SAMPLES / RATE_HZ  # from one of the encoder's states to the next


class Encoder:
    """The encoder of a model on Hugging Face or in a folder, in 8 bits. A call uses one thread; threads may share it.

    The first use of a model downloads and converts it, or raises ``models.DownloadError``. With ``half_rate`` it
    gives half as many states.
    """

    def __init__(self, model: str, *, half_rate: bool = False) -> None:
        name = "half_rate_encoder.onnx" if half_rate else "encoder.onnx"
        self._network = models.network(models.converted(model) / name, may_saturate=not half_rate)
        self.revision = self._network.metadata["revision"]  # a hash of the weights before rounding
        self.bands, self.width = (int(self._network.metadata[name]) for name in ("bands", "width"))

    def __call__(self, mel: Array) -> Array:
        """The last layer's states ``(frames / 2, width)`` of a :func:`log_mel` of at most 3,000 frames, or 30 s."""
        return self._network(mel=mel)[0]


def log_mel(samples: Array, *, bands: int, frames: int) -> Array:
    """``(bands, frames)`` float32, of samples at 16 kHz that are cut or padded with silence to fill the frames."""
    filled = np.zeros(frames * HOP_SAMPLES, np.float32)
    filled[: len(samples)] = samples[: len(filled)]
    padded = np.pad(filled, FFT_SAMPLES // 2, mode="reflect")
    pieces = np.lib.stride_tricks.sliding_window_view(padded, FFT_SAMPLES)[::HOP_SAMPLES][:frames]
    # SciPy would take longer to load than a query spends here. NumPy stays in float32 only if it has to scale.
    taper = FFT_SAMPLES * np.hanning(FFT_SAMPLES + 1)[:-1].astype(np.float32)
    power = np.abs(np.fft.rfft(pieces * taper, norm="forward")) ** 2
    level = np.log10(np.maximum(_filters(bands) @ power.T, 1e-10))
    return np.ascontiguousarray((np.maximum(level, level.max() - 8) + 4) / 4, np.float32)


@cache
def _filters(bands: int) -> Array:
    """Triangles of equal area on Slaney's scale, which is linear up to 1 kHz (15 mels) and logarithmic above."""
    step = np.log(6.4) / 27
    mels = np.linspace(0, 15 + np.log(RATE_HZ / 2000) / step, bands + 2)
    edges_hz = np.where(mels < 15, mels * 1000 / 15, 1000 * np.exp(step * (mels - 15)))[:, None]
    low, centre, high = edges_hz[:-2], edges_hz[1:-1], edges_hz[2:]
    bins_hz = np.fft.rfftfreq(FFT_SAMPLES, 1 / RATE_HZ)
    triangles = np.minimum((bins_hz - low) / (centre - low), (high - bins_hz) / (high - centre))
    return (np.maximum(triangles, 0) * 2 / (high - low)).astype(np.float32)
