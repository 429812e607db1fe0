"""Pitch sequences of the open data, and the moments at which two of them play the same music.

MIDI files give their activations straight from the notes: rendering all of Lakh would take hours.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from descriptors import sequences
from descriptors.frames import Array, Frames
from indexer.search.alignment import Pair, Side, Variant, likely_keys
from training import billboard
from training.corpora import cache_folder, corpus, title_key, tracks
from training.midi import harmony_and_bass, piano_roll, pitch_classes, read_song

_LONGEST_S = 330
_LEAST_SCORE = 35  # below it, two files of one title may be different songs


@dataclass(frozen=True, eq=False)
class Work:
    title: str
    versions: list[Array]  # packed sequences
    links: list[tuple[int, int, Array]]  # two versions, and pairs of matching seconds in them


def from_midi(path: str) -> Array | None:
    song = read_song(cache_folder("") / path)
    if song is None or song.duration_s < 45:
        return None
    count = int(min(song.duration_s, _LONGEST_S) * 10)
    melody = pitch_classes(piano_roll(song.melody.notes, count, 10)) if song.melody else np.zeros((count, 12))
    return sequences.pack(Frames(np.stack([*harmony_and_bass(song, count, 10), melody], axis=1), 10))


def _aligned(title: str, versions: list[Array]) -> Work:
    links = []
    for first, second in combinations(range(len(versions)), 2):
        pair = Pair(Side(versions[first]), Side(versions[second]), 2.0)
        variants = [Variant(key, 1.0) for key in likely_keys(pair.query, pair.track)[:2]]
        score, path_s = next(pair.passages(max(variants, key=pair.score)))
        if score > _LEAST_SCORE:
            links.append((first, second, path_s))
    return Work(title, versions, links)


def _midi_works() -> Iterator[Work]:
    files = defaultdict(list)
    for row in tracks("lakh"):
        files[row["work"]].append(f"lakh/{row['path']}")
    for path in sorted((corpus("pop909") / "midi").glob("*.mid")):
        files[f"pop909 {path.stem}"].append(f"pop909/midi/{path.name}")
    for work, paths in files.items():
        if versions := [sequence for sequence in map(from_midi, paths) if sequence is not None]:
            yield _aligned(title_key(work), versions)


def from_chroma(song: billboard.BillboardSong) -> Array:
    """Billboard's chroma, sharpened to look like activations. It has no melody."""
    treble, bass = song.treble.values**1.5, song.bass.values**3
    treble = treble / np.maximum(treble.max(axis=1, keepdims=True), 0.5)
    bass = bass / np.maximum(bass.sum(axis=1, keepdims=True), 0.5)
    return sequences.pack(Frames(np.stack([treble, bass, 0 * bass], axis=1), song.treble.rate_hz))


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
        yield Work(title_key(song.title), [from_chroma(song)], links)


def works() -> list[Work]:
    path = cache_folder("arrangements") / "works.npy"
    if not path.exists():
        np.save(path, np.array([vars(work) for work in (*_midi_works(), *_billboard_works())], object))
    return [Work(**fields) for fields in np.load(path, allow_pickle=True)]  # our own cache
