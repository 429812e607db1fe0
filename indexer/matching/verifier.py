"""A network that reads two recordings along their alignment (``training/verifier_network.py``).

An alignment's score grows as readily on a stock chord loop as on a tune. The network has seen both kinds of pair.
"""

import numpy as np

from descriptors import sequences, windows
from descriptors.frames import Array, unit_rows
from descriptors.networks import WEIGHTS, shipped
from indexer.matching.alignment import PitchSequence

MODEL = WEIGHTS / "verifier.onnx"
STEP_S, MOST_STEPS = 0.45, 288
_BAR_STEPS = 8
_ALIKE = 0.6  # the cosine from which two bars begin to count as repeats of each other


def along(query: PitchSequence, track: PitchSequence, semitones: int, path_s: Array) -> Array:
    """``(steps, 2, 3, 12)``: both sides' frames at even steps of a path, moved to C major or A minor."""
    middle_s = path_s.mean(axis=1)
    steps_s = middle_s[0] + STEP_S * np.arange(max(int(np.ptp(middle_s) / STEP_S), _BAR_STEPS))
    first, second = (
        side.at(np.interp(steps_s, middle_s, path_s[:, column]), STEP_S) for column, side in enumerate((query, track))
    )
    frames = np.stack([first, np.roll(second, semitones, axis=2)], axis=1)
    return np.roll(frames, -windows.key_weights(frames.sum(axis=1)[None]).argmax(), axis=3)


def repeats(frames: Array) -> Array:
    """``(steps, 3)``: for each channel, the logarithm of how often the bar around a step recurs along the path."""
    shared = frames.mean(axis=1)
    shared = np.pad(shared - shared.mean(axis=0) / 2, ((_BAR_STEPS // 2, _BAR_STEPS // 2 - 1), (0, 0), (0, 0)))
    bars = np.lib.stride_tricks.sliding_window_view(shared, _BAR_STEPS, axis=0)
    bars = unit_rows(bars.swapaxes(0, 1).reshape(3, len(frames), -1), floor=0.3)
    alike = np.maximum(bars @ bars.swapaxes(1, 2) - _ALIKE, 0).sum(axis=2) / (1 - _ALIKE)
    return np.log1p(alike).T.astype(np.float32)


def path_features(query: PitchSequence, track: PitchSequence, semitones: int, path_s: Array) -> dict[str, float]:
    """What the frames along a path show, beyond its score.

    The network gives two log odds of one work: against another song that sounds like it, and against another tune on
    its chords. A version needs both, unless a side is a score, whose melody part is only a guess.
    A long path is read in pieces of the length that the network was trained on.
    """
    frames = along(query, track, semitones, path_s)
    pieces = [(piece, repeats(piece)) for piece in np.array_split(frames, -(-len(frames) // MOST_STEPS))]
    odds = np.mean([shipped(MODEL)(frames=piece, repeats=counts)[0] for piece, counts in pieces], axis=0)
    ours, theirs = (
        unit_rows((side - side.mean(axis=0)).ravel(), floor=1e-3) for side in frames[:, :, 0].swapaxes(0, 1)
    )
    has_score = sequences.is_written(query.sequence) or sequences.is_written(track.sequence)
    return {
        "has_score": has_score,
        "verifier": float(odds[0] if has_score else odds.min()),
        "verifier_tune": float(odds[1]),
        "harmony": float(ours @ theirs),
        "repetition": float(np.mean([counts[:, 2].mean() for _, counts in pieces])),
    }
