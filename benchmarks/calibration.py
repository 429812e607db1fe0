"""Fit the two constants of ``indexer/search/verdict.py`` to the highest scores of unrelated real recordings."""

import numpy as np

from benchmarks import pools
from descriptors import windows
from indexer.matching.verdict import probability
from indexer.search.query import SHORTLIST
from indexer.search.rerank import rerank

FALSE_MATCHES = 0.02  # expected for each query at the verdict's threshold, whatever the catalogue's size
TAIL_PAIRS = 60


def main() -> None:
    queries, covers = pools.pairs()
    beatles = {item.work for item in pools.listed("beatles")}
    tracks, scores, count = [*covers, *pools.real_unrelated()], list[float](), 0
    for query in (*queries, *(item for item in pools.real_unrelated() if item.work in beatles)):
        # Beatles songs are not set against each other: some quote one another.
        others = [one for one in tracks if one.work != query.work and not {one.work, query.work} <= beatles]
        probes = windows.probes(query.sequence)
        others.sort(key=lambda one: -(probes @ windows.unpack(one.analysis.windows).T).max(axis=1).mean())
        listed = [one.sequence for one in others[:SHORTLIST]]
        scores += [verdict.score for _, verdict in rerank(query.sequence, range(SHORTLIST), listed.__getitem__, 1, 10)]
        count += len(others)
    highest = np.sort(scores)[::-1][: TAIL_PAIRS + 1]
    tail = np.mean(highest[:-1] - highest[-1])
    print(f"{count} unrelated pairs; the highest scores: {highest[:10].round(1)}")
    print(f"EVEN_SCORE, TAIL = {highest[-1] + tail * np.log(TAIL_PAIRS / count / FALSE_MATCHES):.2f}, {tail:.2f}")
    for size in (1, 100, 1000):
        passed = sum(probability(score, size) >= 0.5 for score in scores)
        print(f"as shipped, {passed} pairs would pass among {size} tracks: {passed / count * size:.3f} for each query")


if __name__ == "__main__":
    main()
