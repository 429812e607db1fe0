"""Whether time and memory grow in proportion: ten times a track's length, and ten times the number of files."""

import argparse
import tempfile
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from benchmarks.timing import Run, coverdex
from descriptors.frames import RATE_HZ
from indexer.inputs.files import SourceFile, derived_id
from indexer.inputs.samples import wav_bytes
from indexer.inputs.sidecars import Sidecars
from indexer.inputs.walk import walk
from indexer.search import indexing
from indexer.store.records import Entry
from indexer.store.snapshot import Store
from indexer.store.writer import PART_TRACKS, writing
from training.recordings import pools
from training.recordings.alterations import samples_of

_CLIP_S = 30


def _show(name: str, run: Run) -> None:
    print(f"{name}: {run.seconds:.1f} s, {run.largest_gb:.2f} GB a process, {run.together_gb:.2f} in all", flush=True)


def length(folder: Path) -> None:
    songs = np.concatenate([samples_of(item.entry.files[0].path) for item in pools.beatles()[:20]])
    coverdex("ingest", folder / "covers", *(item.entry.files[0].path for item in pools.pairs()[1]))
    for minutes in (4, 40):
        path = folder / f"{minutes}.wav"
        path.write_bytes(wav_bytes(songs[: minutes * 60 * RATE_HZ]))
        _show(f"ingest of {minutes} minutes", coverdex("ingest", folder / f"{minutes}", path))
        _show(f"query of {minutes} minutes", coverdex("query", folder / "covers", path))


def files(folder: Path) -> None:
    """Excerpts of real songs, each at a gain of its own so that none is a copy."""
    clips = [samples_of(item.entry.files[0].path)[: _CLIP_S * RATE_HZ] for item in pools.beatles()]
    for count in (100, 1000):
        (music := folder / f"music-{count}").mkdir()
        for at, clip in enumerate(islice(cycle(clips), count)):
            (music / f"{at}.wav").write_bytes(wav_bytes(clip * (1 - at / 2000)))
        _show(f"ingest of {count} files", coverdex("ingest", folder / f"{count}", music, "--workers", 2))


def unchanged(folder: Path) -> None:
    """The files are entered directly, and are empty: an ingest that opened one would fail."""
    analysis = pools.without_audio("", pools.beatles()[0].sequence[:50]).analysis
    for count in (10_000, 100_000):
        music, catalog = folder / f"music-{count}", folder / f"{count}"
        for at in range(count):
            path = music / f"artist {at // 100}" / f"album {at // 10}" / f"track {at}.flac"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
        sidecars = Sidecars()
        with writing(Store(catalog), create=pools.new_manifest()) as writer:
            for file in walk(music):
                assert isinstance(file, SourceFile)
                name = derived_id(file.path)
                stamped = sidecars.stamped(file)
                writer.add(Entry(name, 10, (stamped,), {"title": name}, audio_id=derived_id(name)), analysis)
                if writer.staged == PART_TRACKS:
                    writer.commit()
            writer.commit()
            indexing.refresh(writer)
        run = coverdex("ingest", catalog, music)
        _show(f"{count} files again ({run.printed.strip()})", run)


if __name__ == "__main__":
    STEPS = {step.__name__: step for step in (length, files, unchanged)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=STEPS)
    only = parser.parse_args().only
    for step in [only] if only else STEPS:
        with tempfile.TemporaryDirectory() as scratch:
            STEPS[step](Path(scratch))
