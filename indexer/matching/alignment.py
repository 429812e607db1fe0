"""Local alignment of two pitch sequences in a given key and tempo."""

import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from descriptors import sequences
from descriptors.errors import CoverdexError
from descriptors.frames import Array, moving_mean
from indexer.matching.settings import SETTINGS, Gains, MatchSettings

_MELODY = slice(24, 36)  # of a flattened frame
_CHANCE_SCORE = 3  # about what two short unrelated recordings reach
_SILENT = 0.2  # the strongest activation in a frame of silence
_NEARLY_SILENT = 0.3  # a frame shorter than this is not scaled up
_CHORD_FRAMES = 7  # a chord is the three strongest pitch classes over so many
_MOST_CELLS = 16e6  # two long recordings get coarser frames instead of a larger matrix


@cache
def compiled() -> Any:
    """The module :mod:`indexer.matching.qmax`, loaded on first use: an ingest does without numba."""
    try:
        from indexer.matching import qmax
    except OSError as error:
        raise CoverdexError(
            f"numba cannot run here ({error}); NUMBA_DISABLE_JIT=1 matches without it, slowly"
        ) from None
    return qmax


def load_in_background() -> None:
    """Call before running a network, which leaves the interpreter idle. An error comes again on first use."""

    def load() -> None:
        with suppress(CoverdexError):
            compiled()

    if not compiled.cache_info().currsize:
        threading.Thread(target=load).start()


def log_score(score: float) -> float:
    """An alignment's score on the logarithmic scale, where the effects of length and plainness add."""
    return math.log(score + _CHANCE_SCORE)


def best_score(similarity: Array, depth: int, prior: int, gains: Gains) -> float:
    """Of the best local alignment. The arguments are as in :func:`indexer.matching.qmax.accumulate`."""
    return compiled().accumulate(similarity, depth, prior, gains)[0]


def local_alignments(similarity: Array, depth: int, prior: int, gains: Gains) -> Iterator[tuple[float, Array]]:
    """Alignments that share no row or column, best first: a score, and ``(steps, 2)`` rows and columns."""
    rows, columns = (np.zeros(size - depth + 1, bool) for size in similarity.shape)
    while True:
        score, totals = compiled().accumulate(similarity, depth, prior, gains, (rows, columns))
        path = compiled().backtrack(totals, gains.warp_cost)
        yield score, path
        (top, left), (bottom, right) = path[[0, -1]]
        rows[top : bottom + 1] = columns[left : right + 1] = True


@cache
def _columns_down(semitones: int) -> Array:
    """Taking these columns of flattened frames transposes them."""
    return np.roll(np.arange(36).reshape(3, 12), -semitones, axis=1).ravel()


@cache
def _cells_down() -> Array:
    """``(12, 36 * 36)``: taking a row's cells of a flattened profile transposes it by that many semitones."""
    return np.stack([np.add.outer(36 * _columns_down(key), _columns_down(key)).ravel() for key in range(12)])


class PitchSequence:
    """A ``(time, 3, 12)`` pitch sequence of harmony, bass and melody, resampled on demand."""

    def __init__(self, sequence: Array, settings: MatchSettings = SETTINGS) -> None:
        self.sequence, self.settings, self.duration_s = sequence, settings, len(sequence) / sequences.RATE_HZ
        bass, melody = settings.bass_weight, settings.melody_weight
        self.weights = np.array([[1 - bass - melody], [bass], [melody]], np.float32)
        self._frames: dict[tuple[float, int], Array] = {}

    @cached_property
    def clarity(self) -> float:
        """How sure the melody is: about 0.45 for real performers and 0.8 for a synthesiser."""
        melody = sequences.unpack(self.sequence[:, 2]).values
        return float(np.square(melody).sum() / (melody.sum() + 1e-6))

    @cached_property
    def tunefulness(self) -> float:
        """The melody's mean power outside the chords before, at and after each frame: about 0.06 for a tune."""
        harmony, _, melody = sequences.unpack(self.sequence).values.swapaxes(0, 1)
        held = moving_mean(harmony, _CHORD_FRAMES)
        chords, reach = held >= np.sort(held, axis=1)[:, -3, None], _CHORD_FRAMES // 2
        is_outside = ~(chords | np.roll(chords, reach, axis=0) | np.roll(chords, -reach, axis=0))
        return float(np.square(melody[is_outside]).sum() / (self.sounding_s * sequences.RATE_HZ))

    @property
    def is_synthetic(self) -> bool:
        return self.clarity >= self.settings.synthetic_clarity

    @cached_property
    def sounding_s(self) -> float:
        loudest = sequences.unpack(self.sequence.reshape(-1, 36).T.copy().max(axis=0)).values
        return (1 + np.count_nonzero(loudest > _SILENT)) / sequences.RATE_HZ

    def at(self, times_s: Array, width_s: float) -> Array:
        """``(time, 3, 12)`` averaged around ``times_s``: each channel centred and, unless silent, of unit length."""
        centres = np.asarray(times_s, np.float64) * sequences.RATE_HZ + 0.5
        levels, frames = np.ascontiguousarray(self.sequence).reshape(-1, 36), np.zeros((len(centres), 36), np.float32)
        compiled().sample(levels, centres, width_s * sequences.RATE_HZ, _NEARLY_SILENT * sequences.TOP, frames)
        return frames.reshape(-1, 3, 12)

    def frames(self, rate_hz: float, depth: int) -> Array:
        """``(time + depth - 1, 36)``: padded, and less a share of their mean, which is mostly the key."""
        if (found := self._frames.get((rate_hz, depth))) is None:
            inner = self.at(np.arange(int(self.duration_s * rate_hz) + 1) / rate_hz, 1 / rate_hz).reshape(-1, 36)
            found = np.zeros((len(inner) + depth - 1, 36), np.float32)
            found[depth // 2 : -(depth // 2)] = inner - self.settings.key_share * inner.mean(axis=0)
            self._frames[rate_hz, depth] = found
        return found

    def shrink(self) -> None:
        """Free most of its memory, but keep what a coarse alignment needs."""
        self._frames = dict(list(self._frames.copy().items())[:1])

    @cached_property
    def profile(self) -> Array:
        """``(36, 36)``: which pitch classes sound together or a second apart, in any two channels."""
        frames = (self.at(np.arange(self.duration_s), 1.0) * np.sqrt(self.weights)).reshape(-1, 36)
        return frames.T @ frames + self.settings.lag_weight * frames[:-1].T @ frames[1:]

    @cached_property
    def _profiles(self) -> Array:
        return self.profile.take(_cells_down())

    def likely_keys(self, track: "PitchSequence") -> list[int]:
        """How many semitones this may be above a track, likeliest first."""
        return np.argsort(-(self._profiles @ track.profile.ravel()), kind="stable").tolist()


@dataclass(frozen=True)
class KeyTempo:
    semitones: int  # the query is this far above the track, modulo 12...
    tempo: float  # ...and about this many times as fast


class Aligner:
    """Two recordings at one resolution. The query is resampled to each tempo, so the track's frames serve for all."""

    def __init__(self, query: PitchSequence, track: PitchSequence, rate_hz: float) -> None:
        self.query, self.track = query, track
        self.rate_hz = rate_hz / math.ceil(math.sqrt(query.duration_s * track.duration_s / _MOST_CELLS) * rate_hz)
        self.depth = max(round(query.settings.stack_s * self.rate_hz - 1) // 2 * 2 + 1, 3)
        tuned = query.settings
        self._prior = tuned.prior_stacks * self.depth
        self._gains = Gains(tuned.threshold, tuned.least_gain, tuned.most_gain, tuned.warp_cost)
        self._track_by_key: dict[int, Array] = {}

    def similarity(self, how: KeyTempo) -> Array:
        """The channels' weighted mean cosine for each pair of padded frames."""
        if (track := self._track_by_key.get(how.semitones)) is None:
            track = self.track.frames(self.rate_hz, self.depth).T[_columns_down(-how.semitones)]
            self._track_by_key[how.semitones] = track = track * self.query.weights.repeat(12, axis=0)
        return self.query.frames(self.rate_hz * how.tempo, self.depth) @ track

    def _scale(self, how: KeyTempo) -> float:
        return self.rate_hz * math.sqrt(how.tempo)

    def _score(self, similarity: Array, how: KeyTempo) -> float:
        return best_score(similarity, self.depth, self._prior, self._gains) / self._scale(how)

    def score(self, how: KeyTempo) -> float:
        """Roughly the seconds of clear agreement along the best path."""
        return self._score(self.similarity(how), how)

    def melody_score(self, how: KeyTempo) -> float:
        """The same for the melody alone."""
        track = self.track.frames(self.rate_hz, self.depth).T[_columns_down(-how.semitones)[_MELODY]]
        return self._score(self.query.frames(self.rate_hz * how.tempo, self.depth)[:, _MELODY] @ track, how)

    def passages(self, how: KeyTempo) -> Iterator[tuple[float, Array]]:
        """Alignments that share no moment, best first: a score, and ``(steps, 2)`` seconds of query and track."""
        for score, path in local_alignments(self.similarity(how), self.depth, self._prior, self._gains):
            yield score / self._scale(how), path / (self.rate_hz * np.array([how.tempo, 1]))
