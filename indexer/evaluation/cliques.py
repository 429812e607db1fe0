"""Lists of recordings and their works: our own CSV, and covers80, Da-TACOS and SHS100K as they are distributed."""

import csv
import json
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from descriptors.errors import InputError
from indexer.evaluation.datasets import list_file, listed
from indexer.inputs.references import resolve
from indexer.inputs.sources import Location, absolute
from indexer.inputs.text import TITLE_LINES, read_text
from indexer.inputs.walk import is_audio_name, walk

log = logging.getLogger("coverdex")

_ROLES = {"query": "query", "catalog": "catalog", "catalogue": "catalog", "": "both"}
_COVERS80_LISTS = ("list1.list", "list2.list")
_SHS100K_ROW = re.compile(r'\s*("?)\d+\1 *?(?P<mark>[\t,;| ])\s*("?)\d+\3\s*?((?P=mark)|$)')
_LIKE_A_ROW = re.compile(r'[\s"]*\d|[^\t,;]*[\t,;]"?\d+"?([\t,;]|$)')  # so that a mistyped one is not taken for a title


@dataclass(frozen=True)
class ListedRecording:
    path: str
    work: str
    role: str = "both"
    ids: tuple[str, ...] = ()  # of a list without paths: what its file may be called. The first stands in for the path


def list_of(data: Location) -> Path | None:
    """As :func:`list_file`, or covers80's first list: in ``data``, or below it as the archive unpacks."""
    folders = ("", "covers32k", "coversongs", "coversongs/covers32k")
    lists = (Path(absolute(data), folder, _COVERS80_LISTS[0]) for folder in folders)
    return list_file(data) or next(filter(Path.is_file, lists), None)


def _covers80(folder: Path, encoding: str | None) -> list[ListedRecording]:
    """Each line is ``work/file`` without the ``.mp3``. The first list has the queries; the second is indexed."""
    audio, recordings = folder / "covers32k" if (folder / "covers32k").is_dir() else folder, []
    for name, role in zip(_COVERS80_LISTS, ("query", "catalog"), strict=True):
        for line, text in enumerate(read_text(folder / name, encoding).split("\n"), 1):
            work, _, file = text.strip().replace("\\", "/").partition("/")
            if work and not file:
                raise InputError(f"{folder / name}, line {line}: expected a work's folder, a slash and a file's name")
            if work:
                path = resolve(f"{work}/{file}" + ("" if is_audio_name(file) else ".mp3"), str(audio / name))
                recordings.append(ListedRecording(path, work.casefold(), role))
        if not any(recording.role == role for recording in recordings):
            raise InputError(f"{folder / name}: lists no recordings")
    return recordings


def _da_tacos(text: str, table: Path) -> list[ListedRecording]:
    """An object of works, each an object of performances."""
    try:
        works = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{table}: not valid JSON ({error})") from error
    if not works or not all(isinstance(performances, dict) for performances in works.values()):
        raise InputError(f"{table}: expected Da-TACOS's metadata, with an object of performances for each work")
    return [ListedRecording(name, work, ids=(name,)) for work, performances in works.items() for name in performances]


def _shs100k(lines: list[str], first: int, table: Path) -> Iterator[ListedRecording]:
    """The edition of 2017 has a work and a version, and in ``list`` also a title, an artist, a URL and a status.

    That of 2025 has a performance, a work, a title, an artist and a video's id.
    """
    for number, line in enumerate(lines[first:], first + 1):
        if not line.strip(',;|"\t ') or line in lines[:first] or line.startswith("# "):
            continue
        if not (row := _SHS100K_ROW.match(line)):
            raise InputError(f"{table}, line {number}: expected a header with path and work, or SHS100K's two numbers")
        left, right = (str(int(digits)) for digits in re.findall(r"\d+", row[0]))
        cells = next(csv.reader([line[:10_000].strip(f" {row['mark']}")], delimiter=row["mark"], skipinitialspace=True))
        if len(cells) == 5 and "://" not in cells[4]:
            yield ListedRecording(left, right, ids=(left, f"{right}_{left}", cells[4].strip()))
        else:
            name, videos = f"{left}_{right}", re.findall(r"(?:v=|youtu\.be/)([\w-]{11})", line)
            yield ListedRecording(name, left, ids=(name, f"{left}-{right}", *videos))


def read_cliques(table: Path, encoding: str | None) -> list[ListedRecording]:
    """In the list's own order."""
    if table.name in _COVERS80_LISTS:
        return _covers80(table.parent, encoding)
    text = read_text(table, encoding)
    if text.lstrip().startswith("{"):
        return _da_tacos(text, table)
    lines = text.split("\n")
    first = next((at for at, line in enumerate(lines[:TITLE_LINES]) if _LIKE_A_ROW.match(line)), None)
    has_header = any("path" in line.lower() and "work" in line.lower() for line in lines[:TITLE_LINES])
    if first is not None and not has_header:
        return list(_shs100k(lines, first, table))
    recordings = []
    for path, row in listed(table, ["work"], text):
        role = row.cells.get("role", "")
        if role.lower() not in _ROLES:
            raise InputError(f"{table}, line {row.line}: the role is {role!r}; expected query or catalog")
        recordings.append(ListedRecording(path, row.cells["work"].casefold(), _ROLES[role.lower()]))
    return recordings


def with_audio(recordings: list[ListedRecording], folder: Location) -> list[ListedRecording]:
    """For a list without paths, those whose file is below ``folder``. Nobody has all the audio of such a list."""
    if not any(recording.ids for recording in recordings):
        return recordings
    files: dict[str, str] = {}
    for path in (Path(file.path) for file in walk(folder) if is_audio_name(file.path)):
        bracketed = re.findall(r"\[([\w-]{11})\]$", path.stem)  # as yt-dlp names a video
        files |= dict.fromkeys([path.stem, f"{path.parent.name}_{path.stem}", *bracketed], str(path))
    paths = (next(filter(None, map(files.get, recording.ids)), None) for recording in recordings)
    found = [replace(recording, path=path) for recording, path in zip(recordings, paths, strict=True) if path]
    if not found:
        example = f"{recordings[0].path}.mp3"
        raise InputError(f"{folder}: holds no audio of the list, such as {example}; name its folder with --audio")
    if len(found) < len(recordings):
        log.warning("%s: has audio for %d of the %d listed; the rest are left out", folder, len(found), len(recordings))
    return found
