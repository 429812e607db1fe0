"""The compact pitch sequence stored with each track: all that alignment and window vectors need."""

import numpy as np

from descriptors.frames import Array, Frames

RATE_HZ = 5.0
WRITTEN = 2 / 3
"""The level of a score's melody: about that of a clear singer."""
_TOP = 15  # 16 levels compress to about a third of a byte each


def pack(activations: Frames) -> Array:
    """``(time, 3, 12)`` harmony, bass and melody in [0, 1] to integers from 0 to 15 at 5 Hz."""
    return np.round(np.clip(activations.at_rate(RATE_HZ).values, 0, 1) * _TOP).astype(np.uint8)


def is_written(sequence: Array) -> bool:
    """Whether it was read from a score: the pitch model's melody is never often at one level and never above it."""
    counts = np.bincount(sequence[:, 2].ravel(), minlength=_TOP + 1)
    level = round(WRITTEN * _TOP)
    return bool(not counts[level + 1 :].any() and 8 * counts[level] > counts[1:].sum())


def unpack(sequence: Array) -> Frames:
    return Frames(sequence.astype(np.float32) / _TOP, RATE_HZ)
