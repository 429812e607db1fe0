"""``coverdex transcribe`` in turns with faster-whisper (``pip install faster-whisper``), and a query with words.

Our side is the whole command on two workers, start-up included, counted for each core. The peer's is ``transcribe`` at
its defaults on one core, with the same converted model already loaded. It is slow, so it gets only some of the songs.
"""

import argparse
import resource
import shutil
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tinytag import TinyTag

from benchmarks.timing import coverdex
from coverdex import Catalog
from descriptors.transcription.ctranslate2_engine import converted
from descriptors.transcription.models import model_name
from training.corpora import data_folder

_WORKERS = 2
_QUERY_S, _QUERY_RUNS = 240, 3


def _peer(model: str) -> Any:
    import ctranslate2
    import faster_whisper
    from huggingface_hub import hf_hub_download

    ctranslate2.set_random_seed(0)  # it samples where a first decoding looks bad
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(converted(model), folder, dirs_exist_ok=True)
        shutil.copy(hf_hub_download(model, "tokenizer.json"), folder)
        return faster_whisper.WhisperModel(folder, device="cpu", compute_type="int8", cpu_threads=1)


def _theirs(peer: Any, song: Path) -> tuple[float, float, float]:
    """Seconds of audio, of the clock and of CPU."""
    started_s, started_cpu_s = time.perf_counter(), time.process_time()
    with threadpool_limits(1):
        segments, described = peer.transcribe(str(song))
        list(segments)
    return described.duration, time.perf_counter() - started_s, time.process_time() - started_cpu_s


def _timed(*arguments: object) -> tuple[float, float]:
    """A command's seconds of the clock, and of CPU with its workers."""
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    return coverdex(*arguments).seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


def transcribe(catalog: Path, model: str, peer_songs: Sequence[Path]) -> None:
    """The peer has half of its songs before our turn, and half after."""
    peer, half = _peer(model), len(peer_songs) // 2
    runs = [_theirs(peer, song) for song in peer_songs[:half]]
    clock_s, cpu_s = _timed("transcribe", catalog, "--model", model, "--workers", _WORKERS)
    runs += [_theirs(peer, song) for song in peer_songs[half:]]
    ours = Catalog(catalog).info().duration_s / np.array([clock_s * _WORKERS, cpu_s])
    totals_s = np.sum(runs, axis=0)
    for basis, our_speed, their_speed in zip(("the clock", "CPU time"), ours, totals_s[0] / totals_s[1:], strict=True):
        print(
            f"{model}, by {basis}: {our_speed:.1f} times real time on each core, faster-whisper {their_speed:.1f}: "
            f"{our_speed / their_speed:.1f} times"
        )
    print("  faster-whisper, song by song:", ", ".join(f"{run[0] / run[2]:.1f}" for run in runs), flush=True)


def query(catalog: Path, song: Path) -> None:
    """Medians. A first query compiles the alignment, if need be, and is left out."""
    options = (("--lyrics",), ())
    coverdex("query", catalog, song)
    turns = [[_timed("query", catalog, song, *flags) for flags in options] for _ in range(_QUERY_RUNS)]
    for flags, (clock_s, cpu_s) in zip(options, np.median(turns, axis=0), strict=True):
        print(f"  {' '.join(['one-off query', *flags])}: {clock_s:.2f} s, and {cpu_s:.2f} s of CPU", flush=True)


def _spread(songs: Sequence[Path], count: int) -> list[Path]:
    return [songs[number * len(songs) // count] for number in range(min(count, len(songs)))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", type=model_name, default=["openai/whisper-tiny", "openai/whisper-base"])
    parser.add_argument("--songs", type=int, default=40, choices=range(1, 41), metavar="N", help="of the 40 covers")
    parser.add_argument("--peer-songs", type=int, default=10, metavar="N", help="of those, for faster-whisper")
    options = parser.parse_args()
    covers = data_folder().absolute() / "covers"
    songs = _spread(sorted((covers / "catalog").iterdir()), options.songs)
    song = min((covers / "queries").iterdir(), key=lambda path: abs(_duration_s(path) - _QUERY_S))
    print(f"{len(songs)} songs; the query lasts {_duration_s(song):.0f} s")
    with tempfile.TemporaryDirectory() as scratch:
        coverdex("ingest", bare := Path(scratch, "bare"), *songs)
        for number, model in enumerate(options.models):
            catalog = shutil.copytree(bare, Path(scratch, str(number)))
            transcribe(catalog, model, _spread(songs, min(options.peer_songs, len(songs))))
            query(catalog, song)


def _duration_s(song: Path) -> float:
    return TinyTag.get(song).duration or 0


if __name__ == "__main__":
    main()
