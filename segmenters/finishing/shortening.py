"""A track with its long silences cut short. Methods judge a track against its own average, which silence would skew."""

import copy
import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from descriptors.features import Features
from descriptors.frames import RATE_HZ, Frames
from segmenters.structure import Span, Structure

T = TypeVar("T")


@dataclass(frozen=True)
class Shortening:
    cuts_s: tuple[tuple[int, int], ...]  # whole seconds, which fall between the frames of every descriptor

    @classmethod
    def between(cls, sounds: list[Span]) -> "Shortening":
        """A second or two of each gap is left."""
        return cls(tuple((math.ceil(one[1] + 0.5), math.floor(other[0] - 0.5)) for one, other in pairwise(sounds)))

    def time_s(self, time_s: float) -> float:
        """From the track's time to the shortened one's."""
        return round(time_s - sum(min(max(time_s - start_s, 0), end_s - start_s) for start_s, end_s in self.cuts_s), 6)

    def _restored_s(self, time_s: float) -> float:
        for start_s, end_s in self.cuts_s:
            time_s += end_s - start_s if time_s > start_s else 0
        return round(time_s, 6)

    def _frames(self, frames: Frames) -> Frames:
        rows = np.concatenate([np.arange(*(round(at_s * frames.rate_hz) for at_s in cut)) for cut in self.cuts_s])
        return Frames(np.delete(frames.values, rows[rows < len(frames)], axis=0), frames.rate_hz)

    def _within(self, holder: Any) -> Any:
        return replace(
            holder, **{key: self._frames(one) for key, one in vars(holder).items() if isinstance(one, Frames)}
        )

    def features(self, features: Features) -> Features:
        """What follows from the spectra and the pitch is computed again."""
        short = copy.copy(features)
        for name in vars(features).keys() & vars(Features).keys():
            delattr(short, name)
        short.duration_s = self.time_s(features.duration_s)
        short.spectra, short.pitch = self._within(features.spectra), self._within(features.pitch)
        if features.samples is not None:
            pieces = np.split(features.samples, [at_s * RATE_HZ for cut in self.cuts_s for at_s in cut])
            short.samples = np.concatenate(pieces[::2])
        return short

    def restored(self, structure: Structure) -> Structure:
        """A structure of the shortened track, in the track's own time."""

        def moved(item: T) -> T:
            times_s = {key: self._restored_s(value) for key, value in vars(item).items() if key.endswith("_s")}
            return replace(item, **times_s)  # type: ignore[type-var]

        first, second = (
            (self._restored_s(start_s), self._restored_s(end_s)) for start_s, end_s in structure.thumbnails
        )
        return replace(
            structure,
            duration_s=self._restored_s(structure.duration_s),
            sections=tuple(map(moved, structure.sections)),
            levels=tuple(tuple(map(moved, level)) for level in structure.levels),
            thumbnails=(first, second),
            dendrogram=tuple(map(moved, structure.dendrogram)),
        )
