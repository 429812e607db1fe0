"""Query time, shortlist recall, memory and disk at 10,000, 100,000 and 1,000,000 tracks.

Building and serving each run in a fresh process, whose peak
memory is reported. A million tracks need about 25 GB in the cache folder.
"""

import argparse
import os
import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import faiss
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import coverdex, typical
from descriptors.frames import Array
from indexer import Catalog
from indexer.cli.main import ENVIRONMENT
from indexer.matching.pairs import Recording
from indexer.retrieval import indexing, shortlist
from indexer.retrieval.pipeline import Preset
from indexer.retrieval.searcher import Searcher
from indexer.store.snapshot import Store
from indexer.tasks.link import Finder
from indexer.tasks.query import Query, search_recording
from training.corpora import cache_folder

_LINKED = 60


def _peak_gb() -> float:
    found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return round(int(found[1]) * 1024 / 1e9, 2) if found else float("nan")


def build(location: Path) -> dict[str, float]:
    started_s = time.perf_counter()
    Catalog(location).reindex()
    return {"build_s": round(time.perf_counter() - started_s), "build_gb": _peak_gb()}


def serve(location: Path, queries: list[Array]) -> dict[str, float]:
    """The cover of query ``n`` has serial ``n``."""
    started_s = time.perf_counter()
    info = Catalog(location).info()
    open_s = time.perf_counter() - started_s
    store = Store(location)
    searcher, snapshot, times_s, accepted = Searcher(store), store.snapshot(), [], []
    for cover, sequence in [(0, queries[0]), *enumerate(queries)]:
        started_s = time.perf_counter()
        matches = search_recording(searcher, store.snapshot(), Recording(sequence), len(sequence) / 5, Query())
        times_s.append(time.perf_counter() - started_s)
        accepted.append(any(one.is_match and one.track_id == snapshot.entry(cover).track_id for one in matches))
    listed = [shortlist.fused(searcher, snapshot, one, Preset.shortlist).serials for one in queries]
    return {
        "open_s": round(open_s, 3),
        "first_query_s": round(times_s[0], 1),
        "median_query_s": round(float(np.median(times_s[1:])), 3),
        "slowest_query_s": round(max(times_s[1:]), 3),
        "shortlisted": sum(cover in serials for cover, serials in enumerate(listed)),
        "accepted": sum(accepted[1:]),
        "serve_gb": _peak_gb(),
        "kb_a_track": round(info.size_bytes / info.tracks / 1000, 1),
    }


def commands(location: Path, song: str) -> dict[str, float]:
    """Whole commands. ``song`` is not in the catalogue, and is taken out again."""
    adding_s = []
    for _ in range(3):
        adding_s.append(coverdex("ingest", location, song).seconds)
        coverdex("remove", location, song)
    return {
        "list_search_s": round(typical(3, "list", location, "--search", "track 4242 artist").seconds, 2),
        "add_one_s": round(float(np.median(adding_s)), 2),
        "one_off_query_s": round(typical(3, "query", location, song).seconds, 2),
    }


def linking(location: Path) -> dict[str, float]:
    """What ``groups`` spends on a track, from a sample and without storing."""
    store = Store(location)
    find, first = Finder(store, Searcher(store)), store.snapshot().manifest.next_serial // 2
    with threadpool_limits(1):
        find([first - 1])
        started_s = time.process_time()
        find(list(range(first, first + _LINKED)))
    return {"groups_core_s_a_track": round((time.process_time() - started_s) / _LINKED, 2)}


def exact(location: Path, queries: list[Array]) -> dict[str, float]:
    """The same shortlist from the true nearest neighbours, found by streaming every vector past every probe."""
    snapshot, found = Store(location).snapshot(), []
    probes = [shortlist.probes(snapshot, sequence) for sequence in queries]
    for name in indexing.SIZES:
        stacked = np.concatenate([one[name] for one in probes])
        heap = faiss.ResultHeap(len(stacked), shortlist.NEIGHBOURS, keep_max=True)
        for serials, vectors in indexing.indexed(snapshot, name, indexing.load_sample(snapshot, name), 0):
            heap.add_result(stacked @ vectors.T, np.broadcast_to(serials, (len(stacked), len(serials))))
        heap.finalize()
        cuts = np.cumsum([len(one[name]) for one in probes])[:-1]
        found.append(zip(np.split(heap.D, cuts), np.split(heap.I, cuts), strict=True))
    rankings = [
        shortlist.merge(windows, prints, len(sequence) / 5, snapshot.manifest.tracks, Preset.shortlist)
        for sequence, windows, prints in zip(queries, *found, strict=True)
    ]
    return {"shortlisted_exactly": sum(cover in ranking.serials for cover, ranking in enumerate(rankings))}


def _apart(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        return executor.submit(function, *arguments).result()


def main() -> None:
    from benchmarks import synthetic  # not in the measured processes
    from training.recordings import pools

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", type=int, nargs="*", default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--workers", type=int, default=2, help="for writing the catalogue")
    parser.add_argument(
        "--only", choices=["write", "build", "serve", "commands", "linking", "exact"], help="one step, on what is there"
    )
    options = parser.parse_args()
    os.environ.update(ENVIRONMENT)  # the measured processes start as a command does
    queries = [item.sequence for item in pools.pairs()[0]]
    song = min(pools.pairs()[0], key=lambda item: abs(item.entry.duration_s - 240)).entry.files[0].path
    for size in options.sizes:
        location, results = cache_folder("scale") / str(size), dict[str, float]()
        if options.only in (None, "write"):
            synthetic.grow(location, size, options.workers)
        steps = (build, ()), (serve, (queries,)), (commands, (song,)), (linking, ()), (exact, (queries,))
        for step, arguments in steps:
            if options.only in (None, step.__name__):
                results |= _apart(step, location, *arguments)
        print(f"{size} tracks, {len(queries)} queries:", results, flush=True)


if __name__ == "__main__":
    main()
