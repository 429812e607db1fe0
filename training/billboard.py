"""The McGill Billboard songs: chroma, sections and phrase lines."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from descriptors.frames import Array, Frames
from segmenters.structure import SILENCE, Section
from training.corpora import corpus, tracks

_RATE_HZ = 44100 / 8192
_DELAY_FRAMES = 1  # the chroma runs this far ahead of the annotations


@dataclass(frozen=True, eq=False)
class BillboardSong:
    title: str
    treble: Frames  # from C
    bass: Frames
    sections: list[Section]  # ``function`` is the annotators' own word
    phrases_s: Array


def songs() -> Iterator[BillboardSong]:
    folder = corpus("billboard")
    for row in tracks("billboard"):
        chroma = np.load(folder / "chroma" / f"{row['id']}.npy").astype(np.float32) / 12
        chroma = np.pad(chroma, ((_DELAY_FRAMES, 0), (0, 0)), mode="edge")
        bass, treble = (Frames(np.roll(half, 9, axis=1), _RATE_HZ) for half in (chroma[:, :12], chroma[:, 12:]))
        lines = [
            line.split("\t") for line in (folder / "sections" / f"{row['id']}.lab").read_text("utf-8").splitlines()
        ]
        sections = [
            Section(float(start), float(end), label.rstrip("'"), SILENCE if label == SILENCE else function)
            for start, end, label, function in lines
        ]
        phrases = (folder / "phrases" / f"{row['id']}.txt").read_text("utf-8").splitlines()
        phrases_s = np.array([float(line.split()[0]) for line in phrases if "|" in line and line[0].isdigit()])
        yield BillboardSong(row["title"], treble, bass, sections, phrases_s)
