"""Render whole songs: ``python -m training.songs structure|loops|unmarked|covers``.

``structure`` and ``loops`` give the boundary networks their audio, each FLAC beside its ``.lab`` annotations.
``unmarked`` songs have none, and are for ``fused`` to label.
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
from descriptors.scores import Song
from training import loops as looping
from training.corpora import cache_folder, corpus, is_held_out, tracks
from training.midi import read_song
from training.render import render

POP909_SONGS, COVER_PAIRS, LONGEST_S = 50, 40, 270
LOOP_SONGS, HELD_OUT_LOOP_SONGS, UNMARKED_SONGS, UNMARKED_S = 170, 50, 300, 150


def _record(song: Song, duration_s: float, rng: np.random.Generator, target: Path) -> None:
    audio, _ = render(song, duration_s, rng, detune_semitones=rng.uniform(-0.4, 0.4))
    soundfile.write(target.with_suffix(".part"), np.clip(audio, -1, 1), RATE_HZ, format="FLAC")
    target.with_suffix(".part").rename(target)


def _write(midi: Path, target: Path, *, as_cover: bool = False, longest_s: float = LONGEST_S) -> bool:
    """Render once; False if the file is no usable song."""
    if target.exists():
        return True
    song = read_song(midi)
    if song is None or song.duration_s < 60:
        return False
    rng = np.random.default_rng(zlib.crc32(midi.name.encode()))
    speed = rng.uniform(0.85, 1.18) if as_cover else 1.0
    duration_s = int(min(song.duration_s / speed + 3, 150 if as_cover else longest_s))
    song = song.excerpt(0, duration_s, speed=speed, semitones=int(rng.integers(-3, 4)))
    _record(song, duration_s, rng, target)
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


def _unmarked_files() -> list[tuple[str, Path]]:
    """One file of each work that has no markers, in a seeded order."""
    marked = {row["work"] for row in tracks("lakh") if row["sections"]}
    files = list({row["work"]: corpus("lakh") / row["path"] for row in tracks("lakh")}.items())
    return [files[at] for at in np.random.default_rng(0).permutation(len(files)) if files[at][0] not in marked]


def loops() -> None:
    folder, left = cache_folder("loops"), {False: LOOP_SONGS, True: HELD_OUT_LOOP_SONGS}
    for work, midi in _unmarked_files():
        rng, target = np.random.default_rng(zlib.crc32(midi.name.encode())), folder / f"{midi.stem}.flac"
        if left[is_held_out(work)] and (made := looping.compose(midi, rng)):
            (song, sections), left[is_held_out(work)] = made, left[is_held_out(work)] - 1
            lines = (f"{one.start_s:.3f}\t{one.end_s:.3f}\t{one.label}\n" for one in sections)
            target.with_suffix(".lab").write_text("".join(lines), encoding="utf-8")
            if not target.exists():
                _record(song, round(sections[-1].end_s + 0.4, 1), rng, target)


def unmarked() -> None:
    folder, done = cache_folder("unmarked"), 0
    for work, midi in reversed(_unmarked_files()):
        if done < UNMARKED_SONGS and not is_held_out(work):
            done += _write(midi, folder / f"{midi.stem}.flac", longest_s=UNMARKED_S)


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
    sets = {one.__name__: one for one in (structure, loops, unmarked, covers)}
    parser.add_argument("set", choices=sets)
    sets[parser.parse_args().set]()
