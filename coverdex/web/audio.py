"""Serving an indexed track's audio, whole or by byte range."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from typing import IO

from starlette.exceptions import HTTPException
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Scope, Send

from coverdex.web.guard import IS_HEAD
from indexer.inputs.sources import open_audio
from indexer.inputs.urls import suffix_of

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


class _Stream(StreamingResponse):
    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get(IS_HEAD):
            return await Response(b"", self.status_code, self.headers)(scope, receive, send)
        await super().__call__(scope, receive, send)


def original(path: str, size: int, byte_range: str | None) -> Response:
    known = (name for name, suffixes in _TYPES.items() if suffix_of(path) in suffixes.split())
    media_type = next(known, "application/octet-stream")
    return _ranged(partial(open_audio, path, whole=False), size, media_type, byte_range)


def wav(data: bytes, byte_range: str | None) -> Response:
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

    return _Stream(blocks(), 206 if asked else 200, headers | {"Content-Length": str(end - first)}, media_type)
