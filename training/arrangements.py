"""Pitch sequences of the open data, and the moments at which two of them play the same music.

MIDI files give their activations straight from the notes. They have a fourth channel, a second line beside the melody,
which :mod:`training.performance` mixes in.
"""

from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from descriptors import sequences
from descriptors.frames import Array, Frames
from descriptors.notes import harmony_and_bass, piano_roll, pitch_classes
from descriptors.scores import second_line
from indexer.matching.alignment import Aligner, KeyTempo, PitchSequence
from training import billboard
from training.corpora import cache_folder, corpus, title_key, tracks
from training.midi import read_song

_LONGEST_S = 330
_LEAST_SCORE = 35  # below it, two files of one title may be different songs


@dataclass(frozen=True, eq=False)
class Work:
    title: str
    versions: list[Array]  # packed sequences, (time, 4, 12)
    links: list[tuple[int, int, Array]]  # two versions, and pairs of matching seconds in them
    files: list[Path]  # of the versions; none for Billboard


def from_midi(path: Path) -> Array | None:
    song = read_song(path)
    if song is None or song.duration_s < 45:
        return None
    count = int(min(song.duration_s, _LONGEST_S) * 10)
    lines = song.melody.notes if song.melody else np.zeros((0, 4)), second_line(song)
    channels = [*harmony_and_bass(song, count, 10), *(pitch_classes(piano_roll(line, count, 10)) for line in lines)]
    return sequences.pack(Frames(np.stack(channels, axis=1), 10))


def _midi_work(work: str, paths: list[Path]) -> Work:
    read = {path: sequence for path in paths if (sequence := from_midi(path)) is not None}
    versions, links = list(read.values()), []
    for first, second in combinations(range(len(versions)), 2):
        pair = Aligner(PitchSequence(versions[first][:, :3]), PitchSequence(versions[second][:, :3]), 2.0)
        variants = [KeyTempo(key, 1.0) for key in pair.query.likely_keys(pair.track)[:2]]
        score, path_s = next(pair.passages(max(variants, key=pair.score)))
        if score > _LEAST_SCORE:
            links.append((first, second, path_s))
    return Work(title_key(work), versions, links, list(read))


def _midi_works() -> list[Work]:
    files = defaultdict(list)
    for name in ("lakh", "lakh-more"):
        for row in tracks(name):
            files[row["work"]].append(corpus(name) / row["path"])
    for path in sorted((corpus("pop909") / "midi").glob("*.mid")):
        files[f"pop909 {path.stem}"].append(path)
    with ProcessPoolExecutor() as executor:
        return [work for work in executor.map(_midi_work, files, files.values(), chunksize=50) if work.versions]


def from_chroma(song: billboard.BillboardSong) -> Array:
    """Billboard's chroma, sharpened to look like activations. It has no melody."""
    treble, bass = song.treble.values**1.5, song.bass.values**3
    treble = treble / np.maximum(treble.max(axis=1, keepdims=True), 0.5)
    bass = bass / np.maximum(bass.sum(axis=1, keepdims=True), 0.5)
    return sequences.pack(Frames(np.stack([treble, bass, 0 * bass, 0 * bass], axis=1), song.treble.rate_hz))


def _billboard_works() -> Iterator[Work]:
    """Two equally long sections with one letter are two real performances of the same music."""
    for song in billboard.songs():
        links = [
            (0, 0, np.linspace((one.start_s, other.start_s), (one.end_s, other.end_s), 20)[5:-5])
            for one, other in combinations(song.sections, 2)
            if one.label == other.label
            and one.end_s - one.start_s > 14
            and abs((other.end_s - other.start_s) / (one.end_s - one.start_s) - 1) < 0.05
        ]
        yield Work(title_key(song.title), [from_chroma(song)], links, [])


def works() -> list[Work]:
    path = cache_folder("arrangements") / "works-with-files.npy"
    if not path.exists():
        np.save(path, np.array([vars(work) for work in (*_midi_works(), *_billboard_works())], object))
    return [Work(**fields) for fields in np.load(path, allow_pickle=True)]  # our own cache
