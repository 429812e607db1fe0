"""Ingest, alignment and start-up times, beside Essentia in the same run. Needs ``pip install essentia``."""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from benchmarks import pools
from descriptors import sequences
from indexer import Catalog
from indexer.matching.alignment import Pair, Side, Variant
from indexer.search.query import SHORTLIST
from indexer.search.rerank import rerank
from indexer.search.shortlist import Ranking
from training.corpora import data_folder

COVERDEX = [str(Path(sys.executable).with_name("coverdex"))]


def median_s(action: Callable[[], object], runs: int) -> float:
    times_s = []
    for _ in range(runs + 1):  # the first run warms the caches
        started_s = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - started_s)
    return float(np.median(times_s[1:]))


def essentia_speed(files: list[Path]) -> float:
    """Seconds of audio for each second of one core, for HPCP and Melodia."""
    import essentia.standard as standard
    from essentia.pytools.spectral import hpcpgram

    started_s, heard_s = time.perf_counter(), 0.0
    for file in files:
        audio = standard.MonoLoader(filename=str(file), resampleQuality=4)()
        hpcpgram(audio)
        standard.PredominantPitchMelodia(frameSize=2048, hopSize=256)(standard.EqualLoudness()(audio))
        heard_s += len(audio) / 44100
    return heard_s / (time.perf_counter() - started_s)


def watched(*arguments: object) -> tuple[float, float]:
    """Run a command; return its seconds and the most memory, in GB, that any one of its processes held."""
    started_s, peak = time.perf_counter(), 0
    process = psutil.Popen([*COVERDEX, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while True:
        with suppress(psutil.Error):
            peak = max(peak, *(one.memory_info().rss for one in (process, *process.children(recursive=True))))
        with suppress(psutil.TimeoutExpired):
            if process.wait(0.2):
                raise SystemExit(f"coverdex {arguments[0]} failed")
            return time.perf_counter() - started_s, peak / 1e9


def ingest(baseline_songs: int) -> None:
    songs = sorted((data_folder() / "beatles" / "audio").glob("*.mp3"))
    baseline = essentia_speed(songs[:: len(songs) // baseline_songs])
    print(f"Essentia: {baseline:.1f} times real time a core, on {baseline_songs} songs")
    with tempfile.TemporaryDirectory() as folder:
        for segmenter, workers in (("fused", 2), ("fused", 1), ("snf", 2)):
            catalog = Path(folder) / f"{segmenter}-{workers}"
            wall_s, peak_gb = watched(
                "ingest", catalog, songs[0].parent, "--workers", workers, "--segmenter", segmenter
            )
            speed = Catalog(catalog).info().duration_s / wall_s / workers
            print(
                f"{segmenter}, {workers} worker(s): {wall_s:.1f} s, {speed:.0f} times real time a core, "
                f"{speed / baseline:.1f} times Essentia, {peak_gb:.2f} GB a process"
            )
        song = min(pools.listed("covers"), key=lambda item: abs(item.entry.duration_s - 240)).entry.files[0].path
        print(f"one-off query: {median_s(lambda: watched('query', catalog, song), 3):.2f} s")
    print(
        f"--help: {median_s(lambda: subprocess.run([*COVERDEX, '--help'], capture_output=True, check=True), 5):.2f} s"
    )


def alignment() -> None:
    import essentia.standard as standard

    long_enough = [item.sequence[:1200] for item in pools.listed("covers") if len(item.sequence) >= 1200]
    chromas = [sequences.unpack(sequence).at_rate(2).values[:, 0].copy() for sequence in long_enough[:2]]

    def theirs() -> None:
        similarity = standard.ChromaCrossSimilarity(frameStackSize=9, binarizePercentile=0.095, oti=False)(*chromas)
        standard.CoverSongSimilarity(alignmentType="serra09")(similarity)

    with threadpool_limits(1):
        ours_s = median_s(lambda: Pair(Side(long_enough[0]), Side(long_enough[1]), 2).score(Variant(0, 1)), 50)
        theirs_s = median_s(theirs, 10)
        print(
            f"one alignment: {1000 * ours_s:.2f} ms, Essentia {1000 * theirs_s:.0f} ms, {theirs_s / ours_s:.0f} times"
        )
        others = [item.sequence for item in pools.listed("covers")]
        listed = Ranking(np.arange(SHORTLIST), np.zeros(SHORTLIST))
        rerank_s = median_s(lambda: rerank(long_enough[0], listed, others.__getitem__, len(others)), 9)
    print(f"reranking {SHORTLIST} tracks for a 4-minute query: {rerank_s:.3f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline-songs", type=int, default=80, help="Essentia takes minutes for all 80")
    chosen = parser.parse_args()
    alignment()
    ingest(chosen.baseline_songs)
