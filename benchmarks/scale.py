"""Query time, shortlist recall, memory and disk among up to a million tracks with words and peaks.

Each step runs in a fresh process, whose peak memory is reported. A million tracks need about 31 GB in the cache folder.
The step ``words`` needs the covers' transcripts: see :mod:`training.recordings.transcripts`.
"""

import argparse
import os
import re
import tempfile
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
from coverdex.cli.main import ENVIRONMENT
from descriptors.frames import Array
from descriptors.words import Words
from indexer.matching.pairs import ACCEPTED, Recording
from indexer.search import indexing, inverted_indexing, shortlist, word_evidence
from indexer.search.pipeline import Preset
from indexer.search.query import Query, search_recording
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from indexer.works.linking import Finder
from training.corpora import cache_folder


def _peak_gb() -> float:
    found = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return round(int(found[1]) * 1024 / 1e9, 2) if found else float("nan")


def build(location: Path) -> dict[str, float]:
    """The indexes of vectors and of landmarks. That of the words is made in bulk, as they are written."""
    started_s = time.process_time()
    with writing(Store(location)) as writer:
        landmarks = inverted_indexing.written(writer.snapshot, "peaks")
        writer.publish(inverted=writer.snapshot.manifest.inverted | {"peaks": landmarks})
        landmarks_s = time.process_time() - started_s
        writer.publish(index=indexing.written(writer.snapshot))
    vectors_s = time.process_time() - started_s - landmarks_s
    return {"landmarks_core_s": round(landmarks_s), "vectors_core_s": round(vectors_s), "build_gb": _peak_gb()}


def words(location: Path, heard: list[Words | None]) -> dict[str, float]:
    """Give the covers their transcripts, as ``transcribe`` does."""
    with writing(Store(location)) as writer:
        for serial, one in enumerate(heard):
            writer.put_words(serial, one)
        writer.commit()
        indexing.refresh(writer)
    return {"transcribed": sum(map(bool, heard))}


def serve(location: Path, queries: list[Recording]) -> dict[str, float]:
    """The cover of query ``n`` has serial ``n``. Times are for queries with all their evidence."""
    store = Store(location)
    searcher, snapshot = Searcher(store), store.snapshot()

    def run(cover: int, query: Recording) -> tuple[float, float, bool, bool]:
        """Seconds, core-seconds, and whether the cover is accepted, and any other track."""
        started_s, used_s = time.perf_counter(), time.process_time()
        matches = search_recording(searcher, store.snapshot(), query, len(query.sequence) / 5, Query())
        spent_s = time.perf_counter() - started_s, time.process_time() - used_s
        accepted, own = {one.track_id for one in matches if one.is_match}, snapshot.entry(cover).track_id
        return *spent_s, own in accepted, bool(accepted - {own})

    def is_named_by_words(cover: int) -> bool:
        found = word_evidence.evidence(searcher, snapshot, queries[cover], -1)
        return found is not None and cover in (*found.candidates, *found.weak_candidates)

    first_s = run(0, queries[0])[0]
    times_s, cores_s, accepted, wrong = zip(*(run(*one) for one in enumerate(queries)), strict=True)
    bare = [run(at, Recording(one.sequence)) for at, one in enumerate(queries)]
    bare_s, _, by_notes, wrong_by_notes = zip(*bare, strict=True)
    rankings = (shortlist.fused(searcher, snapshot, one.sequence, Preset.shortlist) for one in queries)
    listed = [cover in ranking.serials for cover, ranking in enumerate(rankings)]
    return {
        "first_query_s": round(first_s, 1),
        "median_query_s": round(float(np.median(times_s)), 3),
        "slowest_query_s": round(max(times_s), 3),
        "median_query_core_s": round(float(np.median(cores_s)), 3),
        "median_by_notes_s": round(float(np.median(bare_s)), 3),
        "shortlisted_by_notes": sum(listed),
        "shortlisted_with_words": sum(is_listed or is_named_by_words(at) for at, is_listed in enumerate(listed)),
        "accepted_by_notes": sum(by_notes),
        "accepted_with_words": sum(accepted),
        "wrong_by_notes": sum(wrong_by_notes),
        "wrong_with_words": sum(wrong),
        "serve_gb": _peak_gb(),
        "kb_a_track": round(sum(file.size for file in snapshot.manifest.files()) / snapshot.manifest.tracks / 1000, 1),
        "in_landmark_index": searcher.inverted(snapshot, "peaks").tracks,
    }


def commands(location: Path, song: str) -> dict[str, float]:
    """Whole commands. ``song`` is added and taken out again, here and in a catalogue of one track."""

    def adding_s(catalog: Path | str) -> float:
        times_s = []
        for _ in range(3):
            times_s.append(coverdex("ingest", catalog, song).seconds)
            coverdex("remove", catalog, song)
        return round(float(np.median(times_s)), 2)

    with tempfile.TemporaryDirectory() as small:
        coverdex("ingest", small, Store(location).snapshot().entry(0).files[0].path)
        return {
            "list_search_s": round(typical(3, "list", location, "--search", "track 4242 artist").seconds, 2),
            "add_one_s": adding_s(location),
            "add_one_to_one_s": adding_s(small),
            "one_off_query_s": round(typical(3, "query", location, song, "--no-lyrics").seconds, 2),
        }


def linking(location: Path, apart: int) -> dict[str, float]:
    """What ``groups`` spends on a track, without storing. The first ``apart`` tracks have no made-up copies."""
    store = Store(location)
    find = Finder(Searcher(store))
    with threadpool_limits(1):
        find(list(range(0, apart, 8)))  # a job of a million has long since read the indexes, the titles and the footers
        started_s, sample = time.process_time(), list(range(1, apart, 2))
        found = find(sample)
    return {
        "groups_core_s_a_track": round((time.process_time() - started_s) / len(sample), 3),
        "groups_sample": len(sample),
        "groups_links": sum(one.probability >= ACCEPTED and one.other_serial < apart for one in found),
        "groups_wrong": sum(one.probability >= ACCEPTED and one.other_serial >= apart for one in found),
    }


def exact(location: Path, queries: list[Array]) -> dict[str, float]:
    """The same shortlist from the true nearest neighbours, found by streaming every vector past every probe."""
    snapshot, found = Store(location).snapshot(), []
    probes = [shortlist.probes(sequence) for sequence in queries]
    assert snapshot.manifest.index
    for name in ("windows", "fingerprints"):
        sample = indexing.load_sample(snapshot.folder, snapshot.manifest.index.files, name)
        stacked = np.concatenate([one[name] for one in probes])
        heap = faiss.ResultHeap(len(stacked), shortlist.NEIGHBOURS, keep_max=True)
        for serials, vectors in indexing.indexed(snapshot, name, sample, 0):
            scores = stacked[:, : vectors.shape[1]] @ vectors.T  # a small catalogue stores no crowding
            heap.add_result(scores, np.broadcast_to(serials, (len(stacked), len(serials))))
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
    from training.recordings import pools, transcripts

    steps = ["write", "build", "words", "serve", "commands", "linking", "exact"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", type=int, nargs="*", default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--workers", type=int, default=2, help="for writing the catalogue")
    parser.add_argument("--only", nargs="+", choices=steps, default=steps, help="these steps, on what is there")
    options = parser.parse_args()
    os.environ.update(ENVIRONMENT)  # the measured processes start as a command does
    (asking, covers), heard = pools.pairs(), transcripts.transcripts()
    sung = {one: heard.get(one.entry.files[0].path) for one in (*asking, *covers)}
    queries = [Recording(one.sequence, sung[one], synthetic.dense_peaks(one)) for one in asking]
    song = min(asking, key=lambda item: abs(item.entry.duration_s - 240)).entry.files[0].path
    arguments: dict[Callable[..., dict[str, float]], list[Any]] = {
        build: [],
        words: [[sung[one] for one in covers]],
        serve: [queries],
        commands: [song],
        linking: [len(covers) + len(pools.listed("standards")) + synthetic.SONGS_APART],
        exact: [[one.sequence for one in queries]],
    }
    for size in options.sizes:
        location = cache_folder("scale") / str(size)
        if "write" in options.only:
            synthetic.grow(location, size, options.workers)
        for step in (step for step in arguments if step.__name__ in options.only):
            print(f"{size} tracks, {step.__name__}:", _apart(step, location, *arguments[step]), flush=True)


if __name__ == "__main__":
    main()
