"""Covers in a real collection: the 40 pairs planted among ``songs`` and ``beatles``, and every song against the rest.

Everything goes through the real store and search code.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from multiprocessing import get_context

import numpy as np

from benchmarks import pools
from descriptors import sequences
from descriptors.frames import Array
from indexer.evaluation.covers import retrieval_scores
from indexer.evaluation.datasets import means
from indexer.results import Match
from indexer.search import indexing
from indexer.search.query import Query, search_sequence
from indexer.store.snapshot import Store
from indexer.store.writer import writing

FALSE_PAIRS = (0, 1, 3, 10, 30, 100)
_WORST = 12


@cache
def real_tracks() -> list[pools.Item]:
    """The covers, the Beatles and the songs. The songs have no audio, so all are described from their sequences."""
    _, covers = pools.pairs()
    works = {item.work for item in covers}
    heard = [*covers, *(item for item in pools.listed("beatles") if item.work not in works)]
    return [*(replace(one, analysis=pools.without_audio("", one.sequence).analysis) for one in heard), *pools.songs()]


@contextmanager
def stored(tracks: Sequence[pools.Item]) -> Iterator[str]:
    """A temporary catalogue of these tracks."""
    with tempfile.TemporaryDirectory() as folder:
        with writing(Store(folder), create=pools.new_manifest()) as writer:
            for item in tracks:
                writer.add(item.entry, item.analysis)
            writer.commit()
            indexing.refresh(writer)
        yield folder


@cache
def _opened(folder: str) -> tuple[Store, indexing.Searcher]:
    store = Store(folder)
    return store, indexing.Searcher(store)


def _search(folder: str, query: Query, sequence: Array) -> tuple[Match, ...]:
    store, searcher = _opened(folder)
    return search_sequence(searcher, store.snapshot(), sequence, len(sequence) / sequences.RATE_HZ, query)


def answers(folder: str, queries: Sequence[pools.Item], stage: str, workers: int) -> list[list[Match]]:
    """Each query's ten best matches, itself left out."""
    search = partial(_search, folder, Query(top=11, stage=stage))
    with ProcessPoolExecutor(workers, get_context("spawn")) as executor:
        found = executor.map(search, [one.sequence for one in queries], chunksize=4)
        return [
            [match for match in matches if match.track_id != one.entry.track_id][:10]
            for one, matches in zip(queries, found, strict=True)
        ]


def retrieval(queries: Sequence[pools.Item], found: Sequence[Sequence[Match]], tracks: Sequence[pools.Item]) -> dict:
    wanted = [{track.entry.track_id for track in tracks if track.work == one.work} for one in queries]
    return means([retrieval_scores(*pair) for pair in zip(found, wanted, strict=True)])


@dataclass(frozen=True)
class FalsePair:
    score: float
    is_match: bool
    names: tuple[str, str]


def false_pairs(queries: Sequence[pools.Item], found: Sequence[Sequence[Match]]) -> list[FalsePair]:
    """Pairs of unrelated tracks, worst first. A pair found from both sides counts once, at its higher score."""
    known, pairs = {item.entry.track_id: item for item in real_tracks()}, dict[frozenset[str], FalsePair]()
    for one, matches in zip(queries, found, strict=True):
        for match in matches:
            other, key = known[match.track_id], frozenset((one.entry.track_id, match.track_id))
            if other.work != one.work and (key not in pairs or pairs[key].score < match.score):
                pairs[key] = FalsePair(match.score, bool(match.is_match), (one.name, other.name))
    return sorted(pairs.values(), key=lambda pair: -pair.score)


def measure(every: int = 1, workers: int = 2) -> dict:
    """With ``every`` above 1, only every so many songs are set against the rest."""
    (queries, covers), tracks, songs = pools.pairs(), real_tracks(), pools.songs()[::every]
    with stored(tracks) as folder:
        listed = answers(folder, queries, "shortlist", workers)
        found = answers(folder, [*queries, *songs], "align", workers)
    found, among_songs = found[: len(queries)], found[len(queries) :]
    works = {item.entry.track_id: item.work for item in tracks}
    wrong = [
        any(match.is_match and works[match.track_id] != song.work for match in matches)
        for song, matches in zip(songs, among_songs, strict=True)
    ]
    scores = np.array(
        [
            next((match.score for match in matches if match.track_id == cover.entry.track_id), -np.inf)
            for cover, matches in zip(covers, found, strict=True)
        ]
    )
    false = false_pairs(songs, among_songs)
    return {
        "tracks": len(tracks),
        "shortlist": retrieval(queries, listed, tracks),
        "align": retrieval(queries, found, tracks),
        "songs": len(songs),
        "songs_with_a_false_match": float(np.mean(wrong)),
        "accepted_by_false_pairs": {count: float(np.mean(scores > false[count].score)) for count in FALSE_PAIRS},
        "worst": false[:_WORST],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, metavar="N", help="query only every Nth song")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    found = measure(options.every, options.workers)
    for stage in ("shortlist", "align"):
        print(f"40 covers among {found['tracks']} tracks, {stage}:", found[stage])
    print(f"{found['songs']} songs against the rest: {found['songs_with_a_false_match']:.2%} get a false match")
    print("false pairs let through, covers accepted")
    for count, share in found["accepted_by_false_pairs"].items():
        print(f"{count:5}  {share:.3f}  {'#' * round(40 * share)}")
    for pair in found["worst"]:
        print(f"{pair.score:6.2f} {'accepted' if pair.is_match else 'rejected'}  {' | '.join(pair.names)}")


if __name__ == "__main__":
    main()
