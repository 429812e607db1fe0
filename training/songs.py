"""Render whole songs: ``python -m training.songs structure|covers``.

``structure`` gives the boundary networks their audio, each FLAC beside its ``.lab`` annotations.
``covers`` gives pairs of arrangements of held-out works, in the layout ``coverdex evaluate covers`` reads.
"""

import argparse
import csv
import shutil
import zlib
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile

from descriptors.frames import RATE_HZ
from training.corpora import cache_folder, corpus, is_held_out, tracks
from training.midi import read_song
from training.render import render

POP909_SONGS, COVER_PAIRS, LONGEST_S = 50, 40, 270


def _write(midi: Path, target: Path, *, as_cover: bool = False) -> bool:
    """Render once; False if the file is no usable song."""
    if target.exists():
        return True
    song = read_song(midi)
    if song is None or song.duration_s < 60:
        return False
    rng = np.random.default_rng(zlib.crc32(midi.name.encode()))
    speed = rng.uniform(0.85, 1.18) if as_cover else 1.0
    duration_s = int(min(song.duration_s / speed + 3, 150 if as_cover else LONGEST_S))
    song = song.excerpt(0, duration_s, speed=speed, semitones=int(rng.integers(-3, 4)))
    audio, _ = render(song, duration_s, rng, detune_semitones=rng.uniform(-0.4, 0.4))
    soundfile.write(target.with_suffix(".part"), np.clip(audio, -1, 1), RATE_HZ, format="FLAC")
    target.with_suffix(".part").rename(target)
    return True


def structure() -> None:
    folder, lakh, pop909 = cache_folder("rendered"), corpus("lakh"), corpus("pop909")
    for row in tracks("lakh"):
        name = Path(row["path"]).stem
        if row["sections"] and _write(lakh / row["path"], folder / f"{name}.flac"):
            shutil.copy(lakh / row["sections"], folder / f"{name}.lab")
    for midi in sorted((pop909 / "midi").glob("*.mid"))[:POP909_SONGS]:
        if _write(midi, folder / f"{midi.stem}.flac"):
            for annotator in (1, 2):
                for labels in (pop909 / f"phrases_{annotator}").glob(f"{midi.stem}.*"):
                    shutil.copy(labels, folder / f"{midi.stem}.{annotator}.lab")


def covers() -> None:
    folder, arrangements = cache_folder("lakh-covers"), defaultdict(list)
    for row in tracks("lakh"):
        if is_held_out(row["work"]):
            arrangements[row["work"]].append(corpus("lakh") / row["path"])
    rows: list[tuple[str, str, str]] = []
    for work, files in arrangements.items():
        pair = list(zip(files, ("query", "catalog"), strict=False))
        if len(pair) == 2 and all(_write(midi, folder / f"{midi.stem}.flac", as_cover=True) for midi, _ in pair):
            rows += [(f"{midi.stem}.flac", work, role) for midi, role in pair]
        if len(rows) == 2 * COVER_PAIRS:
            break
    with (folder / "tracks.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("path", "work", "role"), *rows])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=["structure", "covers"])
    structure() if parser.parse_args().set == "structure" else covers()
