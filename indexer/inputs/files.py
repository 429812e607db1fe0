"""A user's file as it is now: unchanged, changed, gone for good, or only out of reach, as on an unplugged drive."""

import hashlib
import os
import re
import stat
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeVar

from descriptors.errors import InputError
from indexer.inputs.cuesheets import CueSong
from indexer.inputs.remote import classify_error, with_retries
from indexer.inputs.sources import filesystem, open_audio
from indexer.inputs.urls import is_url, is_web, lacks_secrets

T = TypeVar("T")

FSTAB = Path("/etc/fstab")
_USUAL_MOUNT_POINT = re.compile(r"/mnt|/(mnt|Volumes|media|(run/)?media/[^/]+)/[^/]+")


def derived_id(*parts: object) -> str:
    return hashlib.sha256(" ".join(map(str, parts)).encode()).hexdigest()[:20]


@dataclass(frozen=True)
class Sheet:
    """The cue sheet that described a file when it was read."""

    path: str  # empty if it is embedded in the file
    digest: str  # of what it says about the file
    tracks: int  # how many the file should have in the catalogue
    songs: tuple[CueSong, ...] = field(default=(), compare=False)  # not stored

    @classmethod
    def of(cls, path: str, songs: tuple[CueSong, ...]) -> "Sheet":
        said = ascii([(song.number, song.start_s, song.end_s, sorted(song.tags.items())) for song in songs])
        return cls(path, derived_id(said), len(songs), songs)


@dataclass(frozen=True, order=True)
class SourceFile:
    """A file as it was when read. While size and stamp stay the same, it is not read again."""

    path: str
    size: int
    stamp: str  # the modification time, or an object store's ETag
    sheet: Sheet | None = field(default=None, compare=False)
    inode: str | None = field(default=None, compare=False)  # "device:inode" of a local file
    lyrics_stamp: str | None = field(default=None, compare=False)  # see indexer.inputs.sidecars
    encoding: str | None = field(default=None, compare=False)  # that the user named for its tags and lyrics
    target: str | None = field(default=None, compare=False)  # see link_target; None if that was not recorded


def link_target(path: str) -> str:
    """The real file behind a symbolic link; empty for any other path."""
    return os.path.realpath(path) if os.path.islink(path) else ""  # noqa: PTH114 (it never raises)


def remote_file(url: str, details: dict[str, Any]) -> SourceFile:
    """From fsspec's ``details``. The stamp is empty if the server gives nothing that changes with the file."""
    keys = ("ETag", "etag", "mtime", "LastModified", "updated", "created", "Last-Modified", "Content-MD5", "Digest")
    return SourceFile(url, details["size"] or 0, str(next((details[key] for key in keys if key in details), "")))


def presence(location: str) -> bool | None:
    """None if the question got no answer: a server is down, say, or a folder cannot be read."""
    if is_url(location):
        try:
            system, path = filesystem(location)
            system.info(path)
        except Exception as error:  # remote back ends raise types of their own
            return (
                False if isinstance(classify_error(error), FileNotFoundError) and not lacks_secrets(location) else None
            )
        return True
    try:
        Path(location).stat()
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return False
    except OSError:
        return None
    return True


def exists(location: str) -> bool:
    """False only if it is certainly not there now."""
    return presence(location) is not False


def file_at(location: str) -> SourceFile | None:
    """A file as it is now; None for a folder. Raises if it cannot be looked at."""
    if is_url(location):
        system, inner = filesystem(location)
        details = with_retries(lambda: system.info(inner))
        return None if details["type"] == "directory" else remote_file(location, details)
    status = Path(location).stat()
    inode = f"{status.st_dev}:{status.st_ino}" if status.st_ino else None  # some network drives have none
    found = SourceFile(location, status.st_size, str(status.st_mtime_ns), inode=inode, target=link_target(location))
    return None if stat.S_ISDIR(status.st_mode) else found


def local_file(path: str) -> SourceFile | None:
    """None also for a URL, and if it cannot be looked at."""
    with suppress(OSError, ValueError):
        return None if is_url(path) else file_at(path)
    return None


def looks_alike(first: SourceFile, second: SourceFile) -> bool:
    """Whether they agree in all that a renaming keeps, as far as it is known."""
    inodes = {first.inode, second.inode} - {None}
    return (first.size, first.stamp) == (second.size, second.stamp) and len(inodes) < 2


def is_as_read(file: SourceFile) -> bool:
    """Whether it is there and unchanged. A remote file need only be there."""
    if is_url(file.path):
        return exists(file.path)
    return local_file(file.path) == file


def _is_empty(folder: Path) -> bool:
    try:
        with os.scandir(folder) as entries:
            return not any(entries)
    except OSError:
        return True


def _awaits_a_drive(folder: Path) -> bool:
    """A drive's mount point, while the drive is away, is missing or an empty folder."""
    listed = []
    with suppress(OSError):
        listed = re.findall(r"(?m)^[ \t]*[^#\s]+[ \t]+(\S+)", FSTAB.read_text(errors="replace"))
    points = {Path(point.replace("\\040", " ")) for point in listed}
    if not (folder in points or _USUAL_MOUNT_POINT.fullmatch(folder.as_posix())) or os.path.ismount(folder):
        return False
    if folder not in points and any(map(os.path.ismount, folder.parents[:-1])):  # a folder on a drive that is there
        return False
    return _is_empty(folder)


def _nearest(path: Path) -> Path | None:
    """The path, or else the lowest folder above it that is there."""
    return next((place for place in (path, *path.parents) if os.path.lexists(place)), None)


def _is_within_reach(path: Path, roots: tuple[str, ...]) -> bool:
    """Whether the place where a missing local file would be can be looked at."""
    if not path.is_absolute():  # another system's path, such as D:\Music on Linux
        return False
    nearest = _nearest(path)
    if nearest is None:  # a drive letter or a share that is not there
        return False
    real = Path(os.path.realpath(path))
    if any(map(_awaits_a_drive, real.parents)):
        return False
    if not presence(str(nearest)):  # a symbolic link to nothing
        return nearest == path and presence(str(real.parent)) is True
    return nearest == path.parent or str(path).startswith(roots)


def is_gone(location: str, roots: tuple[str, ...] = ()) -> bool:
    """A definite "not found", from a place that can be looked at.

    That is the file's own folder, or one of ``roots`` above it: folders that are there, each with its final slash.
    """
    if presence(location) is not False:
        return False
    if not is_url(location):
        return _is_within_reach(Path(location), roots)
    # A web server need not have folders.
    return is_web(location) or location.startswith(roots) or presence(location.rpartition("/")[0]) is True


def _is_on_its_device(folder: Path, file: SourceFile) -> bool:
    with suppress(OSError):
        return (file.inode or "").startswith(f"{folder.stat().st_dev}:")
    return False


def _empty_folder_above(file: SourceFile) -> Path | None:
    nearest = None if is_url(file.path) else _nearest(Path(file.path).parent)
    return nearest if nearest and _is_empty(nearest) else None


def may_be_pruned(file: SourceFile, roots: tuple[str, ...]) -> bool:
    """As :func:`is_gone`, but an empty folder on another device than the file had is its drive's mount point."""
    if not is_gone(file.path, roots):
        return False
    empty = _empty_folder_above(file)
    return not (empty and file.inode) or os.path.ismount(empty) or _is_on_its_device(empty, file)


def has_left(old: SourceFile, new: SourceFile, roots: tuple[str, ...]) -> bool:
    """Whether a track's ``old`` file is definitely gone, now that its audio has turned up as ``new``.

    Nobody has asked to prune, so any empty folder is taken for a mount point. But a file that kept its inode was
    renamed, whatever became of its folder.
    """
    if is_gone(old.path, roots) and not _empty_folder_above(old):
        return True
    if not (old.inode and new.inode and looks_alike(old, new)) or exists(old.path):
        return False
    nearest = _nearest(Path(old.path))  # two drives that take turns at one port can have the same numbers
    return nearest is not None and _is_on_its_device(nearest, old)


def from_first_copy(copies: Iterable[SourceFile], read: Callable[[IO[bytes], SourceFile], T]) -> T:
    """What ``read`` gives for the first of a track's files that it can use. If none will do, the first one's error."""
    errors = []
    for copy in copies:
        try:
            with open_audio(copy.path) as stream:
                return read(stream, copy)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def changed(path: str) -> InputError:
    return InputError(f"{path}: no longer holds the audio that was indexed; ingest it by name")
