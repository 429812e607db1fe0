"""Reading files through fsspec, and telling "not found" from "could not ask"."""

import errno
import tempfile
import time
from collections.abc import Callable
from typing import IO, Any, TypeVar

T = TypeVar("T")

LARGEST_STREAM_BYTES = 8 << 30  # three hours of 24-bit stereo at 96 kHz are 6.2 GB
RETRY_AFTER_S = (0.5, 2.0)
_BUSY = (429, 500, 502, 503, 504)
_DROPPED = ("ClientPayloadError", "ServerDisconnectedError", "ClientOSError")  # aiohttp is optional


def spooled(stream: IO[bytes]) -> IO[bytes]:
    """A temporary copy, which can seek, of the rest of a stream."""
    copy = tempfile.SpooledTemporaryFile(32 << 20)  # noqa: SIM115
    try:
        while block := stream.read(1 << 20):
            copy.write(block)
            if copy.tell() > LARGEST_STREAM_BYTES:
                raise OSError(errno.EFBIG, f"over the limit of {LARGEST_STREAM_BYTES >> 30} GiB for a stream")
    except BaseException:
        copy.close()
        raise
    copy.seek(0)
    return copy


def _is_web(system: Any) -> bool:
    return "http" in system.protocol


def _asking(system: Any, request: Callable[[], T], *, patient: bool = True) -> T:
    """Only a 404 or a 410 is a ``FileNotFoundError``: fsspec's HTTP raises one whatever went wrong."""
    if not _is_web(system):
        return request()  # object stores' clients retry by themselves
    pauses_s = iter(RETRY_AFTER_S if patient else ())
    while True:
        try:
            return request()
        except Exception as error:
            reason = error.__cause__ or error if isinstance(error, FileNotFoundError) else error
            status, dropped = getattr(reason, "status", None), type(reason).__name__ in _DROPPED
            if status in (404, 410) or isinstance(reason, FileNotFoundError):
                raise FileNotFoundError(errno.ENOENT, "not found") from error
            if (status in _BUSY or dropped) and (pause_s := next(pauses_s, None)) is not None:
                time.sleep(pause_s)
            elif status:
                raise OSError(f"the server answered {status} {getattr(reason, 'message', '')}".strip()) from error
            else:
                message = "the server dropped the connection" if dropped else str(reason) or type(reason).__name__
                raise OSError(message) from error


def info(system: Any, path: str, *, patient: bool = True) -> dict[str, Any]:
    """If ``patient``, a busy server is asked again."""
    return dict(_asking(system, lambda: system.info(path), patient=patient))


def stamp(details: dict[str, Any]) -> str:
    """What changes when the file does; empty if the server gives no such thing."""
    keys = ("ETag", "etag", "mtime", "LastModified", "updated", "created", "Last-Modified", "Content-MD5", "Digest")
    return str(next((details[key] for key in keys if key in details), ""))


def open_file(system: Any, path: str, *, whole: bool) -> IO[bytes]:
    """A seekable file. One to be read ``whole`` is fetched once, as is any from a server without byte ranges."""

    def attempt() -> IO[bytes]:
        size = system.info(path)["size"]
        by_ranges = size and (not whole or size > LARGEST_STREAM_BYTES)
        # Left to itself, fsspec takes a small file sent whole for the range that it asked for.
        if by_ranges and (not _is_web(system) or len(system.cat_file(path, start=1, end=2)) == 1):
            return system.open(path, "rb")
        with system.open(path, "rb", **({"block_size": 0} if _is_web(system) else {})) as stream:
            return spooled(stream)

    return _asking(system, attempt)
