"""The files that the demo works on."""

import csv
import re
from collections.abc import Sequence
from pathlib import Path

from descriptors.frames import Array
from descriptors.inputs.errors import CoverdexError, UsageError
from descriptors.inputs.samples import middle, wav_bytes
from indexer.demo.synthesis import Arrangement, perform
from indexer.demo.tunes import TUNES
from indexer.io.sources import cause, load
from indexer.results import Track

_MARKER = ".coverdex-demo"
_COVERS = ((3, 1.15), (-2, 0.85), (5, 1.25), (-3, 0.9), (2, 1.1))  # semitones and speed
_EXCERPT_S = 20


def workspace(folder: Path) -> Path:
    """A folder that is new, empty, or an earlier demo's."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()) and not (folder / _MARKER).exists():
            raise UsageError(f"{folder}: holds other files; choose another folder with --out")
        (folder / _MARKER).touch()
    except OSError as error:
        raise CoverdexError(
            f"{folder}: cannot write there ({cause(error)}); choose another folder with --out"
        ) from error
    return folder


def _save(path: Path, samples: Array) -> str:
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(wav_bytes(samples))
    return str(path)


def synthesise(folder: Path) -> tuple[str, str, list[str]]:
    """Write each tune twice; return the originals' folder, their metadata, and the covers."""
    rows, covers = [("path", "title", "artist")], []
    for tune, (semitones, speed) in zip(TUNES, _COVERS, strict=True):
        name = re.sub(r"\W+", "-", tune.title.lower())
        _save(folder / "originals" / f"{name}.wav", perform(tune, Arrangement()))
        covers.append(
            _save(folder / "covers" / f"{name}.wav", perform(tune, Arrangement(semitones, speed, plucked=True)))
        )
        rows.append((f"originals/{name}.wav", tune.title, tune.composer))
    with (folder / "metadata.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)
    return str(folder / "originals"), str(folder / "metadata.csv"), covers


def excerpts(tracks: Sequence[Track], folder: Path) -> list[str]:
    """Queries for a user's own music, of which we know no covers: 20 s from the middle of some tracks."""
    return [
        _save(folder / "excerpts" / f"excerpt-{number}.wav", middle(load(track.path).samples, _EXCERPT_S))
        for number, track in enumerate(tracks, 1)
    ]
