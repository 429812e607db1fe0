"""A user's file as it is now: whether it is there, and what tells whether it has changed."""

import hashlib
import os
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from indexer.inputs.cuesheets import CueSong
from indexer.inputs.remote import classify_error
from indexer.inputs.sources import filesystem
from indexer.inputs.urls import is_url, lacks_secrets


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


def local_file(path: str) -> SourceFile | None:
    """A local file as it is now; None if it cannot be looked at."""
    with suppress(OSError, ValueError):
        status = Path(path).stat()
        inode = f"{status.st_dev}:{status.st_ino}" if status.st_ino else None  # some network drives have none
        return SourceFile(path, status.st_size, str(status.st_mtime_ns), inode=inode, target=link_target(path))
    return None


def with_inode(file: SourceFile) -> SourceFile:
    now = None if is_url(file.path) else local_file(file.path)
    return replace(file, inode=now.inode, target=now.target) if now else file
