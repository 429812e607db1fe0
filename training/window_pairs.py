"""Batches for the window embedding: two performances of each stretch of music, among others that sound like it.

A performance is simulated from the notes, or is what the pitch model heard in a rendition.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from sklearn.cluster import MiniBatchKMeans

from descriptors import sequences, windows
from descriptors.frames import Array, unit_rows
from training.arrangements import Work
from training.heard import HeardPair
from training.performance import MELODY, disturbed, perform, rearranged, with_tune_of

STEPS, RATE_HZ = windows.STEPS, windows.RATE_HZ
BATCH, HEARD_SHARE = 256, 0.45
_FAMILIES, _SIBLINGS, _FAMILIES_A_BATCH = 600, 8, 16  # half of a batch comes in groups with like chords
_TWINS = 16  # pairs that take another pair's chords and differ from it only in the tune
_REACH = 130  # frames on either side of a moment that a window can touch
_HOP, _MARGIN = 50, 45

Places = tuple[Array, float]  # ``(count, 2)`` frames that play the same music, and their weight together


class Sampler:
    """A *moment* is two places in one long array: of all scores, and after them of all heard renditions."""

    def __init__(self, chosen: Sequence[Work], pairs: Sequence[HeardPair]) -> None:
        scores = [version for work in chosen for version in work.versions]
        heard = [side.sequence for pair in pairs for side in pair.sides]
        starts = np.cumsum([_REACH, *(len(one) + _REACH for one in (*scores, *heard))])
        self._starts = dict(zip(map(id, (*scores, *heard)), starts.tolist(), strict=False))
        self._first_heard, self._scores = starts[len(scores)], np.zeros((starts[-1], 4, 12), np.uint8)
        for one in (*scores, *heard):
            self._scores[self._starts[id(one)] :][: len(one), : one.shape[1]] = one
        numbers = {title: at for at, title in enumerate(sorted({work.title for work in chosen}))}
        found = [(work.title, *one) for work in chosen for one in self._written(work)]
        found += [(pair.work.title, *one) for pair in pairs for one in self._heard(pair)]
        found = [one for one in found if len(one[1])]
        self._moments = np.concatenate(
            [np.insert(places.astype(int), 2, numbers[title], 1) for title, places, _ in found]
        )
        self._weights = np.concatenate([np.full(len(places), weight / len(places)) for _, places, weight in found])
        is_heard = self._moments[:, 0] >= self._first_heard
        for kind, share in ((is_heard, HEARD_SHARE), (~is_heard, 1 - HEARD_SHARE)):
            self._weights[kind] *= share / self._weights[kind].sum()
        self._cumulative = np.cumsum(self._weights) / self._weights.sum()
        self._written_places, self._heard_places = self._moments[~is_heard, 0], self._moments[is_heard, 0]
        chords = np.concatenate([self._chords(some[:, 0]) for some in np.array_split(self._moments, 200)])
        self._families = MiniBatchKMeans(_FAMILIES, batch_size=4096, n_init=1, random_state=0).fit_predict(chords)
        self._members = [np.flatnonzero(self._families == family) for family in range(_FAMILIES)]

    def _written(self, work: Work) -> Iterator[Places]:
        starts = [self._starts[id(one)] for one in work.versions]
        own = [
            start + np.arange(_MARGIN, len(one) - _MARGIN, _HOP)
            for start, one in zip(starts, work.versions, strict=True)
        ]
        yield np.concatenate(own)[:, None] * [1, 1], 1.0
        if linked := [path_s[20:-20:20] * sequences.RATE_HZ + [starts[a], starts[b]] for a, b, path_s in work.links]:
            yield np.concatenate(linked), 2.0

    def _heard(self, pair: HeardPair) -> Iterator[Places]:
        """The two renditions with each other, and each with its score."""
        starts = [self._starts[id(side.sequence)] for side in pair.sides]
        for start, side in zip(starts, pair.sides, strict=True):
            frames = np.arange(_MARGIN + _HOP // 2, len(side.sequence) - _MARGIN - _HOP // 2, _HOP // 4)
            yield np.column_stack([start + frames, self._starts[id(side.score)] + side.frames[frames]]), 1.0
            if side is pair.sides[0]:
                others = pair.matching(frames)
                is_inside = (others > _MARGIN) & (others < len(pair.sides[1].sequence) - _MARGIN)
                yield np.column_stack([frames, others])[is_inside] + starts, 2.0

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
        """A score has four channels, and what was heard three."""
        return self._scores[max(centre - _REACH, 0) : centre + _REACH, : 3 if centre >= self._first_heard - _HOP else 4]

    def _window(self, source: Array, pace: float, rng: np.random.Generator) -> Array:
        """A performance of the middle of it, at another tempo and a little off centre; now and then a short one."""
        rate_hz = RATE_HZ / pace * np.exp(rng.uniform(-0.19, 0.19))
        steps = STEPS if rng.random() > 0.06 else int(rng.integers(STEPS // 3, STEPS))
        size = int(steps / rate_hz * sequences.RATE_HZ) + 2
        first = max((len(source) - size) // 2 + int(rng.integers(-16, 17)), 0)
        piece, freedom, seed = source[first : first + size], rng.random() ** 1.2, int(rng.integers(2**31))
        if source.shape[1] == 4:
            heard = perform(piece, freedom, seed)
        else:
            other = self._around(self._heard_places[seed % len(self._heard_places)])[_REACH - 70 : _REACH + 70]
            heard = disturbed(piece, other, freedom, seed)
        late, frames = np.modf(np.minimum(np.arange(steps) * sequences.RATE_HZ / rate_hz, len(heard) - 1.01))
        before, after = heard[frames.astype(int)], heard[frames.astype(int) + 1]
        window = np.zeros((STEPS, 3, 12), np.float32)
        window[:steps] = before + late.astype(np.float32)[:, None, None] * (after - before)
        return window

    def batch(self, rng: np.random.Generator, rearranging: float) -> tuple[Array, Array]:
        """``(2 * BATCH, steps, 3, 12)``, first sides then second sides, and a number for each pair's work.

        ``rearranging`` is the share of the sung scores that get a new accompaniment.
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
        sung = [
            at for at, (_, one) in enumerate(pairs[:-_TWINS]) if one.shape[1] == 4 and one[70:-70, MELODY].mean() > 0.6
        ]
        for twin, (host, donor) in enumerate(rng.choice(sung, (_TWINS, 2), replace=False), 1):
            made = with_tune_of(pairs[host][1], pairs[donor][1], int(rng.integers(2**31)))
            pairs[-twin], titles[-twin] = [made, made], titles[donor]
        for at in sung:
            if rng.random() < rearranging:
                other = self._around(self._written_places[rng.integers(len(self._written_places))])
                pairs[at][1] = rearranged(pairs[at][1], other, int(rng.integers(2**31)))
        paces = np.exp(rng.normal(-0.03, 0.12, BATCH).clip(-0.35, 0.25))
        cut = np.stack(
            [self._window(pair[side], pace, rng) for side in (0, 1) for pair, pace in zip(pairs, paces, strict=True)]
        )
        keys = (np.log(windows.key_weights(cut)) + 0.4 * rng.gumbel(size=(len(cut), 12))).argmax(axis=1)
        return windows.transposed(cut, keys), titles
