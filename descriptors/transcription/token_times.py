"""When each token was sung: dynamic time warping through the decoder's attention, as in Whisper's reference code."""

import numpy as np

from descriptors.frames import Array

_MEDIAN_STEPS = 7


def first_steps(scores: Array, tokens: slice) -> Array:
    """The step of the audio at which each of ``tokens`` begins, from ``scores`` ``(heads, all tokens, steps)``."""
    attention = np.exp(scores - scores.max(2, keepdims=True))
    attention /= attention.sum(2, keepdims=True)
    standard = (attention[:, tokens] - attention.mean(1, keepdims=True)) / (attention.std(1, keepdims=True) + 1e-20)
    return entry_columns(np.mean([moving_median(head) for head in standard], axis=0))


def moving_median(rows: Array) -> Array:
    """Along each row, mirrored at its ends. Sorting whole shifted copies is far faster than sorting each window."""
    padded = np.pad(rows, ((0, 0), (_MEDIAN_STEPS // 2,) * 2), mode="reflect")
    shifted = [padded[:, at : at + rows.shape[1]] for at in range(_MEDIAN_STEPS)]
    for last in range(_MEDIAN_STEPS - 1, _MEDIAN_STEPS // 2 - 1, -1):
        for at in range(last):
            pair = shifted[at : at + 2]
            shifted[at : at + 2] = np.minimum(*pair), np.maximum(*pair)
    return shifted[_MEDIAN_STEPS // 2]


def entry_columns(gains: Array) -> Array:
    """The column at which the best path from corner to corner enters each row. It moves right, down or both."""
    sums = np.cumsum(gains, axis=1, dtype=np.float64)
    totals, entering = [sums[0]], [np.zeros(1)]
    for row, summed in zip(gains[1:], sums[1:], strict=True):
        from_above = np.maximum(totals[-1], np.append(-np.inf, totals[-1][:-1]))
        entering.append(from_above + row - summed)
        totals.append(np.maximum.accumulate(entering[-1]) + summed)
    columns, last = np.zeros(len(gains), int), gains.shape[1] - 1
    for number in range(len(gains) - 1, 0, -1):
        columns[number] = last = int(entering[number][: last + 1].argmax())
        if last and totals[number - 1][last - 1] > totals[number - 1][last]:
            last -= 1
    return columns
