"""From folders, playlists, lists and cue sheets to audio files."""

import logging
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from descriptors.errors import InputError
from indexer.inputs import remote
from indexer.inputs.cuesheets import LARGEST_SHEET_BYTES, SECTIONS_COMMENT, read_sheet
from indexer.inputs.files import Sheet, SourceFile, exists, presence
from indexer.inputs.midi import SUFFIXES as SCORE_SUFFIXES
from indexer.inputs.names import on_disk
from indexer.inputs.playlists import LIST_SUFFIXES, PLAYERS_SUFFIXES, Listed, read_list
from indexer.inputs.references import AUDIO_SUFFIXES, image_of, resolve_moved
from indexer.inputs.remote import classify_error, with_retries
from indexer.inputs.skipping import Skips
from indexer.inputs.sources import Location, absolute, cause, filesystem, open_audio, unreadable
from indexer.inputs.urls import as_named, is_url, redacted, suffix_of, without_query
from indexer.results import Failure

log = logging.getLogger("coverdex")

Found = SourceFile | Failure


def _is_fork(path: str) -> bool:
    """Resource forks (``._song.mp3``) borrow their song's name."""
    return Path(without_query(path)).name.startswith("._")


def is_audio_name(path: str, suffixes: tuple[str, ...] = AUDIO_SUFFIXES) -> bool:
    return suffix_of(path) in suffixes and not _is_fork(path)


def walk(
    location: Location,
    encoding: str | None = None,
    *,
    follow_lists: bool = True,
    scores: bool = False,
    exclude: Iterable[str] = (),
) -> Iterator[Found]:
    """A named file is taken whatever it is called; in a folder, only audio, video and cue sheets are.

    A folder's MIDI files are taken too with ``scores``, or if it holds no audio at any depth.
    A file that a cue sheet describes comes once, with that sheet.
    Below a folder, a system's own folders are left out. There and in a list, so is what fits a pattern of ``exclude``:
    see :mod:`indexer.inputs.skipping`. One line of the log says so.
    """
    path = absolute(location)
    path = path if is_url(path) else _as_on_disk(path)
    is_list = suffix_of(path) in LIST_SUFFIXES | {".cue"}
    skips = Skips(path.rpartition("/" if is_url(path) else os.sep)[0] if is_list else path, exclude)
    yield from _walk(path, _Options(encoding, scores, skips), follow_lists=follow_lists)
    skips.report(path)


@dataclass(frozen=True)
class _Options:
    encoding: str | None
    scores: bool
    skips: Skips


def _as_on_disk(path: str) -> str:
    with suppress(OSError, ValueError):
        return on_disk(path) or path
    return path


def _walk(path: str, options: _Options, *, follow_lists: bool = True) -> Iterator[Found]:
    try:
        found = _file(path)
        if found is None:
            yield from _folder(path, options)
        elif _is_fork(path):
            return
        elif suffix_of(path) == ".cue":
            yield from (image for image in _images(path, options.encoding) if not options.skips.excludes(image.path))
        elif suffix_of(path) in LIST_SUFFIXES and (entries := _entries(path, options.encoding)) is not None:
            if not follow_lists:
                raise InputError(f"{path}: a list within a list is not followed; name it by itself")
            yield from _listed(entries, path, options)
        else:
            yield found
    except InputError as error:
        yield Failure(path=path, message=str(error))
    except Exception as error:  # remote back ends raise types of their own
        if not is_url(path) and not isinstance(error, OSError | ValueError):
            raise
        yield Failure(path=path, message=unreadable(path, classify_error(error) if is_url(path) else error))


def _file(path: str) -> SourceFile | None:
    """None for a folder."""
    if is_url(path):
        system, inner = filesystem(path)
        details = with_retries(lambda: system.info(inner))
        return None if details["type"] == "directory" else _remote_file(path, details)
    status = Path(path).stat()
    return None if stat.S_ISDIR(status.st_mode) else SourceFile(path, status.st_size, str(status.st_mtime_ns))


def _remote_file(url: str, details: dict[str, Any]) -> SourceFile:
    return SourceFile(url, details["size"] or 0, remote.stamp(details))


def _entries(path: str, encoding: str | None) -> Iterator[Listed] | None:
    with open_audio(path) as file:
        return read_list(file, path, encoding)


def _listed(entries: Iterable[Listed], path: str, options: _Options) -> Iterator[Found]:
    started, sheets = False, set[str]()
    for entry in entries:
        where = f"{path}, line {entry.line}"
        is_elsewhere = is_url(entry.text) and entry.text.partition(":")[0].lower() not in (
            "file",
            path.partition(":")[0],
        )
        if is_elsewhere and suffix_of(path) in PLAYERS_SUFFIXES:
            started, url = True, redacted(entry.text)
            yield Failure(path=url, message=f"{where}: {url}: a playlist's URLs are not fetched")
            continue
        target = absolute(resolve_moved(entry.text, path))
        if target in sheets or (not started and entry.may_be_title and not exists(target)):
            continue
        if entry.may_be_comment and not (is_audio_name(target) and presence(target)):
            continue
        started = True
        if options.skips.excludes(target):
            continue
        if suffix_of(target) == ".cue":  # foobar2000 names a sheet once for each of its songs
            sheets.add(target)
        for found in _walk(target if is_url(target) else _as_on_disk(target), options, follow_lists=False):
            yield replace(found, message=f"{where}: {found.message}") if isinstance(found, Failure) else found
    if not started:
        raise InputError(f"{path}: not audio, and lists no files")


class _NoImage(Failure):
    """A sheet's file is not there."""


def _images(sheet: str, encoding: str | None) -> Iterator[Found]:
    with open_audio(sheet) as file:
        data = file.read(LARGEST_SHEET_BYTES + 1)
    images = read_sheet(data, sheet, encoding)
    taken = set()
    for image in images:
        path, where = image_of(image.name, sheet, only=len(images) == 1), f"{sheet}, line {image.line}"
        if path is None or (found := _file(path)) is None:
            yield _NoImage(path=sheet, message=f"{where}: {image.name}: no such audio file beside the sheet")
        elif path in taken:
            yield Failure(path=sheet, message=f"{where}: {image.name}: the sheet has described {path} already")
        else:
            taken.add(path)
            yield replace(found, sheet=Sheet.of(sheet, image.songs))


def _with_sheets(sheets: list[str], files: Iterable[Found], options: _Options) -> Iterator[Found]:
    """One folder's files. Of several sheets for one image, the first that can be read counts.

    A sheet of exported sections does not count, or an export into a library would split its songs.
    """
    described: dict[str, SourceFile] = {}
    failures = []
    for sheet in sheets:
        for found in () if options.skips.excludes(sheet) else _walk(sheet, options):
            if isinstance(found, Failure):
                failures.append(found)
            elif found.sheet and found.sheet.songs[0].tags.get("comment") != SECTIONS_COMMENT:
                described.setdefault(found.path, found)
    yield from described.values()
    has_audio = bool(described)
    for found in files:
        has_audio = True
        if found.path not in described:
            yield found
    for failure in failures:
        if has_audio and isinstance(failure, _NoImage):  # often left behind when an image was split
            log.warning("%s", failure.message)
        else:
            yield failure


def _is_sheet_name(path: str) -> bool:
    return suffix_of(path) == ".cue" and not _is_fork(path)


def _is_wanted(path: str, suffixes: tuple[str, ...], skips: Skips) -> bool:
    """Whether a file in a folder is read. One that is not, for its extension alone, is counted."""
    if is_audio_name(path, suffixes):
        return not skips.excludes(path)
    if not _is_fork(path) and not skips.fits_a_pattern(path):
        skips.count_unread(suffix_of(path))
    return False


def _folder(path: str, options: _Options) -> Iterator[Found]:
    def with_suffixes(suffixes: tuple[str, ...]) -> Iterator[Found]:
        return (
            _remote_folder(path, options, suffixes) if is_url(path) else _local_folder(path, set(), options, suffixes)
        )

    has_audio = options.scores
    for found in with_suffixes(AUDIO_SUFFIXES + SCORE_SUFFIXES * options.scores):
        has_audio |= isinstance(found, SourceFile)
        yield found
    if not has_audio:
        options.skips.unread.clear()  # the second pass counts them again
        yield from (found for found in with_suffixes(SCORE_SUFFIXES) if is_audio_name(found.path, SCORE_SUFFIXES))


def _local_folder(
    folder: str, seen: set[tuple[int, int]], options: _Options, suffixes: tuple[str, ...]
) -> Iterator[Found]:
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

    def below() -> Iterator[Found]:
        for entry in entries:
            if os.path.isdir(entry.path):  # noqa: PTH112 (unlike the entry's own method, it never raises)
                # A link to a folder above this one would drag in everything else up there.
                is_above = entry.is_symlink() and Path(entry.path).resolve() in Path(folder).resolve().parents
                if not (is_above or options.skips.skips_folder(entry.path)):
                    yield from _local_folder(entry.path, seen, options, suffixes)
            elif _is_wanted(entry.path, suffixes, options.skips):
                yield from _walk(entry.path, options)

    sheets = [entry.path for entry in entries if _is_sheet_name(entry.name) and not os.path.isdir(entry.path)]  # noqa: PTH112
    yield from _with_sheets(sheets, below(), options)


def _remote_folder(url: str, options: _Options, suffixes: tuple[str, ...]) -> Iterator[Found]:
    system, root = filesystem(url)
    start, skips = as_named(url), options.skips

    def url_of(name: str) -> str:
        return redacted(f"{start}/" + name.removeprefix(root.rstrip("/")).removeprefix("/"))

    for files in remote.folders(system, root, lambda name: skips.skips_folder(url_of(name))):
        found = [_remote_file(url_of(details["name"]), details) for details in files]
        sheets = [file.path for file in found if _is_sheet_name(file.path)]
        audio = (file for file in found if _is_wanted(file.path, suffixes, skips))
        yield from _with_sheets(sheets, audio, options)
