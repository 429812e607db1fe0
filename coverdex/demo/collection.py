"""The files that the demo works on."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

from coverdex.demo.music import TUNES, Arrangement, perform
from descriptors.errors import CoverdexError, UsageError
from indexer.inputs.samples import middle, wav_bytes
from indexer.inputs.sources import cause, load
from indexer.reports.output import Output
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


def _save(path: Path, data: bytes, output: Output) -> str:
    with output.write(output.check(path)) as file:
        file.write(data)
    return str(path)


def synthesise(folder: Path, output: Output) -> tuple[str, str, list[str]]:
    """Write each tune twice; return the originals' folder, their metadata, and the covers."""
    rows, covers = [("path", "title", "artist")], []
    for tune, (semitones, speed) in zip(TUNES, _COVERS, strict=True):
        name = re.sub(r"\W+", "-", tune.title.lower())
        original, cover = perform(tune, Arrangement()), perform(tune, Arrangement(semitones, speed, plucked=True))
        _save(folder / "originals" / f"{name}.wav", wav_bytes(original), output)
        covers.append(_save(folder / "covers" / f"{name}.wav", wav_bytes(cover), output))
        rows.append((f"originals/{name}.wav", tune.title, tune.composer))
    csv.writer(table := io.StringIO()).writerows(rows)
    return str(folder / "originals"), _save(folder / "metadata.csv", table.getvalue().encode(), output), covers


def excerpts(tracks: Sequence[Track], folder: Path, output: Output) -> list[str]:
    """Queries for a user's own music, of which we know no covers: 20 s from the middle of some tracks."""
    return [
        _save(
            folder / "excerpts" / f"excerpt-{number}.wav",
            wav_bytes(middle(load(track.path).samples, _EXCERPT_S)),
            output,
        )
        for number, track in enumerate(tracks, 1)
    ]
