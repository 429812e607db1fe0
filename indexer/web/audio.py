"""Serving an indexed track's audio, whole or by byte range."""

import io
import posixpath
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import lru_cache, partial
from typing import IO, Any

from starlette.exceptions import HTTPException
from starlette.responses import Response, StreamingResponse

from descriptors.inputs.errors import InputError
from indexer.ingest.walk import walk
from indexer.sources import open_audio
from indexer.store.records import Entry, SourceFile
from indexer.web import readings
from indexer.web.decoder import Decoder

_TYPES = {
    "audio/mpeg": ".mp3 .mp2",
    "audio/mp4": ".m4a .m4b .mp4 .m4v .mov",
    "audio/aac": ".aac",
    "audio/flac": ".flac",
    "audio/ogg": ".ogg .oga .ogv .opus",
    "audio/wav": ".wav .wave",
    "audio/aiff": ".aif .aiff",
    "audio/webm": ".webm .weba .mka .mkv",
}
_BLOCK_BYTES = 1 << 18


class Player:
    """Remembers which changed files still hold their tracks, and the last two conversions."""

    def __init__(self, decoder: Decoder) -> None:
        def read(action: Callable[..., Any], file: SourceFile, *arguments: Any) -> Any:
            return decoder.run(action, file.path, posixpath.basename(file.path.replace("\\", "/")), *arguments)

        self._ids = lru_cache(256)(partial(read, readings.ids))
        self._wav = lru_cache(2)(partial(read, readings.wav))

    def _holds(self, file: SourceFile, entry: Entry) -> bool:
        try:
            return bool({entry.track_id, entry.audio_id} & self._ids(file, entry.stream, entry.span_s))
        except InputError:
            return False

    def _located(self, entry: Entry) -> SourceFile:
        """A file that still holds the indexed audio. Whatever else now lies at its path is not ours to serve."""
        for known in entry.files:
            now = next(walk(known.path, follow_lists=False), None)
            if isinstance(now, SourceFile) and now.path == known.path and (now == known or self._holds(now, entry)):
                return now
        raise HTTPException(410, "the audio has moved or changed since it was indexed; ingest its folder again")

    def original(self, entry: Entry, byte_range: str | None) -> Response:
        file = self._located(entry)
        suffix = posixpath.splitext(file.path)[1].lower()
        media_type = next(
            (name for name, suffixes in _TYPES.items() if suffix in suffixes.split()), "application/octet-stream"
        )
        return _ranged(partial(open_audio, file.path, whole=False), file.size, media_type, byte_range)

    def as_wav(self, entry: Entry, byte_range: str | None, longest_s: float) -> Response:
        data = self._wav(self._located(entry), entry.stream, entry.span_s, longest_s)
        return _ranged(partial(io.BytesIO, data), len(data), "audio/wav", byte_range)


def _ranged(
    opener: Callable[[], AbstractContextManager[IO[bytes]]], size: int, media_type: str, byte_range: str | None
) -> Response:
    """One range is honoured; anything else gets the whole file, as HTTP allows."""
    first, end, headers = 0, size, {"Accept-Ranges": "bytes"}
    asked = re.fullmatch(r"bytes=(?:(\d{1,18})-(\d{0,18})|-(\d{1,18}))", byte_range or "")
    if asked:
        first = int(asked[1]) if asked[1] else max(size - int(asked[3]), 0)
        end = min(int(asked[2]) + 1, size) if asked[2] else size
        if first >= end:
            raise HTTPException(416, "that range lies outside the file", {"Content-Range": f"bytes */{size}"})
        headers["Content-Range"] = f"bytes {first}-{end - 1}/{size}"

    def blocks() -> Iterator[bytes]:
        with opener() as stream:
            stream.seek(first)
            for start in range(first, end, _BLOCK_BYTES):
                yield stream.read(min(_BLOCK_BYTES, end - start))

    return StreamingResponse(
        blocks(), 206 if asked else 200, headers | {"Content-Length": str(end - first)}, media_type
    )
