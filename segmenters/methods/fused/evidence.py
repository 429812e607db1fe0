"""What the two networks make of each frame. Letters and functions use it too, whichever method cuts the sections."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from descriptors.features import Features
from descriptors.frames import Array
from descriptors.networks import in_chunks, shipped
from segmenters.methods.fused.inputs import Streams, form_inputs, harmony_inputs, sound_inputs, streams
from segmenters.methods.fused.modulation import in_one_key
from segmenters.methods.fused.repetition import RATE_HZ, looping
from segmenters.weights import WEIGHTS

FORM, SOUND = WEIGHTS / "form.onnx", WEIGHTS / "sound.onnx"
# The networks learn from each song at 5 and at under 4 frames a second. Real songs are segmented better near the lower
# rate, at which the networks reach further. Chosen on the Beatles set and on held-out Billboard songs.
READ_HZ = 4.0
# The sound network has heard no song on one loop, so it has less say in one. Chosen on the Beatles and the loop songs.
_LOOPING, _SOUND_SHARES = (0.72, 0.88), (0.5, 0.1)
_WHOLE_FRAMES, _PIECE_FRAMES, _CONTEXT_FRAMES = 2100, 1500, 300


@dataclass(frozen=True, eq=False)
class Evidence:
    """Log-odds, for each frame of the streams."""

    streams: Streams
    sections: Array  # that one starts there
    phrases: Array
    functions: Array  # (time, 6)


def _on_grid(odds: Array, count: int) -> Array:
    """From the rate at which the networks read to ``count`` frames of the streams."""
    places = np.arange(count) * READ_HZ / RATE_HZ
    return np.column_stack([np.interp(places, np.arange(len(odds)), column) for column in odds.T]).astype(np.float32)


def weigh(track: Streams) -> Evidence:
    def run(span: slice) -> list[Array]:
        piece = in_one_key(track[span]).at_rate(READ_HZ)
        harmony = harmony_inputs(piece.treble, piece.bass)
        sound = sound_inputs(piece, harmony)
        (odds,), (second,) = shipped(FORM)(**form_inputs(harmony, sound)), shipped(SOUND)(**sound)
        share = np.interp(looping(harmony["frames"]), _LOOPING, _SOUND_SHARES)
        odds[:, 0] += share * (second[:, 0] - odds[:, 0])  # few rendered songs have phrase marks
        return [_on_grid(odds, span.stop - span.start)]

    # Up to 7 minutes go through whole; a longer track in overlapping pieces, since repeats are seldom further apart.
    count = len(track.treble)
    (odds,) = in_chunks(run, count, size=count if count <= _WHOLE_FRAMES else _PIECE_FRAMES, context=_CONTEXT_FRAMES)
    return Evidence(track, odds[:, 0], odds[:, 1], odds[:, 2:])


_known = WeakKeyDictionary[Features, Evidence]()


def evidence(features: Features) -> Evidence:
    """Worked out once, and kept as long as the features are."""
    if features not in _known:
        _known[features] = weigh(streams(features))
    return _known[features]
