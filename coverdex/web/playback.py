"""The audio of uploads and of indexed tracks.

FFmpeg runs in child processes, which import this module too, so that no file can crash, hang or swell the service.
"""

import posixpath
import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeVar

from descriptors.errors import CoverdexError, InputError
from indexer.errors import GoneError
from indexer.inputs.decoding import DecodedAudio, decode, excerpt
from indexer.inputs.files import SourceFile
from indexer.inputs.media import identify
from indexer.inputs.samples import wav_bytes
from indexer.inputs.sources import content_id, open_audio
from indexer.inputs.urls import lacks_secrets, redacted, without_query
from indexer.inputs.walk import walk
from indexer.jobs.isolation import ProcessPool
from indexer.results import Track, TrackFile
from indexer.scan.long_audio import LongRecording, analyse_file
from indexer.store.records import song_id
from segmenters.structure import Span

if TYPE_CHECKING:
    from indexer.catalog import Catalog

T = TypeVar("T")


@dataclass(frozen=True)
class _Reading:
    """A child's task. Its outcome is the action's result, or an error to raise."""

    action: Callable[..., Any]
    path: str
    name: str
    arguments: tuple[Any, ...]

    def perform(self) -> Any:
        try:
            with open_audio(self.path) as file:
                return self.action(file, self.name, *self.arguments)
        except CoverdexError:
            raise
        except Exception as error:  # its text is for no client of the service to see
            raise InputError(f"{self.name}: decoding failed ({type(error).__name__})") from None


def decoded(file: IO[bytes], name: str, longest_s: float) -> DecodedAudio:
    return decode(file, name, longest_s=longest_s)


def analysed_for_scan(file: IO[bytes], name: str, longest_s: float, hears: bool) -> LongRecording:
    return analyse_file(file, name, 1, longest_s, hears=hears)


def _as_wav(file: IO[bytes], name: str, stream: int | None, span_s: Span | None, longest_s: float) -> bytes:
    if span_s:
        return wav_bytes(excerpt(file, name, span_s, stream=stream, longest_s=longest_s))
    return wav_bytes(decode(file, name, stream=stream, longest_s=longest_s).samples)


def _possible_ids(file: IO[bytes], name: str, stream: int | None, span_s: Span | None) -> set[str]:
    """The track ids and audio ids that a track at this place in the file could have."""
    whole = {content_id(file), identify(file, name, stream=stream).audio_id}
    return {song_id(digest, span_s[0], end_s) for digest in whole for end_s in (span_s[1], None)} if span_s else whole


@dataclass(frozen=True)
class Decoder:
    """``memory_bytes`` bounds a whole child. Each child works inside the context ``turn``."""

    children: ProcessPool
    timeout_s: float
    memory_bytes: int
    turn: AbstractContextManager[Any] = field(default_factory=nullcontext)

    def __post_init__(self) -> None:
        weakref.finalize(self, self.children.dismiss)

    def run(self, action: Callable[..., T], path: str, name: str, *arguments: Any, timeout_s: float = 0) -> T:
        """Run ``action`` in a child, on the file at ``path``, which messages call ``name``."""
        reading = _Reading(action, path, name, arguments)
        with self.turn:
            outcome = self.children.perform(reading, timeout_s or self.timeout_s, self.memory_bytes)
        if isinstance(outcome, CoverdexError):
            raise outcome
        return outcome

    def upload(self, action: Callable[..., T], file: IO[bytes], name: str, *arguments: Any, timeout_s: float = 0) -> T:
        """As :meth:`run`, on an open file."""
        with tempfile.TemporaryDirectory(prefix="coverdex-") as folder:
            path = Path(folder, "upload")
            with path.open("wb") as copy:
                file.seek(0)
                shutil.copyfileobj(file, copy)
            return self.run(action, str(path), name, *arguments, timeout_s=timeout_s)


class Player:
    """Remembers which changed files still hold their tracks, and the last two conversions."""

    def __init__(self, catalog: "Catalog", decoder: Decoder) -> None:
        def read(action: Callable[..., Any], file: SourceFile, *arguments: Any) -> Any:
            name = posixpath.basename(without_query(file.path).replace("\\", "/"))
            return decoder.run(action, file.path, name, *arguments)

        self._catalog = catalog
        self._ids = lru_cache(256)(partial(read, _possible_ids))
        self._wav = lru_cache(2)(partial(read, _as_wav))

    def _holds(self, file: SourceFile, indexed: TrackFile, track: Track) -> bool:
        if (file.size, file.stamp) == (indexed.size_bytes, indexed.stamp):
            return True
        try:
            return bool({track.track_id, indexed.audio_id} & self._ids(file, track.stream, track.span_s))
        except InputError:
            return False

    def file(self, track: Track) -> SourceFile:
        """A file that still holds the indexed audio. Whatever else now lies at its path is not ours to serve."""
        for indexed in self._catalog.files(track):
            now = next(walk(indexed.path, follow_lists=False), None)
            if isinstance(now, SourceFile) and now.path == redacted(indexed.path) and self._holds(now, indexed, track):
                return now
        if any(map(lacks_secrets, track.paths)):
            raise GoneError("the audio's URL needs a password or a signature, which the catalogue does not store")
        raise GoneError("the audio has moved or changed since it was indexed; ingest its folder again")

    def wav(self, track: Track, longest_s: float) -> bytes:
        return self._wav(self.file(track), track.stream, track.span_s, longest_s)
