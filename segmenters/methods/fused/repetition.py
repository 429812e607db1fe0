"""Summaries of a time-lag matrix: does what follows a frame repeat, does what precedes it, and together?"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from descriptors.frames import Array
from segmenters.blocks.similarity import diagonal_totals

RATE_HZ = 5.0
_WIDTHS = (5, 15, 30, 60)  # frames: 1 to 12 s
_NEAREST, _NEAR = 8, 90  # near lags run from 1.6 to 18 s
_LONGEST_NEAR_COLUMNS = [68, 77]  # of the summary: what follows comes again soon, and what precedes came just before


@dataclass(frozen=True, eq=False)
class Repetition:
    summary: Array  # (time, 88)
    partners: Array  # (time, 12): frames where the stretch after (the first 6) or before each frame recurs
    likeness: Array  # (time, 12): how well it does


def repetition(frames: Array) -> Repetition:
    """Summarise ``(time, d)`` unit rows at 5 Hz. Memory is quadratic, so long tracks come in pieces."""
    count, margin = len(frames), _NEAR + max(_WIDTHS)
    padded = np.pad(frames, ((margin, margin), (0, 0)))
    totals = diagonal_totals(padded @ padded.T)
    size, rows = count + 2 * _NEAR, np.arange(count)
    lags = np.arange(size, dtype=np.int16) - (rows[:, None] + _NEAR).astype(np.int16)
    # Adding one of these hides every column outside a zone of lags.
    far_past, far_future = (np.where(zone, np.float32(0), np.float32(-9)) for zone in (lags <= -_NEAR, lags >= _NEAR))

    def shifted(step: int) -> Array:
        return totals[margin + step :, margin - _NEAR + step :][:count, :size]

    def near(means: Array, first_lag: int) -> Array:
        band = as_strided(
            means[:, _NEAR + first_lag :], (count, _NEAR - _NEAREST), (sum(means.strides), means.strides[1])
        )
        return band.argmax(axis=1) + rows + _NEAR + first_lag

    columns, partners, likeness = list[Array](), list[Array](), list[Array]()
    after, before, scratch = np.empty((3, count, size), np.float32)  # reused: fresh matrices cost more than the sums
    for width in _WIDTHS:
        for means, first in ((after, 0), (before, -width)):
            np.subtract(shifted(first + width), shifted(first), out=means)
            means *= 1 / width
        for own, other in ((after, before), (before, after)):
            best = [near(own, 1 - _NEAR), near(own, _NEAREST)]
            best += [np.add(own, zone, out=scratch).argmax(axis=1) for zone in (far_past, far_future)]
            exists = [rows >= 0, rows >= 0, rows >= _NEAR, rows < count - _NEAR]
            for at, valid in zip(best, exists, strict=True):
                columns += [own[rows, at] * valid, other[rows, at] * valid]
            columns += [np.abs(lags[rows, at]) / _NEAR for at in best[:2]]
            # Every repeat that is strong on this side and weak on the other, not only the best one.
            np.minimum(np.clip(other, 0.4, 2, out=scratch), own, out=scratch)
            columns.append(np.log1p(np.subtract(own, scratch, out=scratch) @ np.ones(size, np.float32)) / 2)
            if width == _WIDTHS[2]:
                _add_partners(own, partners, likeness)
    found = np.clip(np.stack(partners, axis=1) - _NEAR, 0, count - 1)
    return Repetition(np.stack(columns, axis=1).astype(np.float32), found, np.stack(likeness, axis=1))


def looping(summary: Array) -> float:
    """Near 1 if every 12 s come again within 18 s, all through the track."""
    return float(np.median(summary[:, _LONGEST_NEAR_COLUMNS].max(axis=1)))


def _add_partners(means: Array, partners: list[Array], likeness: list[Array]) -> None:
    """The six best repeats of each frame's stretch, at least 3 s from it and from each other."""
    means, rows = means.copy(), np.arange(len(means))
    at = rows + _NEAR
    for _ in range(6):
        means[rows[:, None], np.clip(at[:, None] + np.arange(-15, 16), 0, means.shape[1] - 1)] = -1
        at = means.argmax(axis=1)
        partners.append(at)
        likeness.append(means[rows, at])
