"""How retrieval holds up as unrelated tracks are added: real ones first, then rendered, then made from scores."""

import tempfile
from collections.abc import Sequence

from benchmarks import pools
from indexer.evaluation.covers import retrieval_scores
from indexer.evaluation.datasets import means
from indexer.search import indexing
from indexer.search.query import Query, search_sequence
from indexer.store.snapshot import Store
from indexer.store.writer import writing


def measure(queries: Sequence[pools.Item], tracks: Sequence[pools.Item], stages: Sequence[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        with writing(store, create=pools.new_manifest()) as writer:
            for item in tracks:
                writer.add(item.entry, item.analysis)
            writer.commit()
            indexing.refresh(writer)
        searcher = indexing.Searcher(store)
        for stage in stages:
            scores = [
                retrieval_scores(
                    search_sequence(searcher, store.snapshot(), one.sequence, one.entry.duration_s, Query(stage=stage)),
                    {track.entry.track_id for track in tracks if track.work == one.work},
                )
                for one in queries
            ]
            print(len(tracks), "tracks", stage, means(scores), flush=True)


def main() -> None:
    queries, covers = pools.pairs()
    real = pools.real_unrelated()
    unrelated = [*real, *pools.rendered_songs(), *pools.scored_songs()]
    print(f"unrelated, in order: {len(real)} real, {len(pools.rendered_songs())} rendered, the rest from scores")
    for size in (len(covers), len(covers) + len(real), 10 * len(covers), 100 * len(covers)):
        measure(queries, [*covers, *unrelated][:size], ["shortlist", "align"])


if __name__ == "__main__":
    main()
