"""Which file a list, a table or a cue sheet means by a name."""

import os
import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import tee
from pathlib import Path
from urllib.parse import quote

from indexer.inputs.files import presence
from indexer.inputs.midi import SUFFIXES as SCORE_SUFFIXES
from indexer.inputs.names import folded, names_in, on_disk, unescaped, url_path
from indexer.inputs.sources import absolute
from indexer.inputs.text import CODE_PAGES
from indexer.inputs.urls import (
    is_url,
    is_web,
    lacks_secrets,
    redacted,
    secret_query,
    suffix_of,
    unredacted,
    without_query,
)

_AUDIO = (
    "flac wav ape wv tta tak m4a mp3 aac ac3 aif aifc aiff alac amr au bwf caf dff dsf dts m4b mka mp2 mpc oga ogg "
    "opus rf64 shn snd spx w64 wave weba wma 3gp asf avi flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf ogv webm wmv "
    "3g2 3ga 3gpp adts afc awb dtshd eac3 ec3 f4a f4b f4v m1a m2a m2t m4r mk3d mp1 mpa mpga mpp ogm ogx qt ra rm rmvb "
    "sph thd tod vob voc"
)
AUDIO_SUFFIXES = tuple(f".{suffix}" for suffix in _AUDIO.split())
"""The likeliest for an album's image come first."""
_ENTRY_SUFFIXES = (*AUDIO_SUFFIXES, *SCORE_SUFFIXES, ".cue")
_LONGEST_PATH = 4096


def _readings(entry: str) -> list[str]:
    """The paths that an entry may mean, likeliest first. A real name may hold ``%20``, unless in a ``file:`` URL."""
    if entry.lower().startswith("file:"):
        readings = [unescaped(url_path(entry)), url_path(entry)]
    else:
        readings = [entry, unescaped(entry)]
    readings += [reading.replace("\\", "/") for reading in readings]
    for codec in () if entry.isascii() else ("utf-8", *CODE_PAGES):  # a list made by `find` has each name's own bytes
        with suppress(UnicodeError):
            readings.append(os.fsdecode(entry.encode(codec, "surrogateescape")))
    return list(dict.fromkeys(readings))


def _found(readings: list[str], folders: tuple[Path, ...]) -> str | None:
    options, again = tee(absolute(folder / reading) for folder in dict.fromkeys(folders) for reading in readings)
    exact = next(filter(presence, options), None)
    return exact or next(filter(None, (on_disk(option, any_case=True) for option in again)), None)


def _with_literal_hash(url: str) -> str:
    """Players write "Song #1.mp3" unescaped. What follows "song.mp3#" is a real fragment."""
    start, mark, end = url.partition("#")
    is_name = mark and "?" not in start and suffix_of(start) not in _ENTRY_SUFFIXES
    is_name = is_name and posixpath.splitext(end.partition("?")[0])[1].lower() in _ENTRY_SUFFIXES
    return url.replace("#", "%23") if is_name else url


def _on_the_web(entry: str, beside: str) -> list[str]:
    """An entry as a relative URL, with the list's own token if it has none, and as a file's plain name."""
    scheme, host, folder = re.match(r"(\w+:)(//[^/?#]*)([^?#]*)", beside).groups()  # type: ignore[union-attr]
    entry, secret = _with_literal_hash(entry.replace("\\", "/")), secret_query(beside)
    if entry.startswith("//"):
        return [scheme + entry]
    options = []
    for reading in dict.fromkeys(
        (entry, quote(entry, errors="surrogateescape") if re.search(r"[?%]", entry) else entry)
    ):
        path, query = re.match(r"([^?#]*)(.*)", reading).groups()  # type: ignore[union-attr]
        url = scheme + host + posixpath.normpath(posixpath.join(posixpath.dirname(folder) or "/", path))
        options += [url + query, *([f"{url}?{secret}"] if secret and not query else [])]
    return options


def _in_a_store(entry: str, beside: str) -> list[str]:
    scheme, _, path = beside.partition("://")
    host, _, path = path.partition("/")
    folder, readings = posixpath.dirname(f"/{path}"), dict.fromkeys((entry, unescaped(entry)))
    return [
        f"{scheme}://{host}" + posixpath.normpath(posixpath.join(folder, name.replace("\\", "/"))) for name in readings
    ]


def resolve(entry: str, beside: str) -> str:
    """The file that a line of the list at ``beside`` means: relative to the list, or else to the working folder."""
    if is_url(entry) and not entry.lower().startswith("file:"):
        return redacted(_with_literal_hash(entry) if is_web(entry) else entry)
    if is_url(beside):
        if entry.lower().startswith("file:"):
            return absolute(entry)
        whole = beside if lacks_secrets(beside) else unredacted(beside)
        options = list(map(redacted, (_on_the_web if is_web(beside) else _in_a_store)(entry, whole)))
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
    own = posixpath.splitext(without_query(sheet).rpartition("/")[2] if is_url(sheet) else Path(sheet).name)[0]
    names = list(dict.fromkeys([written, posixpath.basename(written), *([own] if only else [])]))
    stems = [posixpath.splitext(file_name)[0] for file_name in names] + ([own] if only else [])
    suffixes = AUDIO_SUFFIXES[:8] if is_url(sheet) else AUDIO_SUFFIXES
    converted = [stem + suffix for stem in stems for suffix in suffixes]
    beside = {} if is_url(sheet) else names_in(Path(folder))
    for option in dict.fromkeys([*names[:2], *converted[: len(suffixes)], *names, *converted]):
        if not option or suffix_of(option) == ".cue" or is_url(option):
            continue
        if is_url(sheet):
            if suffix_of(option) and presence(url := resolve(option, sheet)) is not False:
                return url
        elif option == written or (suffix_of(option) in AUDIO_SUFFIXES and ("/" in option or folded(option) in beside)):
            path = on_disk(absolute(Path(folder) / option), any_case=True)
            if path and Path(path).is_file():
                return path
    return None
