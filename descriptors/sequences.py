"""The compact pitch sequence stored with each track: all that alignment and window vectors need."""

import numpy as np

from descriptors.frames import Array, Frames

RATE_HZ = 5.0
_TOP = 15  # 16 levels compress to about a third of a byte each


def pack(activations: Frames) -> Array:
    """``(time, 3, 12)`` harmony, bass and melody in [0, 1] to integers from 0 to 15 at 5 Hz."""
    return np.round(np.clip(activations.at_rate(RATE_HZ).values, 0, 1) * _TOP).astype(np.uint8)


def unpack(sequence: Array) -> Frames:
    return Frames(sequence.astype(np.float32) / _TOP, RATE_HZ)
