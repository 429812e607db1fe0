"""The compact pitch sequence stored with each track: all that alignment and window vectors need."""

import numpy as np

from descriptors.frames import Array, Frames

RATE_HZ = 5.0
WRITTEN = 2 / 3
"""The level of a score's melody: about that of a clear singer."""
TOP = 15  # 16 levels compress to about a third of a byte each
# The least correlations of harmony, bass and melody between two analyses of the same samples.
_SHIFTED_FLOORS = (0.98, 0.95, 0.88)  # a song 69 ms later gave 0.99, 0.98 and 0.93
_ACROSS_MODELS_FLOORS = (0.85, 0.75, 0.5)  # 35 tracks gave at least 0.91, 0.82 and 0.76; other music 0.73, 0.63, 0.22
_LEAST_MELODY = 0.35  # mean activation. Below it, as for a piano or an organ, the models' melodies need not agree


def pack(activations: Frames) -> Array:
    """``(time, 3, 12)`` harmony, bass and melody in [0, 1] to integers from 0 to 15 at 5 Hz."""
    return np.round(np.clip(activations.at_rate(RATE_HZ).values, 0, 1) * TOP).astype(np.uint8)


def is_written(sequence: Array) -> bool:
    """Whether it was read from a score: the pitch model's melody is never often at one level and never above it."""
    counts = np.bincount(sequence[:, 2].ravel(), minlength=TOP + 1)
    level = round(WRITTEN * TOP)
    return bool(not counts[level + 1 :].any() and 8 * counts[level] > counts[1:].sum())


def unpack(sequence: Array) -> Frames:
    return Frames(sequence.astype(np.float32) / TOP, RATE_HZ)


def is_same_sound(first: Array, second: Array, *, shifted: bool = False, across_models: bool = False) -> bool:
    """Whether two packed sequences of about one length come from the same samples.

    One may be ``shifted`` by a codec's delay. ``across_models`` says that an earlier pitch model made ``second``.
    """
    count = min(len(first), len(second))
    first, second = first[:count].astype(np.float32), second[:count].astype(np.float32)
    if np.abs(first - second).mean() < 0.01:  # processors round differently
        return True
    floors: tuple[float, ...] = _ACROSS_MODELS_FLOORS if across_models else _SHIFTED_FLOORS
    if across_models and second[:, 2].sum(axis=1).mean() < _LEAST_MELODY * TOP:
        floors = floors[:2]
    with np.errstate(invalid="ignore", divide="ignore"):
        return (shifted or across_models) and all(
            np.corrcoef(first[:, channel].ravel(), second[:, channel].ravel())[0, 1] > floor
            for channel, floor in enumerate(floors)
        )
