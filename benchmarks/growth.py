"""Retrieval beyond the 40 pairs among real songs: 10,000 tracks, held-out Lakh works, and a much-covered standard."""

import argparse
from collections.abc import Sequence

import numpy as np

from training.corpora import is_held_out
from training.recordings import pools
from training.recordings.planting import planted

TRACKS, LAKH_PAIRS, VERSIONS, STANDARDS = 10_000, 150, 30, 5


def _measure(queries: Sequence[pools.Item], tracks: Sequence[pools.Item], workers: int) -> None:
    with planted(tracks, workers) as catalog:
        for stage in ("shortlist", "align"):
            print(
                f"{len(queries)} queries, {len(tracks)} tracks, {stage}:",
                catalog.scores(queries, catalog.search(queries, stage)),
                flush=True,
            )


def large(workers: int) -> None:
    scored = pools.scored_songs(TRACKS - len(pools.real_tracks()))
    print(
        f"{len(scored)} scored tracks; the models trained on {sum(not is_held_out(one.work) for one in scored)} of them"
    )
    _measure(pools.pairs()[0], [*pools.real_tracks(), *scored], workers)


def lakh(workers: int) -> None:
    """Among each other alone, since some real songs have a Lakh arrangement."""
    queries, covers = pools.held_out_pairs()
    _measure(queries[:LAKH_PAIRS], covers, workers)


def standard(workers: int) -> None:
    """Real covers' recordings, each performed anew thirty times, among the songs: with its siblings and without."""
    rng = np.random.default_rng(0)
    queries, covers = (side[:: 40 // STANDARDS] for side in pools.pairs())

    def version(cover: pools.Item, number: int) -> pools.Item:
        moved = np.pad(np.roll(cover.sequence, rng.integers(12), axis=2), ((0, 0), (0, 1), (0, 0)))
        return pools.without_audio(f"{cover.work}-{number}", pools.performed(moved, number, 0.1), cover.work)

    versions = [[version(cover, number) for number in range(VERSIONS)] for cover in covers]
    for name, kept in (("one version", [some[:1] for some in versions]), ("all", versions)):
        with planted([*(one for some in kept for one in some), *pools.songs()], workers) as catalog:
            found = catalog.search(queries)
        accepted = [
            sum(bool(match.is_match) and catalog.item(match).work == query.work for match in matches)
            for query, matches in zip(queries, found, strict=True)
        ]
        print(f"{name} of each of {len(queries)} works in the catalogue; accepted: {accepted}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["large", "lakh", "standard"])
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    {"large": large, "lakh": lakh, "standard": standard}[options.what](options.workers)
