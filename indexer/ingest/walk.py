"""From folders, playlists and lists to audio files."""

import os
import posixpath
import re
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

from descriptors.inputs.errors import InputError
from descriptors.inputs.text import decode_text
from indexer.results import Failure
from indexer.sources import Location, absolute, cause, filesystem, is_url, open_audio
from indexer.store.records import SourceFile

_AUDIO = (
    "aac ac3 aif aifc aiff alac amr ape au bwf caf dff dsf dts flac m4a m4b mka mp2 mp3 mpc oga ogg opus rf64 shn snd "
    "spx tak tta w64 wav wave weba wma wv 3gp asf avi flv m2ts m4v mkv mov mp4 mpeg mpg mts mxf ogv webm wmv"
)
AUDIO_SUFFIXES = frozenset(f".{suffix}" for suffix in _AUDIO.split())
LIST_SUFFIXES = frozenset({".m3u", ".m3u8", ".txt", ".lst", ".list"})
_LARGEST_LIST_BYTES = 1 << 30

Found = SourceFile | Failure


def _suffix(path: str) -> str:
    return posixpath.splitext(path)[1].lower()


def is_audio_name(path: str) -> bool:
    """Resource forks (``._song.mp3``) borrow their song's name."""
    return _suffix(path) in AUDIO_SUFFIXES and not Path(path).name.startswith("._")


def exists(location: str) -> bool:
    """False only if it is certainly gone: a folder that cannot be read may still hold it."""
    try:
        if is_url(location):
            system, path = filesystem(location)
            system.info(path)
        else:
            Path(location).stat()
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return False
    except OSError:
        pass
    return True


def resolve(entry: str, beside: str) -> str:
    """The file that a line of the list at ``beside`` means: relative to the list, or else to the working folder."""
    if entry.lower().startswith("file:"):
        entry = url2pathname(urlparse(entry).path)
    if is_url(entry):
        return entry
    spellings = [
        unicodedata.normalize(form, spelling) if form else spelling
        for spelling in (entry, entry.replace("\\", "/"))
        for form in (None, "NFC", "NFD")
    ]
    if is_url(beside):
        scheme, _, path = beside.partition("://")
        return f"{scheme}://{posixpath.normpath(posixpath.join(posixpath.dirname(path), spellings[3]))}"
    for codec in ("utf-8", "cp1252"):  # the list may hold a name's own bytes, whatever the locale makes of them
        with suppress(UnicodeError):
            spellings.append(os.fsdecode(entry.encode(codec)))
    options = [absolute(folder / spelling) for folder in (Path(beside).parent, Path()) for spelling in spellings]
    return next(filter(exists, options), options[0])


def walk(location: Location, encoding: str | None = None, *, follow_lists: bool = True) -> Iterator[Found]:
    """A named file is taken whatever it is called; in a folder, only files with an audio or video extension are."""
    path = absolute(location)
    try:
        found = _remote(path) if is_url(path) else _local(path)
        if found is None:
            yield from _remote_folder(path) if is_url(path) else _local_folder(path, set())
        elif follow_lists and _suffix(path) in LIST_SUFFIXES and (text := _list_text(path, encoding)) is not None:
            yield from _listed(text, path, encoding)
        elif not Path(path).name.startswith("._"):
            yield found
    except InputError as error:
        yield Failure(path=path, message=str(error))
    except Exception as error:  # remote back ends raise types of their own
        if not is_url(path) and not isinstance(error, OSError | ValueError):
            raise
        yield Failure(path=path, message=f"{path}: {cause(error)}")


def _list_text(path: str, encoding: str | None) -> str | None:
    """None if this is no list after all, but audio with a list's extension."""
    with open_audio(path) as file:
        head = file.read(4096)
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 20 and not head.startswith((b"\xff\xfe", b"\xfe\xff")):
            return None
        return decode_text(head + file.read(_LARGEST_LIST_BYTES), path, encoding, of_paths=True)


def _listed(text: str, path: str, encoding: str | None) -> Iterator[Found]:
    started = False
    for line, raw in enumerate(text.split("\n"), 1):
        entry = raw.strip()
        entry = entry[1:-1] if len(entry) > 1 and entry[0] == entry[-1] == '"' else entry
        if not entry or entry.startswith("#"):
            continue
        is_elsewhere = is_url(entry) and entry.partition(":")[0] not in ("file", path.partition(":")[0])
        if is_elsewhere and _suffix(path).startswith(".m3u"):
            yield Failure(path=entry, message=f"{path}, line {line}: {entry}: a playlist's URLs are not fetched")
            continue
        target = resolve(entry, path)
        if not started and "\n" in text.strip() and not re.search(r"[/\\]|\.\w+$", entry) and not exists(target):
            continue  # a title or a column's header
        started = True
        for found in walk(target, encoding, follow_lists=False):
            if isinstance(found, Failure):
                found = Failure(path=found.path, message=f"{path}, line {line}: {found.message}")
            yield found
    if not started:
        raise InputError(f"{path}: not audio, and lists no files")


def _local(path: str) -> SourceFile | None:
    status = Path(path).stat()
    return None if stat.S_ISDIR(status.st_mode) else SourceFile(path, status.st_size, str(status.st_mtime_ns))


def _local_folder(folder: str, seen: set[tuple[int, int]]) -> Iterator[Found]:
    try:
        status = Path(folder).stat()
        if (status.st_dev, status.st_ino) in seen:  # a symbolic link back to somewhere already walked
            return
        seen.add((status.st_dev, status.st_ino))
        with os.scandir(folder) as scan:
            entries = sorted(scan, key=lambda entry: (entry.is_symlink(), entry.name))
    except OSError as error:
        yield Failure(path=folder, message=f"{folder}: {cause(error)}")
        return
    for entry in entries:
        if os.path.isdir(entry.path):  # noqa: PTH112 (unlike the entry's own method, it never raises)
            # A link to a folder above this one would drag in everything else up there.
            if not (entry.is_symlink() and Path(entry.path).resolve() in Path(folder).resolve().parents):
                yield from _local_folder(entry.path, seen)
        elif is_audio_name(entry.name):
            yield from walk(entry.path)


def _remote_file(url: str, info: dict[str, Any]) -> SourceFile:
    stamp = next(
        (info[key] for key in ("ETag", "etag", "mtime", "LastModified", "updated", "created") if key in info), ""
    )
    return SourceFile(url, info["size"] or 0, str(stamp))


def _remote(url: str) -> SourceFile | None:
    system, path = filesystem(url)
    info = system.info(path)
    return None if info["type"] == "directory" else _remote_file(url, info)


def _remote_folder(url: str) -> Iterator[Found]:
    system, path = filesystem(url)
    for _, _, files in system.walk(path, detail=True, on_error="raise"):
        for _, info in sorted(files.items()):
            if is_audio_name(info["name"]):
                yield _remote_file(url + info["name"].removeprefix(path), info)
