"""Boundary detection by a bag of convolutional networks (Grill and Schlüter 2015), with the peak picking of Ullrich
et al. 2014.

The inputs (sections 3.1 and 3.2) have 6.67 frames a second, and their mel bands end at 7 kHz. Lag matrices are pooled
before they are equalised, and a cell's threshold is the mean of its two frames' quantiles, not that of their union.
"""

from functools import lru_cache

import librosa
import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import fft
from scipy.special import expit

from descriptors.errors import InputError
from descriptors.features import Features
from descriptors.frames import Array, Frames, unit_rows
from descriptors.networks import Network, in_chunks, shipped
from descriptors.spectra import log_mel
from segmenters import WEIGHTS
from segmenters.boundaries import pick_peaks
from segmenters.proposal import Cut, Options, Proposal, curve

RATE_HZ = 40 / 6
BANDS = 80
_NEAR_POOL, _FAR_POOL, LAGS = 3, 18, 96  # of frames at 20 Hz: 14.4 s and 86.4 s
_BLOCK, _SPLIT_BLOCK = 300, 20_000
_MEDIAN = 21  # frames, and bands


def _max_pool(values: Array, size: int) -> Array:
    """Pool time so that output frame ``i`` stays centred on input frame ``i * size``."""
    padded = np.pad(values, ((size // 2, size), (0, 0)), mode="edge")
    return padded[: ((len(values) - 1) // size + 1) * size].reshape(-1, size, values.shape[1]).max(axis=1)


def _harmonic_and_percussive(mel: Array) -> list[Array]:
    """Each ``(time, bands)``, in overlapping blocks: librosa needs many times the memory of what it is given."""

    def run(span: slice) -> list[Array]:
        return [part.T for part in librosa.decompose.hpss(mel[span].T, kernel_size=_MEDIAN)]

    return in_chunks(run, len(mel), size=_SPLIT_BLOCK, context=_MEDIAN // 2)


def lag_matrices(log_spectrum: Array) -> tuple[Array, Array]:
    """Near and far self-similarity lag matrices, each ``(time, 96)`` and circular in time."""
    cepstra = fft.dct(_max_pool(log_spectrum, 2), norm="ortho")[:, 1:]
    frames = unit_rows(np.hstack([np.roll(cepstra, 1, axis=0), cepstra]))
    reach, count, near, far = LAGS * _FAR_POOL, (len(frames) - 1) // 3 + 1, [], []
    for first in range(-1, 3 * count - 1, _BLOCK):
        rows = min(_BLOCK, 3 * count - 1 - first)
        span = np.take(frames, np.arange(first - reach, first + rows), axis=0, mode="wrap")
        products = span[reach:] @ span.T
        banded = as_strided(products, (rows, reach), (sum(products.strides), products.strides[1]))[:, ::-1]
        pooled = banded.reshape(-1, 3, reach).max(axis=1)
        near.append(pooled[:, : LAGS * _NEAR_POOL].reshape(-1, LAGS, _NEAR_POOL).max(axis=2))
        far.append(pooled.reshape(-1, LAGS, _FAR_POOL).max(axis=2))
    return _equalise(1 - np.concatenate(near), _NEAR_POOL // 3), _equalise(1 - np.concatenate(far), _FAR_POOL // 3)


def _equalise(distances: Array, frames_per_lag: int) -> Array:
    """Equations 2 and 3."""
    quantiles = np.quantile(distances, 0.1, axis=1)
    earlier = (np.arange(len(distances))[:, None] - (np.arange(LAGS) + 1) * frames_per_lag) % len(distances)
    return expit(1 - distances / np.maximum((quantiles[:, None] + quantiles[earlier]) / 2, 1e-5))


def inputs(mel: Frames) -> Array:
    """``(time, 352)``: harmonic and percussive bands, then near and far lags, standardised within the track."""
    split = _harmonic_and_percussive(mel.values)
    parts = [_max_pool(log_mel(Frames(part, mel.rate_hz)).values, 6) for part in split]
    parts = [(part - np.median(part, axis=0)) / 1.5 for part in parts]
    parts += [(lags - lags.mean()) / (lags.std() + 0.01) for lags in lag_matrices(log_mel(mel).values)]
    return np.hstack(parts).astype(np.float32)


MODEL = WEIGHTS / "cnn.onnx"
KIND = "cnn-1"  # in the model's metadata; changes with the inputs
APART_S = 6.0


@lru_cache(maxsize=2)
def load(weights: bytes, name: str = "the weights") -> Network:
    network = Network(weights, name)
    if network.metadata.get("coverdex") != KIND:
        raise InputError(f"{name}: not boundary weights; make them with `coverdex train boundaries`")
    return network


def probabilities(network: Network, frames: Array) -> tuple[Frames, Frames]:
    """The coarse and the fine output."""
    (both,) = in_chunks(lambda span: network(inputs=frames[span]), len(frames), size=2000, context=60)
    return Frames(both[:, 0], RATE_HZ), Frames(both[:, 1], RATE_HZ)


def propose(features: Features, options: Options) -> Proposal:
    network = load(options.weights) if options.weights else shipped(MODEL)
    coarse, fine = probabilities(network, inputs(features.spectra.mel))
    threshold = float(network.metadata["threshold"])
    finer = Cut(pick_peaks(fine, apart_s=APART_S / 2, threshold=threshold / 2))
    working = curve(coarse), curve(fine, "fine boundaries")
    if options.scale < 1:
        return Proposal(finer, working=working)
    flat = Cut(pick_peaks(coarse, apart_s=APART_S * options.scale, threshold=threshold * options.scale))
    return Proposal(flat, finer=finer, working=working)
