"""Which file a list, a table or a cue sheet means by a name."""

import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from descriptors.inputs.names import folded, names_in, on_disk, unescaped, url_path
from indexer.ingest.presence import presence
from indexer.io.sources import absolute, is_url

_AUDIO = (
    "flac wav ape wv tta tak m4a mp3 aac ac3 aif aifc aiff alac amr au bwf caf dff dsf dts m4b mka mp2 mpc oga ogg "
    "opus rf64 shn snd spx w64 wave weba wma 3gp asf avi flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf ogv webm wmv"
)
AUDIO_SUFFIXES = tuple(f".{suffix}" for suffix in _AUDIO.split())
"""The likeliest for an album's image come first."""
_LONGEST_PATH = 4096


def suffix_of(path: str) -> str:
    return posixpath.splitext(path)[1].lower()


def _readings(entry: str) -> list[str]:
    """As written first, so that a real name may hold ``%20``; but a ``file:`` URL is decoded first."""
    if entry.lower().startswith("file:"):
        readings = [unescaped(url_path(entry)), url_path(entry)]
    else:
        readings = [entry, unescaped(entry)]
    readings += [reading.replace("\\", "/") for reading in readings]
    for codec in ("utf-8", "cp1252"):  # the list may hold a name's own bytes, whatever the locale makes of them
        with suppress(UnicodeError):
            readings.append(os.fsdecode(entry.encode(codec)))
    return list(dict.fromkeys(readings))


def _found(readings: list[str], folders: tuple[Path, ...]) -> str | None:
    options = dict.fromkeys(absolute(folder / reading) for folder in folders for reading in readings)
    exact = next((option for option in options if presence(option)), None)
    return exact or next(filter(None, (on_disk(option, any_case=True) for option in options)), None)


def resolve(entry: str, beside: str) -> str:
    """The file that a line of the list at ``beside`` means: relative to the list, or else to the working folder."""
    if is_url(entry) and not entry.lower().startswith("file:"):
        return entry
    if is_url(beside):
        if entry.lower().startswith("file:"):
            return absolute(entry)
        scheme, _, path = beside.partition("://")
        host, _, path = path.partition("/")
        folder, options = posixpath.dirname(f"/{path}"), []
        for reading in dict.fromkeys((entry, unescaped(entry)) if scheme not in ("http", "https") else (entry,)):
            options.append(
                f"{scheme}://{host}" + posixpath.normpath(posixpath.join(folder, reading.replace("\\", "/")))
            )
        return next(filter(presence, options), options[0]) if options[1:] else options[0]
    readings, folder_path = _readings(entry[:_LONGEST_PATH]), Path(beside).parent
    return _found(readings, (folder_path, Path())) or absolute(folder_path / readings[0])


def _as_moved(entry: str) -> Iterator[str]:
    """What a path from another computer may have become."""
    path = _readings(entry)[0].replace("\\", "/")
    if path.count(":") > 1 and "/" not in path:  # iTunes on a Mac: "Macintosh HD:Users:..."
        path = path.replace(":", "/")
    if not re.match(r"[A-Za-z]:/|/", path):
        if "/" in path:  # it may start with the name of a Mac's volume
            yield from (f"/Volumes/{path}", *(f"/{path.partition('/')[2]}" for _ in range(path.count("/") > 1)))
        if ":" not in entry:
            return
    parts = path.split("/")[-20:]
    if not path.startswith("/") or path.startswith("//"):
        yield from ("/".join(parts[first:]) for first in range(1, len(parts)) if parts[first])


def resolve_moved(entry: str, beside: str) -> str:
    """As :func:`resolve`, but a path of another system is also looked for beside the list, by its ending."""
    target = resolve(entry, beside)
    if is_url(target) or is_url(beside) or presence(target) is not False:
        return target
    moved = _found(list(_as_moved(entry[:_LONGEST_PATH])), (Path(beside).parent,))
    return moved if moved and Path(moved).is_file() else target


def image_of(name: str, sheet: str, *, only: bool) -> str | None:
    """The audio that a cue sheet calls ``name``, which may since have been converted.

    If it is the sheet's ``only`` file, it may also have been renamed along with the sheet.
    """
    folder = sheet.rpartition("/")[0] if is_url(sheet) else str(Path(sheet).parent)
    written = name[:_LONGEST_PATH].replace("\\", "/")
    own = posixpath.splitext(sheet.rpartition("/")[2] if is_url(sheet) else Path(sheet).name)[0]
    names = list(dict.fromkeys([written, posixpath.basename(written), *([own] if only else [])]))
    stems = [posixpath.splitext(one)[0] for one in names] + ([own] if only else [])
    suffixes = AUDIO_SUFFIXES[:8] if is_url(sheet) else AUDIO_SUFFIXES
    converted = [stem + suffix for stem in stems for suffix in suffixes]
    beside = {} if is_url(sheet) else names_in(Path(folder))
    for option in dict.fromkeys([*names[:2], *converted[: len(suffixes)], *names, *converted]):
        if not option or suffix_of(option) == ".cue" or is_url(option):
            continue
        if is_url(sheet):
            if presence(url := resolve(option, sheet)) is not False and suffix_of(option):
                return url
        elif option == written or (suffix_of(option) in AUDIO_SUFFIXES and ("/" in option or folded(option) in beside)):
            path = on_disk(absolute(Path(folder) / option), any_case=True)
            if path and Path(path).is_file():
                return path
    return None
