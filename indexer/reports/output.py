"""Writing the files that a user names, without losing what is there.

A file is replaced only if Coverdex wrote it and it has not changed since, or if the user forces it. An input of the
command is never replaced. To know its own files, Coverdex notes the SHA-256 of each in an extended attribute, which
a job in a new container or under another account can read too. Where there are no such attributes, the note goes
into the user's state folder.
"""

import hashlib
import os
import secrets
import stat
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from descriptors.errors import CoverdexError, UsageError
from indexer.inputs.sources import Location, absolute, cause, named
from indexer.inputs.urls import is_url

_ATTRIBUTE = "user.coverdex.sha256"


@dataclass(frozen=True, kw_only=True)
class Output:
    """What one command may write. Call :meth:`check` before the work, and :meth:`write` after it.

    ``inputs`` are the command's files, folders, lists and open files. Anything else among them, such as an array or
    None, is ignored. ``encoding`` is that of the lists, and ``catalog`` the catalogue that the command reads.
    """

    overwrite: bool = False
    inputs: Sequence[object] = ()
    encoding: str | None = None
    catalog: Location | None = None

    def check(self, out: Location, suffixes: Collection[str] = (), *, append: bool = False) -> Path:
        """Raise unless ``out`` ends in one of ``suffixes``, if any are given, and may be written."""
        path = local_path(out)
        if suffixes and path.suffix.lower() not in suffixes:
            raise UsageError(f"{path}: cannot write that kind of file; use {', '.join(suffixes)}")
        with _naming_errors(path):
            if refusal := self._refusal(path, append=append):
                raise UsageError(refusal)
            if not _is_device(path) and not (append and path.exists()):
                _new_file_beside(path.resolve()).unlink()
        return path

    def check_picture(self, plot: Location | None) -> Path | None:
        """As :meth:`check`, for any kind of file that Matplotlib can write. A name without a suffix gets a PNG."""
        if plot is None:
            return None
        from matplotlib.backend_bases import FigureCanvasBase

        if local_path(plot).suffix.lower()[1:] not in ("", *FigureCanvasBase.get_supported_filetypes()):
            raise UsageError(f"{plot}: cannot draw that kind of file; use .png, .svg or .pdf")
        return self.check(plot)

    @contextmanager
    def write(self, path: Path, *, append: bool = False) -> Iterator[IO[bytes]]:
        """A file that takes the place and the mode of ``path`` once it is whole. A symbolic link is followed.

        With ``append`` it is the file itself, open for reading too, and so nothing is replaced.
        """
        with _naming_errors(path):
            if append or _is_device(path):
                with self.check(path, append=append).open("a+b" if append else "wb") as file:
                    yield file
                return
            target = path.resolve()
            partial = _new_file_beside(target)
            try:
                with partial.open("wb") as file:
                    _copy_permissions(target, partial)
                    yield file
                if refusal := self._refusal(path):  # it has changed during the work, whose result must not be lost
                    kept = partial.replace(target.with_stem(f"{target.stem}{partial.stem}"))
                    raise UsageError(f"{refusal}. The new file is {kept}")
                _note_as_written(partial, target)
                partial.replace(target)
            finally:
                partial.unlink(missing_ok=True)

    def _refusal(self, path: Path, *, append: bool = False) -> str | None:
        """Why ``path`` may not be written."""
        if path.is_dir():
            return f"{path}: a folder, not a file"
        if not path.is_file():
            return None
        is_input = f"{path}: an input of this command, which is never replaced; name another file"
        if _is_among(path, self.inputs):
            return is_input
        if append or not path.stat().st_size or _is_as_written(path.resolve()):
            return None
        if self.catalog and Path(absolute(self.catalog)).resolve() in path.resolve().parents:
            return is_input
        if not self.overwrite:
            return (
                f"{path}: Coverdex did not write this file, or it has been changed since; name another file, "
                "or replace it with --force (in Python, overwrite=True)"
            )
        return is_input if _is_among(path, self._listed_files()) else None

    def _listed_files(self) -> Iterator[str]:
        """The recordings and cue sheets that the local folders and lists among the inputs stand for."""
        from indexer.inputs.walk import walk

        for location in self.inputs:
            if isinstance(location, str | os.PathLike) and not is_url(absolute(location)):
                for found in walk(location, self.encoding, scores=True):
                    yield found.path
                    if sheet := getattr(found, "sheet", None):
                        yield sheet.path


def local_path(out: Location) -> Path:
    if is_url(os.fspath(out)):
        raise UsageError(f"{named(out)}: cannot write to a URL; name a local file or folder")
    return Path(out)


@contextmanager
def _naming_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CoverdexError(f"{path}: cannot write ({cause(error)})") from error


def _is_device(path: Path) -> bool:
    """A pipe or a device, such as ``/dev/stdout``, has no content to lose and must not be renamed over."""
    return path.is_fifo() or path.is_char_device()


def _is_among(path: Path, inputs: Iterable[object]) -> bool:
    """Compares the files themselves, so that links and other spellings of a name count."""
    status = path.stat()
    for source in inputs:
        with suppress(OSError, ValueError):  # it is missing, remote, closed or only in memory
            if isinstance(source, str | os.PathLike):
                if os.path.samestat(status, Path(absolute(source)).stat()):
                    return True
            elif hasattr(source, "fileno") and os.path.samestat(status, os.fstat(source.fileno())):
                return True
    return False


def _new_file_beside(target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{secrets.token_hex(4)}.part")
    partial.touch(exist_ok=False)
    return partial


def _copy_permissions(old: Path, new: Path) -> None:
    """The mode, and the group and owner as far as this user may set them."""
    if not old.exists():
        return
    status = old.stat()
    with suppress(AttributeError, OSError):  # Windows has no chown
        os.chown(new, -1, status.st_gid)
        os.chown(new, status.st_uid, -1)
    with suppress(OSError):  # nor has FAT any modes
        new.chmod(stat.S_IMODE(status.st_mode))


def _digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()


def _note_of(target: Path) -> Path:
    """The file in the user's state folder that holds the digest of ``target``."""
    from platformdirs import user_state_path

    return user_state_path("coverdex", appauthor=False) / "written" / hashlib.sha256(bytes(target)).hexdigest()


def _note_as_written(partial: Path, target: Path) -> None:
    """If neither note can be made, the file is still written, and the next run asks for ``--force``."""
    digest = _digest(partial)
    try:
        os.setxattr(partial, _ATTRIBUTE, digest)
    except (AttributeError, OSError):  # Python has the call on Linux only
        with suppress(OSError):
            _note_of(target).parent.mkdir(parents=True, exist_ok=True)
            _note_of(target).write_bytes(digest)


def _is_as_written(target: Path) -> bool:
    try:
        noted = os.getxattr(target, _ATTRIBUTE)
    except (AttributeError, OSError):
        try:
            noted = _note_of(target).read_bytes()
        except OSError:
            return False
    return noted == _digest(target)
