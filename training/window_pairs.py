"""Batches for the window embedding: two performances of each stretch of music, among others that sound like it."""

from collections.abc import Sequence

import numpy as np
from sklearn.cluster import MiniBatchKMeans

from descriptors import sequences, windows
from descriptors.frames import Array, unit_rows
from training.arrangements import Work
from training.performance import MELODY, perform, rearranged, with_tune_of

STEPS, RATE_HZ = windows.CURRENT.steps, windows.CURRENT.rate_hz
BATCH = 256
_FAMILIES, _SIBLINGS, _FAMILIES_A_BATCH = 600, 8, 16  # half of a batch comes in groups with like chords
_TWINS = 24  # pairs that take another pair's chords and differ from it only in the tune
_REACH = 130  # frames on either side of a moment that a window can touch
_HOP = 50


class Sampler:
    """A *moment* is two places in one long array of scores: in two arrangements if a work has them, else in one."""

    def __init__(self, chosen: Sequence[Work]) -> None:
        titles = np.unique([work.title for work in chosen], return_inverse=True)[1]
        pieces, moments, weights, offset = [np.zeros((_REACH, 4, 12), np.uint8)], [], [], _REACH
        for title, work in zip(titles, chosen, strict=True):
            starts = []
            for version in work.versions:
                starts.append(offset)
                pieces += [version, pieces[0]]
                offset += len(version) + _REACH
            own = [
                start + np.arange(45, len(one) - 45, _HOP)[:, None] * [1, 1]
                for start, one in zip(starts, work.versions, strict=True)
            ]
            linked = [path_s[20:-20:20] * sequences.RATE_HZ + [starts[a], starts[b]] for a, b, path_s in work.links]
            for kind, weight in ((own, 1.0), (linked, 2.0)):
                if count := sum(map(len, kind)):
                    moments.append(np.column_stack([np.concatenate(kind).astype(int), np.full(count, title)]))
                    weights.append(np.full(count, weight / count))
        self._scores, self._moments = np.concatenate(pieces), np.concatenate(moments)
        self._weights = np.concatenate(weights)
        self._cumulative = np.cumsum(self._weights) / self._weights.sum()
        chords = np.concatenate([self._chords(some[:, 0]) for some in np.array_split(self._moments, 200)])
        self._families = MiniBatchKMeans(_FAMILIES, batch_size=4096, n_init=1, random_state=0).fit_predict(chords)
        self._members = [np.flatnonzero(self._families == family) for family in range(_FAMILIES)]

    def _chords(self, centres: Array) -> Array:
        """Which pitch classes of the harmony follow which, in one key."""
        cut = self._scores[centres[:, None] + np.arange(-60, 60, 5), :3].astype(np.float32)
        harmony = windows.transposed(cut, windows.key_weights(cut).argmax(axis=1))[:, :, 0]
        harmony = unit_rows(harmony - harmony.mean(axis=2, keepdims=True))
        harmony -= 0.7 * harmony.mean(axis=1, keepdims=True)
        return unit_rows((harmony[:, 1:].swapaxes(1, 2) @ harmony[:, :-1]).reshape(len(cut), -1))

    def _any(self, rng: np.random.Generator, count: int) -> Array:
        return np.searchsorted(self._cumulative, rng.random(count))

    def _around(self, centre: int) -> Array:
        return self._scores[max(centre - _REACH, 0) : centre + _REACH]

    def batch(self, rng: np.random.Generator, rearranging: float) -> tuple[Array, Array]:
        """``(2 * BATCH, steps, 3, 12)``, first sides then second sides, and a number for each pair's work.

        ``rearranging`` is the share of the sung pairs in which one side gets a new accompaniment.
        """
        picks = []
        for family in self._families[self._any(rng, _FAMILIES_A_BATCH)]:
            members = self._members[family]
            picks.append(rng.choice(members, _SIBLINGS, p=self._weights[members] / self._weights[members].sum()))
        moments = self._moments[np.concatenate([*picks, self._any(rng, BATCH - _SIBLINGS * _FAMILIES_A_BATCH)])]
        titles, shifts = moments[:, 2].copy(), rng.integers(-_HOP // 2, _HOP // 2, BATCH)
        pairs = [
            [self._around(centre + shift) for centre in row[:2]] for row, shift in zip(moments, shifts, strict=True)
        ]
        sung = [at for at, (one, _) in enumerate(pairs[:-_TWINS]) if one[70:-70, MELODY].mean() > 0.6]
        for twin, (host, donor) in enumerate(rng.choice(sung, (_TWINS, 2), replace=False), 1):
            made = with_tune_of(pairs[host][0], pairs[donor][0], int(rng.integers(2**31)))
            pairs[-twin], titles[-twin] = [made, made], titles[donor]
        for at in sung:
            if rearranging and rng.random() < rearranging:
                other = self._around(self._moments[self._any(rng, 1)[0], 0])
                pairs[at][1] = rearranged(pairs[at][1], other, int(rng.integers(2**31)))
        paces = np.exp(rng.normal(0, 0.1, BATCH).clip(-0.25, 0.25))
        cut = np.stack(
            [_window(pair[side], pace, rng) for side in (0, 1) for pair, pace in zip(pairs, paces, strict=True)]
        )
        keys = (np.log(windows.key_weights(cut)) + 0.4 * rng.gumbel(size=(len(cut), 12))).argmax(axis=1)
        return windows.transposed(cut, keys), titles


def _window(score: Array, pace: float, rng: np.random.Generator) -> Array:
    """A performance of the middle of a score, at another tempo and a little off centre; now and then a short one."""
    rate_hz = RATE_HZ / pace * np.exp(rng.uniform(-0.19, 0.19))
    steps = STEPS if rng.random() > 0.06 else int(rng.integers(STEPS // 3, STEPS))
    size = int(steps / rate_hz * sequences.RATE_HZ) + 2
    first = max((len(score) - size) // 2 + int(rng.integers(-16, 17)), 0)
    heard = perform(score[first : first + size], rng.random() ** 1.2, int(rng.integers(2**31)))
    late, frames = np.modf(np.minimum(np.arange(steps) * sequences.RATE_HZ / rate_hz, len(heard) - 1.01))
    before, after = heard[frames.astype(int)], heard[frames.astype(int) + 1]
    window = np.zeros((STEPS, 3, 12), np.float32)
    window[:steps] = before + late.astype(np.float32)[:, None, None] * (after - before)
    return window
