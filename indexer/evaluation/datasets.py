"""Finding annotated recordings, and scoring them one by one."""

import glob
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from descriptors.errors import InputError
from indexer.inputs.references import resolve
from indexer.inputs.sources import Location, absolute
from indexer.inputs.tables import Row, read_table
from indexer.inputs.text import read_text
from indexer.inputs.walk import is_audio_name, walk
from indexer.results import Failure, Progress

log = logging.getLogger("coverdex")

T = TypeVar("T")
R = TypeVar("R")
Reporter = Callable[[Progress], None] | None


@dataclass(frozen=True)
class Annotated:
    path: str
    annotations: tuple[Path, ...]


def list_file(data: Location) -> Path | None:
    """``data`` itself, or a folder's ``tracks.csv``; None for a folder without one."""
    path = Path(absolute(data))
    if not path.is_dir():
        return path
    return path / "tracks.csv" if (path / "tracks.csv").exists() else None


def listed(table: Path, required: Sequence[str], text: str) -> list[tuple[str, Row]]:
    """Each row of a list's ``text``, with the recording that its ``path`` means."""
    rows = list(read_table(text, str(table), ["path", *required]))
    for row in rows:
        for column in ("path", *required):
            if column not in row.cells:
                raise InputError(f"{table}, line {row.line}: the column {column!r} is empty")
    if not rows:
        raise InputError(f"{table}: lists no recordings")
    return [(resolve(row.cells["path"], str(table)), row) for row in rows]


def annotated(data: Location, column: str, suffixes: Sequence[str], encoding: str | None) -> list[Annotated]:
    """From a list with ``column`` (and ``column_2`` and so on), or from annotations named after their audio."""
    table = list_file(data)
    if table:
        return [
            Annotated(
                path,
                tuple(Path(resolve(row.cells[key], str(table))) for key in sorted(row.cells) if key.startswith(column)),
            )
            for path, row in listed(table, [column], read_text(table, encoding))
        ]
    found = [
        Annotated(file.path, _beside(Path(file.path), suffixes)) for file in walk(data) if is_audio_name(file.path)
    ]
    for item in found:
        if not item.annotations:
            log.warning("%s: left out; no annotation (%s) has its name", item.path, ", ".join(suffixes))
    if not any(item.annotations for item in found):
        raise InputError(f"{data}: holds no tracks.csv, and no audio with an annotation beside it")
    return [item for item in found if item.annotations]


def _beside(audio: Path, suffixes: Sequence[str]) -> tuple[Path, ...]:
    """``song.lab`` or ``song.2.lab``, here or in a neighbouring folder; or SALAMI's ``annotations/song/parsed``."""
    stem = glob.escape(audio.stem)
    for folder in (audio.parent, *(audio.parent.parent / name for name in ("annotations", "sections", "labels"))):
        named = [*folder.glob(f"{stem}.*"), *folder.glob(f"{stem}/**/textfile?_uppercase.txt")]
        files = [path for path in named if path.suffix.lower() in suffixes] or list(
            folder.glob(f"{stem}/textfile?.txt")
        )
        if files:
            return tuple(sorted(files))
    return ()


def map_items(
    items: Sequence[T], name: Callable[[T], str], action: Callable[[T], R], progress: Reporter
) -> tuple[list[R], list[dict[str, str]]]:
    """Results of the items that work, and failures of the rest. If none works, that is an error."""
    results, failures = [], []
    for done, item in enumerate(items, 1):
        try:
            results.append(action(item))
        except InputError as error:
            log.error("%s", error)
            failures.append(Failure(path=name(item), message=str(error)).to_dict())
        if progress:
            progress(Progress(done=done, total=len(items)))
    if not results:
        raise InputError("none of the recordings could be used")
    return results, failures


def means(scores: Sequence[dict[str, Any]]) -> dict[str, float]:
    """Each measure's mean over the items that have it."""
    names = dict.fromkeys(name for item in scores for name in item)
    return {name: round(float(np.mean([item[name] for item in scores if name in item])), 4) for name in names}
