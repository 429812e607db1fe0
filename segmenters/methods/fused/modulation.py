"""Undoing a lasting change of key, after which the networks would see no repeats of what came before."""

from dataclasses import replace

import numpy as np

from descriptors.frames import Array, unit_rows
from segmenters.methods.fused.inputs import Streams

_STEPS = (1, 2, 3, 4, -1, -2, -3, -4)  # a fourth or fifth away is more often a new section in the old key
_STRIDE, _SHORTEST = 5, 12  # frames in a second; seconds that either side must last
_ALIKE, _MARGIN = 0.5, 0.35


def _key_change(frames: Array) -> tuple[int, int] | None:
    """The frame from which ``(time, 3, 12)`` goes on in another key, and by how many semitones."""
    seconds = frames[::_STRIDE].reshape(-1, 36)
    if len(seconds) <= 2 * _SHORTEST:
        return None
    # For every split: which pitch classes sound together or in turn before it, and after it.
    heads = np.cumsum(seconds[:, :, None] * (seconds + np.roll(seconds, 2, axis=0))[:, None], axis=0)
    heads, tails = (one[_SHORTEST:-_SHORTEST].reshape(-1, 3, 12, 3, 12) for one in (heads, heads[-1] - heads))
    products = np.stack(
        [np.einsum("tapbq,tapbq->t", heads, np.roll(tails, (-step, -step), axis=(2, 4))) for step in (0, *_STEPS)]
    )
    row, split = np.unravel_index((products - products[0]).argmax(), products.shape)
    same, moved = products[[0, row], split] / (np.linalg.norm(heads[split]) * np.linalg.norm(tails[split]) + 1e-9)
    if moved < max(_ALIKE, same + _MARGIN):
        return None
    step, home = _STEPS[row - 1], heads[split].reshape(36, 36)
    staying, moving = (np.roll(frames, -shift, axis=2).reshape(-1, 36) for shift in (0, step))
    preference = (staying @ home * staying).sum(axis=1) - (moving @ home * moving).sum(axis=1)
    return int(np.cumsum(preference).argmax()) + 1, step


def in_one_key(track: Streams) -> Streams:
    """The track with everything after its clearest change of key, if it has one, transposed back."""
    chromas = np.stack([track.treble, track.bass, track.melody], axis=1)
    change = _key_change(unit_rows(chromas - chromas.mean(axis=2, keepdims=True), floor=0.3))
    if change is None:
        return track
    frame, step = change
    chromas[frame:] = np.roll(chromas[frame:], -step, axis=2)
    return replace(track, treble=chromas[:, 0], bass=chromas[:, 1], melody=chromas[:, 2])
