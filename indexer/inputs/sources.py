"""Where audio comes from: local paths, fsspec URLs, open files and arrays."""

import hashlib
import io
import logging
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, Protocol, cast

from descriptors.errors import InputError, UsageError
from descriptors.frames import Array
from descriptors.scores import Song
from descriptors.words import Words
from indexer.inputs import remote
from indexer.inputs.names import unescaped, url_path
from indexer.inputs.samples import SHORTEST_S, from_array
from indexer.inputs.urls import escaped, is_url, is_web, lacks_secrets, redacted, scrubbed, suffix_of, unredacted

if TYPE_CHECKING:
    from descriptors.features import Features

log = logging.getLogger("coverdex")


class Described(Protocol):
    @property
    def loaded(self) -> "Loaded": ...


Location = str | os.PathLike[str]
Audio = Location | IO[bytes] | Array | Described
"""A path, a URL, an open binary file, samples (which need their ``sample_rate``), or what ``describe`` returned."""

_ARCHIVES = ("zip://", "tar://", "libarchive://")
_COLONS = "\ue000"  # a character for private use


def named(location: Location) -> str:
    """A location as it was given, for messages and results. A URL can still be fetched, but shows no secret."""
    return redacted(os.fspath(location))


def absolute(location: Location) -> str:
    """The one spelling of a location that the catalogue stores: symbolic links kept, a URL's secrets hidden."""
    text = os.fspath(location)
    if text.lower().startswith("file:/"):
        written = url_path(text)  # it stands if a real name holds what looks like an escape
        text = written if os.path.lexists(written) and not os.path.lexists(unescaped(written)) else unescaped(written)
    if not is_url(text):
        return os.path.abspath(text)  # noqa: PTH100
    if text.endswith("/") and not is_web(text):  # to a web server, that slash may matter
        text = (text if lacks_secrets(text) else unredacted(text)).rstrip("/")
    return redacted(text)


def filesystem(url: str) -> tuple[Any, str]:
    """The fsspec file system of a location, and the path within it."""
    import fsspec

    if not is_url(url):
        return fsspec.filesystem("file"), url  # url_to_fs would read a "::" in the name as a chain of protocols
    shown, url = redacted(url), unredacted(url)
    is_chain = url.startswith(_ARCHIVES) or any(map(is_url, url.split("::")[1:]))
    try:
        if is_web(url):
            return fsspec.filesystem("http", **remote.http_options()), escaped(url)
        options = {scheme: remote.http_options() for scheme in ("http", "https") if f"::{scheme}://" in url}
        system, path = fsspec.core.url_to_fs(
            url if is_chain else url.replace("::", _COLONS), use_listings_cache=False, **options
        )
    except (ImportError, ValueError) as error:
        reason = "its host or port is not valid" if shown != url and isinstance(error, ValueError) else cause(error)
        raise UsageError(f"{shown}: cannot use this kind of URL ({reason})") from None
    return system, path if is_chain or "::" not in url else path.replace(_COLONS, "::")


def cause(error: BaseException) -> str:
    """An I/O error in a few words."""
    if isinstance(error, FileNotFoundError):
        return "no such file or folder"
    return scrubbed(getattr(error, "strerror", None) or str(error) or type(error).__name__).split("\n")[0]


def unreadable(location: str, error: BaseException) -> str:
    """The message for a file that cannot be read."""
    remedy = "; its password or signature is not stored, so give the whole URL" if lacks_secrets(location) else ""
    return f"{location}: {cause(error)}{remedy}"


@contextmanager
def open_audio(location: str, *, whole: bool = True) -> Iterator[IO[bytes]]:
    """Open for reading, ``whole`` or in part. Any failure to do so, or to read, becomes an :class:`InputError`."""
    location = absolute(location) if location.lower().startswith("file:/") else redacted(location)
    try:
        if is_url(location):
            file = remote.open_file(*filesystem(location), whole=whole)
        else:
            mode = Path(location).stat().st_mode
            if not stat.S_ISREG(mode):  # opening a pipe would wait for ever
                raise InputError(
                    f"{location}: {'a folder, not a file' if stat.S_ISDIR(mode) else 'not a regular file'}"
                )
            file = Path(location).open("rb")  # noqa: SIM115
    except (InputError, UsageError):
        raise
    except Exception as error:  # remote back ends raise types of their own
        raise InputError(unreadable(location, error)) from error
    try:
        with file:
            yield file
    except OSError as error:
        raise InputError(unreadable(location, error)) from error


@contextmanager
def _rewindable(file: IO[bytes], name: str) -> Iterator[IO[bytes]]:
    """The caller's own file, left open, or a temporary copy of one that cannot seek."""
    if isinstance(file, io.TextIOBase):
        raise UsageError(f"{name}: opened as text; open it with the mode 'rb'")
    if getattr(file, "closed", False):
        raise UsageError(f"{name}: already closed")
    try:
        if hasattr(file, "seekable") and file.seekable():
            yield file
            return
        with remote.spooled(file) as copy:
            yield copy
    except OSError as error:
        raise InputError(f"{name}: {cause(error)}") from error


def content_id(file: IO[bytes]) -> str:
    """A track's id: the first 80 bits of the SHA-256 of its file."""
    digest = hashlib.sha256()
    file.seek(0)
    while block := file.read(1 << 20):
        digest.update(block)
    return digest.hexdigest()[:20]


@dataclass(frozen=True, eq=False)
class Loaded:
    name: str | None  # None for an array, or an open file without one
    track_id: str
    samples: Array
    score: Song | None = None
    tags: dict[str, str] = field(default_factory=dict)
    words: Words | None = None  # the lyrics in its tags, or a score's
    features: "Features | None" = None  # of a description, without the singing
    heard_features: "Features | None" = None  # the same, with it


def is_file(audio: object) -> bool:
    return isinstance(audio, str | os.PathLike) or hasattr(audio, "read")


@contextmanager
def opened(audio: Audio) -> Iterator[tuple[IO[bytes], str | None, str]]:
    """A path, a URL or an open file as a seekable file, its name if it has one, and what messages call it."""
    if isinstance(audio, str | os.PathLike):
        path = named(audio)
        if suffix_of(path) == ".cue":
            raise InputError(f"{path}: a cue sheet, not one recording; ingest it, or name its audio file")
        with open_audio(path) as file:
            yield file, path, path
    else:
        name = redacted(own) if isinstance(own := getattr(audio, "name", None), str) else None
        with _rewindable(cast(IO[bytes], audio), name or "the open file") as file:
            yield file, name, name or "the open file"


def load(audio: Audio | Loaded, sample_rate: float | None = None, *, shortest_s: float = SHORTEST_S) -> Loaded:
    """An open file is read from its start if it can seek, else from where it stands. It is left open."""
    if isinstance(audio, Loaded):  # decoded elsewhere, as the service does
        return audio
    if hasattr(audio, "loaded"):
        return audio.loaded
    if not is_file(audio):
        if sample_rate is None:
            raise UsageError("an array of samples needs its sample_rate")
        samples = from_array(cast(Array, audio), sample_rate)
        return Loaded(None, hashlib.sha256(samples.data).hexdigest()[:20], samples)
    if sample_rate is not None:
        raise UsageError("sample_rate is only for arrays: a file states its own")
    from indexer.inputs.decoding import decode  # FFmpeg is slow to load, and many commands read no audio

    with opened(audio) as (file, name, shown):
        recording, track_id = decode(file, shown, shortest_s=shortest_s), content_id(file)
    for warning in recording.warnings:
        log.warning("%s", warning)
    return Loaded(name, track_id, recording.samples, recording.score, recording.contents.tags, recording.contents.words)
