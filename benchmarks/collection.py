"""Covers in a real collection: the 40 pairs planted among ``songs`` and ``beatles``, and every song against the rest.

Everything goes through the real store and search code.
"""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from benchmarks import pools
from benchmarks.planting import Planted, planted
from descriptors.frames import Array
from indexer.results import Match

FALSE_PAIRS = (0, 1, 3, 10, 30, 100)
_BINS = (0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 1.01)
_WORST = 10


@dataclass(frozen=True)
class FalsePair:
    score: float
    probability: float
    names: tuple[str, str]


@dataclass(frozen=True)
class Outcome:
    shortlist: dict[str, float]
    align: dict[str, float]
    cover_scores: Array
    songs_with_a_false_match: float
    false_pairs: list[FalsePair]  # worst first

    def accepted_at(self, false_pairs: int) -> float:
        """The share of covers above the lowest threshold that lets through no more than so many false pairs."""
        return float(np.mean(self.cover_scores > self.false_pairs[false_pairs].score))


def _false_pairs(catalog: Planted, songs: Sequence[pools.Item], found: Sequence[Sequence[Match]]) -> list[FalsePair]:
    """A pair found from both sides counts once, at its higher score."""
    pairs = dict[frozenset[str], FalsePair]()
    for song, matches in zip(songs, found, strict=True):
        for match in matches:
            other, key = catalog.item(match), frozenset((song.entry.track_id, match.track_id))
            if other.work != song.work and (key not in pairs or pairs[key].score < match.score):
                pairs[key] = FalsePair(match.score, match.probability or 0, (song.name, other.name))
    return sorted(pairs.values(), key=lambda pair: -pair.score)


def measure(every: int = 1, workers: int = 2) -> Outcome:
    """With ``every`` above 1, only every so many songs are set against the rest."""
    queries, songs = pools.pairs()[0], pools.songs()[::every]
    with planted(pools.real_tracks(), workers) as catalog:
        listed, found, among_songs = (
            catalog.search(queries, "shortlist"),
            catalog.search(queries),
            catalog.search(songs),
        )
    scores = [
        max((match.score for match in matches if catalog.item(match).work == query.work), default=-np.inf)
        for query, matches in zip(queries, found, strict=True)
    ]
    wrong = [
        any(match.is_match and catalog.item(match).work != song.work for match in matches)
        for song, matches in zip(songs, among_songs, strict=True)
    ]
    return Outcome(
        catalog.scores(queries, listed),
        catalog.scores(queries, found),
        np.array(scores),
        float(np.mean(wrong)),
        _false_pairs(catalog, songs, among_songs),
    )


def reliability(probabilities: Array, truths: Array, weights: Array) -> None:
    print("probability    pairs  covers  mean probability  weighted share of covers")
    for low, high in pairwise(_BINS):
        if (some := (probabilities >= low) & (probabilities < high)).any():
            stated, real = (np.average(values[some], weights=weights[some]) for values in (probabilities, truths))
            print(f"{low:.2f} to {min(high, 1):.2f} {some.sum():7} {truths[some].sum():7} {stated:17.3f} {real:25.3f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="query only every Nth song")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    found = measure(options.every, options.workers)
    print(f"covers among {len(pools.real_tracks())} tracks\n  shortlist: {found.shortlist}\n  align: {found.align}")
    print(f"songs against the rest: {found.songs_with_a_false_match:.2%} get a false match")
    print("false pairs let through, and covers accepted")
    for count in FALSE_PAIRS:
        print(f"{count:5}  {found.accepted_at(count):.3f}  {'#' * round(40 * found.accepted_at(count))}")
    print("the worst false pairs: score, probability, names")
    for pair in found.false_pairs[:_WORST]:
        print(f"{pair.score:5.1f}  {pair.probability:.2f}  {' | '.join(pair.names)}")


if __name__ == "__main__":
    main()
