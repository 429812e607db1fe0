"""Where the shortlist ranks a version.

The queries are the covers, the standards and the scores, among the real songs. None of them was trained on.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from benchmarks import versions
from indexer.matching.pairs import Recording
from indexer.search import shortlist
from indexer.search.pipeline import Preset
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot
from training.recordings import pools, trials
from training.recordings.planting import planted

_TOPS = (1, 10, Preset.shortlist)


def _listed(searcher: Searcher, snapshot: Snapshot, job: tuple[Recording, int]) -> list[int]:
    return shortlist.of_all_indexes(searcher, snapshot, job[0], 2 * max(_TOPS), job[1]).serials.tolist()


def ranks(queries: Sequence[pools.Item], workers: int) -> list[int]:
    """Of each query's first labelled version. Unlabelled tracks of its work are left out."""
    tracks = pools.everything()
    serials = {one.entry.track_id: serial for serial, one in enumerate(tracks)}
    with planted(tracks, workers) as catalog:
        lists = catalog.each(_listed, [(trials.recording(one), serials.get(one.entry.track_id, -1)) for one in queries])

    def rank(query: pools.Item, listed: list[int]) -> int:
        wanted = trials.wanted_serials(query, tracks)
        kept = (serial for serial in listed if serial in wanted or tracks[serial].work != query.work)
        return next((at for at, serial in enumerate(kept, 1) if serial in wanted), len(tracks))

    return list(map(rank, queries, lists))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    both = (one for trial in ("whole", "scores") for one in trials.TRIALS[trial].make()[0])
    queries = [one for one in both if trials.wanted_serials(one, pools.everything())]
    found = defaultdict[str, dict[str, list[int]]](partial(defaultdict, list))
    for query, rank in zip(queries, ranks(queries, options.workers), strict=True):
        for family in (family for family, members in versions.FAMILIES.items() if query.family in members):
            found[family][query.work].append(rank)
    print(" " * 14, *(f"top {top:<14}" for top in _TOPS))
    for family, by_work in found.items():
        shares = (versions.estimate([rank <= top for rank in ranked] for ranked in by_work.values()) for top in _TOPS)
        print(f"{family:14}", *(f"{share!s:18}" for share in shares), flush=True)


if __name__ == "__main__":
    main()
