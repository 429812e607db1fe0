"""Speed, side by side with Essentia (``pip install essentia``) or with an earlier commit, in one run."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import av
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import ROOT, coverdex, median_s, typical
from coverdex import Catalog
from coverdex.cli.main import ENVIRONMENT
from descriptors import sequences
from indexer.matching.alignment import Aligner, KeyTempo, PitchSequence
from training.corpora import cache_folder, data_folder
from training.recordings import alterations, pools

_RELEASES = {"0.1.0": "2394254", "0.2.0": "ec714c6", "0.3.0": "37395e2"}  # a clone may lack the tags
_ROUNDS, _BASELINE_SONGS = 3, 4  # Essentia takes seconds a song, so each round gives it a few others
_WARM_QUERIES = """
import sys, time, coverdex
catalog = coverdex.Catalog(sys.argv[1])
first, *tracks = list(catalog)[::8]
catalog.query(track=first)
wall_s, core_s = time.perf_counter(), time.process_time()
for track in tracks:
    catalog.query(track=track)
print((time.perf_counter() - wall_s) / len(tracks), (time.process_time() - core_s) / len(tracks))
"""


def _essentia(file: Path) -> float:
    import essentia.standard as standard
    from essentia.pytools.spectral import hpcpgram

    audio = standard.MonoLoader(filename=str(file), resampleQuality=4)()
    hpcpgram(audio)
    standard.PredominantPitchMelodia(frameSize=2048, hopSize=256)(standard.EqualLoudness()(audio))
    return len(audio) / 44100


def _decoding(file: Path) -> float:
    """FFmpeg alone, with no downmix or resampling."""
    with av.open(str(file)) as container:
        container.streams.audio[0].codec_context.thread_count = 1
        return sum(frame.samples / frame.sample_rate for frame in container.decode(audio=0))


def _speed(work: Callable[[Path], float], files: list[Path]) -> float:
    """Seconds of audio for each second of one core. ``work`` returns a file's length."""
    started_s = time.perf_counter()
    return sum(map(work, files)) / (time.perf_counter() - started_s)


def _as_on_cd(song: Path, suffix: str) -> Path:
    path = cache_folder(f"stereo-{suffix}") / f"{song.stem}.{suffix}"
    if not path.exists():
        alterations.write_stereo(path, alterations.samples_of(str(song)))
    return path


@contextmanager
def _checked_out(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        subprocess.run(["tar", "x"], cwd=folder, input=archive, check=True)
        yield Path(folder)


def _by_notes() -> dict[str, str]:
    """An environment that means ``--no-singing``, which earlier releases would refuse."""
    return os.environ | {"COVERDEX_NO_SINGING": "1"}


def _ingest_speed(music: Path, tree: Path, environment: dict[str, str] | None = None) -> tuple[float, float]:
    """Times real time on each core, and the largest process in GB."""
    with tempfile.TemporaryDirectory() as folder:
        run = coverdex("ingest", folder, music, "--workers", 2, tree=tree, environment=environment)
        return Catalog(folder).info().duration_s / run.seconds / 2, run.largest_gb


def ingest(kinds: list[str], earlier: Path) -> None:
    """The whole command on two workers, start-up included. Each figure is the median of three rounds."""
    import essentia.standard  # noqa: F401  (loading it is not timed)

    songs = sorted((data_folder().absolute() / "beatles" / "audio").glob("*.mp3"))
    for kind in kinds:
        files, rounds = songs if kind == "mono" else [_as_on_cd(song, kind) for song in songs], []
        for at in range(_ROUNDS):
            some = files[at :: len(files) // _BASELINE_SONGS]
            before, by_notes = (_ingest_speed(files[0].parent, tree, _by_notes())[0] for tree in (earlier, ROOT))
            ours, largest_gb = _ingest_speed(files[0].parent, ROOT)
            theirs, decoding = _speed(_essentia, some), _speed(_decoding, some)
            rounds.append((theirs, *np.divide([ours, by_notes, before, decoding], theirs), largest_gb))
        line = (
            "Essentia {:.1f} times real time a core; in times Essentia: ours {:.1f}, with --no-singing {:.1f}, "
            "the earlier commit without singing {:.1f}, decoding alone {:.0f}; {:.2f} GB a process"
        )
        print(f"{kind}:", line.format(*np.median(rounds, axis=0)), flush=True)


def query(earlier: Path) -> None:
    """A 4-minute song against the 40 covers, each side with a catalogue of its own making."""
    queries, covers = ([one.entry for one in side] for side in pools.pairs())
    song = min(queries, key=lambda entry: abs(entry.duration_s - 240)).files[0].path
    with tempfile.TemporaryDirectory() as scratch:
        sides = {earlier: f"{scratch}/theirs", ROOT: f"{scratch}/ours"}
        for tree, catalog in sides.items():
            coverdex("ingest", catalog, *(entry.files[0].path for entry in covers), tree=tree)
        ways = (earlier, _by_notes()), (ROOT, _by_notes()), (ROOT, None)
        turns = [
            [coverdex("query", sides[tree], song, tree=tree, environment=how).seconds for tree, how in ways]
            for _ in range(12)
        ]
        theirs_s, by_notes_s, ours_s = np.median(turns[1:], axis=0)
        print(f"one-off query: {ours_s:.2f} s")
        print(f"--no-singing: {by_notes_s:.2f} s, {by_notes_s / theirs_s:.2f} of the earlier commit's {theirs_s:.2f} s")
        first = coverdex("query", sides[ROOT], song, environment=os.environ | {"NUMBA_CACHE_DIR": f"{scratch}/cache"})
        print(f"the first after installation: {first.seconds:.1f} s")
    print(f"--help: {typical(5, '--help').seconds:.2f} s")


def warm(earlier: Path) -> None:
    """Among the covers and the Beatles songs, queries by its own tracks. Most of that is the pair stage."""
    music = [data_folder().absolute() / name for name in ("covers/catalog", "covers/queries", "beatles/audio")]
    with tempfile.TemporaryDirectory() as scratch:
        sides = {earlier: f"{scratch}/theirs", ROOT: f"{scratch}/ours"}
        for tree, catalog in sides.items():
            coverdex("ingest", catalog, *music, tree=tree)

        def seconds(tree: Path) -> list[float]:
            command, environment = [sys.executable, "-c", _WARM_QUERIES, sides[tree]], ENVIRONMENT | os.environ
            return list(map(float, subprocess.check_output(command, cwd=tree, env=environment).split()))

        theirs_s, ours_s = np.median([list(map(seconds, sides)) for _ in range(_ROUNDS)], axis=0)
    print("warm query: {:.3f} s, {:.3f} core-seconds; the earlier commit {:.3f} s, {:.3f}".format(*ours_s, *theirs_s))


def alignment() -> None:
    """Two tracks of four minutes, at two frames a second."""
    import essentia.standard as standard

    frames = round(240 * sequences.RATE_HZ)
    first, second, *_ = (item.sequence[:frames] for item in pools.listed("covers") if len(item.sequence) >= frames)
    chromas = [sequences.unpack(sequence).at_rate(2).values[:, 0].copy() for sequence in (first, second)]

    def theirs() -> None:
        similarity = standard.ChromaCrossSimilarity(frameStackSize=9, binarizePercentile=0.095, oti=False)(*chromas)
        standard.CoverSongSimilarity(alignmentType="serra09")(similarity)

    with threadpool_limits(1):
        ours_s = median_s(lambda: Aligner(PitchSequence(first), PitchSequence(second), 2).score(KeyTempo(0, 1)), 50)
        theirs_s = median_s(theirs, 10)
    print(f"one alignment: {1000 * ours_s:.2f} ms, Essentia {1000 * theirs_s:.0f} ms, {theirs_s / ours_s:.0f} times")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["ingest", "query", "warm", "alignment"])
    parser.add_argument("--files", nargs="+", choices=["mono", "mp3", "flac"], default=["mono", "mp3", "flac"])
    parser.add_argument("--against", default="0.3.0", metavar="RELEASE_OR_COMMIT")
    chosen = parser.parse_args()
    with _checked_out(_RELEASES.get(chosen.against, chosen.against)) as against:
        steps: dict[str, Callable[[Path], None]] = {
            "ingest": partial(ingest, chosen.files),
            "query": query,
            "warm": warm,
        }
        steps.get(chosen.what, lambda _: alignment())(against)
