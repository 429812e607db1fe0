"""Window vectors: 24 s of a pitch sequence as one point, whatever its key, tempo and exact start.

The network (``training/windows.py``) learns to ignore tempo and offset. Key is removed before it: a
window is transposed to each of its likeliest keys, and the results are averaged by their likelihood.

The last component corrects for hubs. In a track's vector it says how close the window is to unrelated
music, and in a probe it is a negative constant, so one inner product gives the corrected similarity.
"""

from functools import cache

import numpy as np

from descriptors import sequences
from descriptors.chords import PROFILES
from descriptors.frames import Array, centred, unit_rows
from descriptors.networks import WEIGHTS, shipped

MODEL = WEIGHTS / "windows.onnx"
BACKGROUND = WEIGHTS / "background-windows.npy"  # packed vectors of unrelated music
LEARNED, SIZE = 127, 128
STEPS, RATE_HZ = 96, 4.0  # the frames of one window, and their rate
_HOP_S = 8.0
# Krumhansl and Kessler's profile of a major key. Of nine templates, it most often gave two covers the same key.
_TEMPLATES = centred(PROFILES[:12])
_KEYS, _KEY_SHARPNESS = 3, 10
_LEAST_KEY_WEIGHT = 0.1  # a key less likely than this is not worth a pass through the network
_PROBE_TEMPOS, _PROBE_HOP_S, _MOST_PROBES = (1.0, 0.7, 1.0, 1.4), 2.0, 48
_HUB_NEIGHBOURS, _USUAL_HUBNESS, _HUB_WEIGHT = 10, 0.35, 0.4  # chosen on the covers set
_PACKING = 254  # components stay within 0.5


def key_weights(cut: Array) -> Array:
    """For ``(windows, time, 3, 12)``: how likely each of the twelve major keys is."""
    weights = np.exp(_KEY_SHARPNESS * centred(cut.sum(axis=(1, 2))) @ _TEMPLATES.T)
    return weights / weights.sum(axis=1, keepdims=True)


def transposed(cut: Array, semitones: Array) -> Array:
    """Move each of ``(windows, time, 3, 12)`` down by its own number of semitones."""
    turns = np.eye(12, dtype=cut.dtype)[(np.arange(12) - semitones[:, None]) % 12]
    return (cut.reshape(len(cut), -1, 12) @ turns).reshape(cut.shape)


def as_probes(vectors: Array) -> Array:
    return np.pad(vectors[:, :LEARNED], ((0, 0), (0, 1)), constant_values=-_HUB_WEIGHT)


def pack(vectors: Array) -> Array:
    return np.clip(np.round(vectors * _PACKING), -127, 127).astype(np.int8)


def unpack(packed: Array) -> Array:
    return packed.astype(np.float32) / _PACKING


def _cut(sequence: Array, tempo: float, places: Array) -> Array:
    """Windows of the sequence played ``tempo`` times as fast, at ``places`` from 0 (the start) to 1 (the end)."""
    frames = sequences.unpack(sequence).at_rate(RATE_HZ / tempo).values
    frames = np.pad(frames, ((0, max(STEPS - len(frames), 0)), (0, 0), (0, 0)))
    return frames[np.round(places * (len(frames) - STEPS)).astype(int)[:, None] + np.arange(STEPS)]


def _count(sequence: Array, hop_s: float) -> int:
    return max(round((len(sequence) / sequences.RATE_HZ - STEPS / RATE_HZ) / hop_s), 0) + 1


def _embed(cut: Array) -> Array:
    weights = key_weights(cut)
    total = np.zeros((len(cut), LEARNED), np.float32)
    for rank, keys in enumerate(np.argsort(-weights, axis=1)[:, :_KEYS].T):
        weight = weights[np.arange(len(cut)), keys]
        if (used := weight >= (_LEAST_KEY_WEIGHT if rank else 0)).any():
            vectors = shipped(MODEL)(windows=transposed(cut[used], keys[used]))[0]
            total[used] += weight[used, None] * vectors
    return unit_rows(total)


def at(sequence: Array, places: Array) -> Array:
    """Unit vectors of the windows at ``places`` from 0 (the start) to 1 (the end)."""
    return _embed(_cut(sequence, 1.0, places))


def evenly(sequence: Array) -> Array:
    """Unit vectors of windows about 8 s apart."""
    return at(sequence, np.linspace(0, 1, _count(sequence, _HOP_S)))


@cache
def _unrelated() -> Array:
    return unpack(np.load(BACKGROUND))


def track_windows(sequence: Array) -> Array:
    """``(windows, 128)`` int8, to be stored."""
    vectors = evenly(sequence)
    nearest = np.partition(vectors @ _unrelated().T, -_HUB_NEIGHBOURS, axis=1)[:, -_HUB_NEIGHBOURS:]
    return pack(np.column_stack([vectors, nearest.mean(axis=1) - _USUAL_HUBNESS]))


def probes(sequence: Array) -> Array:
    """A query's vectors, in order of time, taking turns at a few tempos."""
    turns = len(_PROBE_TEMPOS)
    places = np.linspace(0, 1, min(max(_count(sequence, _PROBE_HOP_S), turns), _MOST_PROBES))
    cut = np.empty((len(places), STEPS, 3, 12), np.float32)
    for turn, tempo in enumerate(_PROBE_TEMPOS):
        cut[turn::turns] = _cut(sequence, tempo, places[turn::turns])
    return as_probes(_embed(cut))
