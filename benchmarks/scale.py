"""Query time, recall, memory and disk among up to a million tracks with singing, words and peaks.

Each step runs in a fresh process, whose peak memory is reported. A million tracks need about 45 GB in the cache folder.
The step ``words`` needs the covers' transcripts: see :mod:`training.recordings.transcripts`.
"""

import argparse
import os
import re
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import faiss
import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks.timing import coverdex, typical
from coverdex.cli.main import ENVIRONMENT
from descriptors import singing
from descriptors.frames import Array
from descriptors.words import FILE, Words
from indexer.jobs.residents import Residents
from indexer.matching.lyrics import Lyrics
from indexer.matching.pairs import ACCEPTED, Recording
from indexer.matching.peak_agreement import Side
from indexer.results import Match
from indexer.search import indexing, peak_evidence, shortlist, vector_indexing, word_evidence
from indexer.search.pipeline import Preset
from indexer.search.query import Query, search_recording
from indexer.search.searcher import Searcher
from indexer.store import manifest
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from indexer.works.linking import Finder
from training.corpora import cache_folder


def _peak_gb(pid: int | str = "self") -> float:
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return round(int(found[1]) * 1024 / 1e9, 2) if found else float("nan")


def build(location: Path, workers: int) -> dict[str, float]:
    """All indexes, by as many local workers."""
    done = coverdex("reindex", location, "--workers", workers)
    described = Store(location).snapshot().manifest
    size = sum(file.size for file in described.files() if file.name.startswith("index/"))
    figures = {"build_s": round(done.seconds), "build_gb": round(done.largest_gb, 2)}
    return figures | {"shards": len(described.shards), "index_gb": round(size / 1e9, 2)}


def words(location: Path, heard: list[Words | None]) -> dict[str, float]:
    """Give the covers their transcripts, as ``transcribe`` does."""
    with writing(Store(location)) as writer:
        for serial, one in enumerate(heard):
            writer.put_words(serial, one)
        writer.commit()
        indexing.refresh(writer)
    return {"transcribed": sum(map(bool, heard))}


def _matches(searcher: Searcher, query: Recording) -> tuple[Match, ...]:
    search = partial(search_recording, recording=query, duration_s=len(query.sequence) / 5, query=Query())
    return searcher.store.read(partial(search, searcher))


def serve(location: Path, queries: list[Recording]) -> dict[str, float]:
    """The cover of query ``n`` has serial ``n``. The evidence is all of it, all but the words, or the notes alone."""
    store = Store(location)
    searcher, snapshot = Searcher(store), store.snapshot()

    def run(cover: int, query: Recording) -> tuple[float, float, bool, bool]:
        """Seconds, core-seconds, and whether the cover is accepted, and any other track."""
        started_s, used_s = time.perf_counter(), time.process_time()
        matches = _matches(searcher, query)
        spent_s = time.perf_counter() - started_s, time.process_time() - used_s
        accepted, own = {one.track_id for one in matches if one.is_match}, snapshot.entry(cover).track_id
        return *spent_s, own in accepted, bool(accepted - {own})

    figures = {"first_query_s": round(run(0, queries[0])[0], 1)}
    by_sound, by_notes = [replace(one, words=None) for one in queries], [Recording(one.sequence) for one in queries]
    for name, asked in {"all": queries, "sound": by_sound, "notes": by_notes}.items():
        times_s, cores_s, accepted, wrong = zip(*(run(*one) for one in enumerate(asked)), strict=True)
        figures |= {
            f"{name}_median_s": round(float(np.median(times_s)), 3),
            f"{name}_slowest_s": round(max(times_s), 3),
            f"{name}_median_core_s": round(float(np.median(cores_s)), 3),
            f"{name}_accepted": sum(accepted),
            f"{name}_wrong": sum(wrong),
        }
    rankings = (shortlist.fused(searcher, snapshot, one.sequence, Preset.shortlist) for one in queries)
    return figures | {
        "shortlisted_by_notes": sum(cover in ranking.serials for cover, ranking in enumerate(rankings)),
        "serve_gb": _peak_gb(),
        "of_which_mapped_gb": round(psutil.Process().memory_info().shared / 1e9, 2),
        "kb_a_track": round(sum(file.size for file in snapshot.manifest.files()) / snapshot.manifest.tracks / 1000, 1),
        "in_landmark_index": sum(searcher.inverted(snapshot, "peaks")(lambda index, _: index.tracks)),
    }


def cluster(location: Path, queries: list[Recording], worker_gb: float) -> dict[str, float]:
    """Three ``dask worker`` processes, which are killed if they pass ``worker_gb``. Then one is lost."""
    from tests.clusters import start_scheduler, start_workers
    from tests.harness import kill_tree

    alone = list(map(partial(_matches, Searcher(Store(location))), queries))
    with ExitStack() as stack:
        address = start_scheduler(stack)
        workers = start_workers(stack, address, 3, "--nthreads", 2, "--nanny", "--memory-limit", f"{worker_gb}GB")
        residents, figures = Residents(address), dict[str, float]()
        stack.callback(residents.close)
        searcher = Searcher(Store(location), residents)
        for name in ("three", "two"):
            times_s, equal = [], 0
            for query, expected in zip(queries, alone, strict=True):
                started_s = time.perf_counter()
                equal += _matches(searcher, query) == expected
                times_s.append(time.perf_counter() - started_s)
            family = (process for worker in workers for process in psutil.Process(worker.pid).children())
            figures |= {
                f"{name}_first_s": round(times_s[0], 1),
                f"{name}_median_s": round(float(np.median(times_s)), 3),
                f"{name}_equal": equal,
                f"{name}_largest_worker_gb": max(_peak_gb(process.pid) for process in family),
            }
            kill_tree(workers.pop().pid)
    return figures


def shard(location: Path, queries: list[Recording]) -> dict[str, float]:
    """What a query costs each shard of a hundred million tracks, which gets that much less of its budgets."""
    store, cores_s = Store(location), []
    searcher, snapshot = Searcher(store), store.snapshot()
    shares = [manifest.SHARD_TRACKS / 1e8] * len(snapshot.shards)
    with patch("indexer.search.searcher._shares", return_value=shares):
        for query in queries:
            assert query.peaks
            probes, side = shortlist.probes(query.sequence), Side(query.peaks)
            lyrics = Lyrics(query.words or Words((), FILE))
            started_s = time.process_time()
            for name, vectors in probes.items():
                searcher.neighbours(snapshot, name, vectors, shortlist.NEIGHBOURS)
            if query.singing:
                shortlist.by_singing(searcher, snapshot, query.singing, -1)
            peak_evidence.voted_for(searcher.inverted(snapshot, "peaks"), side, 1)
            word_evidence.candidates(searcher.inverted(snapshot, "words"), lyrics, 1)
            cores_s.append(time.process_time() - started_s)
    return {"shard_core_s": round(float(np.median(cores_s)) / len(shares), 3)}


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
    for name in ("windows", "fingerprints"):
        sample = vector_indexing.load_sample(snapshot.folder, snapshot.manifest.training[name])
        stacked = np.concatenate([one[name] for one in probes])
        heap = faiss.ResultHeap(len(stacked), shortlist.NEIGHBOURS, keep_max=True)
        for serials, vectors in vector_indexing.indexed(snapshot, name, sample, 0):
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
    from training.recordings import alterations, pools, transcripts

    steps = ["write", "build", "words", "serve", "cluster", "shard", "commands", "linking", "exact"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", type=int, nargs="*", default=[10_000, 100_000, 1_000_000])
    parser.add_argument("--workers", type=int, default=2, help="for writing and indexing the catalogue")
    parser.add_argument("--worker-gb", type=float, default=3.5, help="the memory limit in the step cluster")
    parser.add_argument("--only", nargs="+", choices=steps, default=steps, help="these steps, on what is there")
    options = parser.parse_args()
    os.environ.update(ENVIRONMENT)  # the measured processes start as a command does
    (asking, covers), heard = pools.pairs(), transcripts.transcripts()
    sung = {one: heard.get(one.entry.files[0].path) for one in (*asking, *covers)}
    voices = {one: singing.of_states(alterations.file_states(Path(pools.audio_of(one)))) for one in asking}
    queries = [Recording(one.sequence, sung[one], synthetic.dense_peaks(one), singing=voices[one]) for one in asking]
    song = min(asking, key=lambda item: abs(item.entry.duration_s - 240)).entry.files[0].path
    arguments: dict[Callable[..., dict[str, float]], list[Any]] = {
        build: [options.workers],
        words: [[sung[one] for one in covers]],
        serve: [queries],
        cluster: [queries, options.worker_gb],
        shard: [queries],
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
