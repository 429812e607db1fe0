"""What labelling and naming look at. Only the two chromas are required, so naming can learn from Billboard."""

from dataclasses import dataclass

import numpy as np

from descriptors.frames import Frames, unit_rows
from segmenters.methods.fused.evidence import Evidence
from segmenters.methods.fused.repetition import RATE_HZ

# Chosen on the Beatles set.
_KEY_SHARE, _FAINT, _FAINT_FRAME = 0.8, 0.3, 0.2
_WEIGHTS = (0.45, 0.2, 0.35)  # treble, bass, melody


@dataclass(frozen=True, eq=False)
class Material:
    treble: Frames
    bass: Frames
    melody: Frames | None = None
    mfcc: Frames | None = None
    levels: Frames | None = None  # see Streams
    functions: Frames | None = None  # see Evidence

    @classmethod
    def of(cls, found: Evidence) -> "Material":
        return cls(*(Frames(values, RATE_HZ) for values in (*vars(found.streams).values(), found.functions)))

    def shapes(self, rate_hz: float) -> Frames:
        """``(time, channel, 12)`` of at most unit length, with most of the track's average taken away."""
        channels = [one.at_rate(rate_hz).values for one in (self.treble, self.bass, self.melody) if one is not None]
        values = np.stack(channels, axis=1)
        values = unit_rows(values - values.mean(axis=2, keepdims=True), floor=_FAINT)
        values = (values - _KEY_SHARE * values.mean(axis=0)) * np.sqrt(np.array(_WEIGHTS[: len(channels)], np.float32))[
            :, None
        ]
        return Frames(unit_rows(values.reshape(len(values), -1), floor=_FAINT_FRAME).reshape(values.shape), rate_hz)
