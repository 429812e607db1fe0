"""Local alignment of two pitch sequences in a given key and tempo, and the choice of keys worth trying."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from descriptors import sequences
from descriptors.frames import Array
from indexer.matching.kernel import accumulate, open_ceilings, running_totals, sample, trace

# Weights of harmony, bass and melody; chosen on the covers set.
TOGETHER = np.array([[0.4], [0.15], [0.45]], np.float32)
MELODY = np.array([[0], [0], [1]], np.float32)
_STACK_S = 3.6
_CHANCE_SCORE = 3  # about what two short unrelated recordings reach
_KEY_SHARE = 0.5  # of the average frame, which is taken away; chosen on the covers set, as is the stack
_LATER_WEIGHT = 2  # in a profile, of notes a second apart against notes together; chosen on the covers set
_SILENT = 0.2  # the strongest activation in a frame of silence
_MOST_CELLS = 16e6  # two long recordings get coarser frames instead of a larger matrix


def strength(score: float) -> float:
    """An alignment's score on the logarithmic scale where the effects of length and plainness add."""
    return math.log(score + _CHANCE_SCORE)


@cache
def _columns_down(semitones: int) -> Array:
    """Taking these columns of flattened frames transposes them."""
    return np.roll(np.arange(36).reshape(3, 12), -semitones, axis=1).ravel()


@cache
def _cells_down() -> Array:
    """``(12, 36 * 36)``: the same for a flattened profile, by 0 to 11 semitones."""
    return np.stack([np.add.outer(36 * _columns_down(key), _columns_down(key)).ravel() for key in range(12)])


class Side:
    """One side of an alignment: a pitch sequence, ready at whichever frame rates are asked for."""

    def __init__(self, sequence: Array) -> None:
        self.duration_s = len(sequence) / sequences.RATE_HZ
        self._sequence, self._summed = sequence, list[Array]()
        self._weighted: dict[tuple[float, int, int, bytes], Array] = {}
        self._padded: dict[tuple[float, int], Array] = {}

    @property
    def _totals(self) -> Array:
        """Not a ``cached_property``, whose lock in Python 3.11 would hold up the threads of other sides."""
        self._summed = summed = self._summed or [running_totals(sequences.unpack(self._sequence).values)]
        return summed[0]

    @cached_property
    def clarity(self) -> float:
        """How sure the melody is."""
        melody = sequences.unpack(self._sequence[:, 2]).values
        return float(np.square(melody).sum() / (melody.sum() + 1e-6))

    @cached_property
    def sounding_s(self) -> float:
        loudest = sequences.unpack(self._sequence.reshape(-1, 36).T.copy().max(axis=0)).values
        return (1 + np.count_nonzero(loudest > _SILENT)) / sequences.RATE_HZ

    @cached_property
    def is_written(self) -> bool:
        return sequences.is_written(self._sequence)

    def shapes(self, times_s: Array, width_s: float) -> Array:
        """``(time, 3, 12)`` averaged around ``times_s``: each channel centred and, unless silent, of unit length."""
        return sample(self._totals, times_s * sequences.RATE_HZ + 0.5, width_s * sequences.RATE_HZ)

    def padded(self, rate_hz: float, depth: int) -> Array:
        """``(time + depth - 1, 3, 12)``: frames with half of their average, which is mostly the key, taken away."""
        if (rate_hz, depth) not in self._padded:
            step = sequences.RATE_HZ / rate_hz
            centres = np.arange(int(self.duration_s * rate_hz) + 1) * step + 0.5
            self._padded[rate_hz, depth] = sample(self._totals, centres, step, less_mean=_KEY_SHARE, margin=depth // 2)
        return self._padded[rate_hz, depth]

    def weighted(self, rate_hz: float, depth: int, semitones: int, weights: Array) -> Array:
        """Padded frames transposed down, weighted and flattened, without any leading channels of no weight."""
        key = rate_hz, depth, semitones, weights.tobytes()
        if key not in self._weighted:
            used = slice(12 * np.flatnonzero(weights)[0], None)
            frames = self.padded(rate_hz, depth).reshape(-1, 36).take(_columns_down(semitones)[used], axis=1)
            self._weighted[key] = frames * weights.repeat(12)[used]
        return self._weighted[key]

    def forget_frames(self) -> None:
        self._summed = []
        self._padded.clear()

    @cached_property
    def profile(self) -> Array:
        """``(3, 12, 3, 12)``: which pitch classes sound together or a second apart, in any two channels."""
        frames = self.shapes(np.arange(self.duration_s), 1.0).reshape(-1, 36) * np.sqrt(TOGETHER).repeat(12)
        return (frames.T @ frames + _LATER_WEIGHT * frames[:-1].T @ frames[1:]).reshape(3, 12, 3, 12)

    @cached_property
    def profiles(self) -> Array:
        """The profile transposed down by 0 to 11 semitones, flattened."""
        return self.profile.take(_cells_down())


def likely_keys(query: Side, profile: Array) -> list[int]:
    """How many semitones the query may be above a track with this profile, likeliest first."""
    return np.argsort(-(query.profiles @ profile.ravel()), kind="stable").tolist()


@dataclass(frozen=True)
class Variant:
    semitones: int  # the query is this far above the track, modulo 12...
    tempo: float  # ...and about this many times as fast


class Pair:
    """Two recordings at one resolution. A tempo is split between them, so every variant costs about the same."""

    def __init__(self, query: Side, track: Side, rate_hz: float) -> None:
        self.query, self.track = query, track
        excess = math.sqrt(query.duration_s * track.duration_s / _MOST_CELLS) * rate_hz
        self.rate_hz = rate_hz / math.ceil(excess)
        self.depth = max(round(_STACK_S * self.rate_hz - 1) // 2 * 2 + 1, 3)

    def _rates_hz(self, variant: Variant) -> tuple[float, float]:
        return self.rate_hz * math.sqrt(variant.tempo), self.rate_hz / math.sqrt(variant.tempo)

    def similarity(self, variant: Variant, weights: Array = TOGETHER) -> Array:
        """The channels' weighted mean cosine for each pair of padded frames."""
        query_hz, track_hz = self._rates_hz(variant)
        query = self.query.weighted(query_hz, self.depth, variant.semitones, weights)
        track = self.track.padded(track_hz, self.depth).reshape(-1, 36)
        return query @ track[:, -query.shape[1] :].T

    def score(self, variant: Variant, weights: Array = TOGETHER) -> float:
        """Roughly the seconds of clear agreement along the best path."""
        return accumulate(self.similarity(variant, weights), self.depth)[0] / self.rate_hz

    def passages(self, variant: Variant, weights: Array = TOGETHER) -> Iterator[tuple[float, Array]]:
        """Alignments that share no moment, best first: a score, and ``(steps, 2)`` seconds of query and track."""
        similarity = self.similarity(variant, weights)
        ceilings = open_ceilings(sum(similarity.shape) - 2 * (self.depth - 1))
        rows, columns = np.split(ceilings, [len(similarity) - self.depth + 1])
        while True:
            score, totals = accumulate(similarity, self.depth, ceilings)
            path = trace(totals)
            yield score / self.rate_hz, path / np.array(self._rates_hz(variant))
            (top, left), (bottom, right) = path[[0, -1]]
            rows[top : bottom + 1] = columns[left : right + 1] = 0
