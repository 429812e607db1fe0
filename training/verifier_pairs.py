"""Aligned pairs for the verifier: versions of one work, look-alikes found by search, and other tunes on one's chords.

A side is a simulated performance of a score, or what the pitch model heard in a rendition. Every kind is cut, performed
and aligned alike, so that nothing but the music tells them apart.
"""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from descriptors import sequences, windows
from descriptors.frames import Array, Frames, unit_rows
from indexer.matching import verifier
from indexer.matching.alignment import PitchSequence
from indexer.matching.coarse_alignment import coarse_align
from indexer.matching.pair_features import fine_aligner
from training import heard
from training.arrangements import Work
from training.corpora import cache_folder
from training.performance import MELODY, disturbed, perform, with_tune_of

SAME, LOOK_ALIKE, OTHER_TUNE = range(3)
SHARDS, PAIRS_A_SHARD = 26, 1000
_HEARD_SHARE = 0.45
PACKING = 127
_PLACES = 5  # windows of each score that look for a look-alike
_SAME_TUNE = 0.93  # two files with melodies this alike are one song under two titles

Spot = tuple[Array, int]  # a score with four channels or a heard sequence with three, and a frame of it


def _bigrams(score: Array) -> Array:
    tune = score[:, MELODY].astype(np.float32)
    counts = np.sqrt(tune[:-1].T @ tune[1:]) * (1 - np.eye(12))
    return unit_rows(np.stack([np.roll(counts, (key, key), axis=(0, 1)).ravel() for key in range(12)]))


def look_alikes(
    scores: Sequence[Array], names: Sequence[str], heard_ones: Sequence[Array] = ()
) -> list[tuple[Spot, Spot]]:
    """Places in different works that the window model takes for each other, the closest first.

    With ``heard_ones``, a rendition of each score, the places are in those.
    """
    titles, searched = np.repeat(np.unique(names, return_inverse=True)[1], _PLACES), heard_ones or scores
    places = np.linspace(0.15, 0.85, _PLACES)
    vectors = np.concatenate([windows.at(one[:, :3], places) for one in searched])
    found = {}
    for rows in np.array_split(np.arange(len(vectors)), 100):
        cosines = vectors[rows] @ vectors.T
        cosines[titles[rows, None] == titles] = -1
        for row, column, cosine in zip(rows, cosines.argmax(axis=1), cosines.max(axis=1), strict=True):
            found[frozenset((row // _PLACES, column // _PLACES))] = cosine, row, column

    def spot(at: int) -> Spot:
        return searched[at // _PLACES], int(places[at % _PLACES] * len(searched[at // _PLACES]))

    return [
        (spot(row), spot(column))
        for _, row, column in sorted(found.values(), reverse=True)[: len(found) // 2]
        if (_bigrams(scores[row // _PLACES]) @ _bigrams(scores[column // _PLACES])[0]).max() < _SAME_TUNE
    ]


def _heard(spot: Spot, length_s: float, rng: np.random.Generator) -> PitchSequence:
    (score, centre), size = spot, int(length_s * sequences.RATE_HZ)
    first = max(min(centre - size // 2, len(score) - size), 0)
    piece, seed = score[first : first + size], int(rng.integers(2**31))
    if score.shape[1] == 4:
        played = perform(piece, rng.uniform(0, 1.3), seed)
    else:  # its own notes, backwards, stand in for the wrong ones
        played = disturbed(piece, score[::-1].copy(), rng.random() ** 2, seed)
    return PitchSequence(sequences.pack(Frames(played, sequences.RATE_HZ * np.exp(rng.uniform(-0.12, 0.12)))))


def _aligned(first: Spot, second: Spot, rng: np.random.Generator) -> Array:
    query, track = _heard(first, rng.choice([20, 30, 50, 80, 120, 150, 150]), rng), _heard(second, 170, rng)
    pair, variant = fine_aligner(query, track, coarse_align(query, track).how)
    _, path_s = next(pair.passages(variant))
    return np.round(verifier.along(query, track, variant.semitones, path_s)[: verifier.MOST_STEPS] * PACKING)


class _Source:
    def __init__(self, chosen: Sequence[Work], pairs: Sequence[heard.HeardPair]) -> None:
        self._linked = [work for work in chosen if work.links]
        self._scores = [work.versions[0] for work in chosen]
        self._sung = [score for score in self._scores if score[:, MELODY].mean() > 0.5]
        self._look_alikes = look_alikes(self._scores, [work.title for work in chosen])
        long_enough = (pair for pair in pairs if len(pair.sides[0].frames) >= 160)
        self._pairs = [pair for pair in long_enough if np.isfinite(pair.matching(np.arange(20, 160))).all()]
        sides, titles = zip(*((side, pair.work.title) for pair in pairs for side in pair.sides), strict=True)
        self._heard_alikes = look_alikes([one.score for one in sides], titles, [one.sequence for one in sides])

    def _versions(self, rng: np.random.Generator) -> tuple[Spot, Spot]:
        if rng.random() < 0.3:
            score = self._scores[rng.integers(len(self._scores))]
            spot = score, int(rng.integers(len(score)))
            return spot, spot
        work = self._linked[rng.integers(len(self._linked))]
        first, second, path_s = work.links[rng.integers(len(work.links))]
        frames = (path_s[rng.integers(len(path_s))] * sequences.RATE_HZ).astype(int)
        return (work.versions[first], frames[0]), (work.versions[second], frames[1])

    def _retuned(self, host: Array, rng: np.random.Generator) -> Array:
        return with_tune_of(host, self._sung[rng.integers(len(self._sung))], int(rng.integers(2**31)))

    def _heard_pair(self, draw: float, rng: np.random.Generator) -> tuple[int, Spot, Spot]:
        if draw < 0.45:
            return LOOK_ALIKE, *self._heard_alikes[rng.integers(len(self._heard_alikes))]
        pair, donor = (self._pairs[at] for at in rng.integers(len(self._pairs), size=2))
        here = rng.integers(20, 160, 1)
        one, other = (side.sequence for side in pair.sides)
        if draw < 0.58:
            other, tune = other.copy(), donor.sides[0].sequence
            own, theirs = (windows.key_weights(side[None].astype(np.float32)).argmax() for side in (other, tune))
            other[:, MELODY] = np.resize(np.roll(tune[:, MELODY], own - theirs, axis=1), other[:, MELODY].shape)
        return OTHER_TUNE if draw < 0.58 else SAME, (one, int(here[0])), (other, int(pair.matching(here)[0]))

    def pair(self, rng: np.random.Generator) -> tuple[int, Spot, Spot]:
        draw = rng.random()
        if rng.random() < _HEARD_SHARE:
            return self._heard_pair(draw, rng)
        if draw < 0.4:
            return LOOK_ALIKE, *self._look_alikes[rng.integers(len(self._look_alikes))]
        (one, here), (other, there) = self._versions(rng)
        if draw < 0.58:
            return OTHER_TUNE, (self._retuned(one, rng), here), (self._retuned(other, rng), there)
        if draw < 0.68:  # or a borrowed tune would give the kind away
            one, other, there = *[self._retuned(one, rng)] * 2, here
        return SAME, (one, here), (other, there)


def pairs(*, held_out: bool = False) -> Iterator[tuple[int, Array]]:
    """Each pair's kind and its packed frames. Shards are kept, so an interrupted run goes on where it stopped."""
    source = None
    for shard in [SHARDS] if held_out else range(SHARDS):
        path = cache_folder("verifier-pairs") / f"{shard:03}.npz"
        if not path.exists():
            source = source or _Source(*heard.corpus(held_out=held_out))
            rng = np.random.default_rng(shard)
            drawn = [source.pair(rng) for _ in range(PAIRS_A_SHARD)]
            frames = [_aligned(first, second, rng).astype(np.int8) for _, first, second in drawn]
            kinds, lengths = [kind for kind, _, _ in drawn], list(map(len, frames))
            np.savez(path.with_suffix(".part.npz"), kinds=kinds, lengths=lengths, frames=np.concatenate(frames))
            path.with_suffix(".part.npz").rename(path)
            logging.getLogger("coverdex").info("aligned shard %d of %d", shard + 1, SHARDS)
        stored = np.load(path)
        yield from zip(
            stored["kinds"].tolist(), np.split(stored["frames"], np.cumsum(stored["lengths"])[:-1]), strict=True
        )
