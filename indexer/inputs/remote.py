"""Reading through fsspec, whatever a server can and cannot do: retries, downloads and listings.

An outage must not pass for a missing or damaged file. But fsspec's back ends each raise types of their own, and its
HTTP raises ``FileNotFoundError`` whatever went wrong, so every request goes through :func:`with_retries`.
"""

import errno
import io
import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import IO, Any, TypeVar, cast

from indexer.inputs import urls
from indexer.jobs.task import download_listeners

T = TypeVar("T")

PAUSES_S = (0.25, 1.0, 3.0)
RETRY_S = 20.0
"""No new attempt starts after this long: S3's client has by then made many of its own."""

_THROTTLED = (429, 503)
_FAILING = (408, 500, 502, 504)
# By name, since aiohttp and botocore are optional.
_LOST = {
    "ConnectionError",
    "TimeoutError",
    "ClientConnectionError",
    "ClientPayloadError",
    "HTTPClientError",
    "IncompleteRead",
    "IncompleteReadError",
    "ResponseParserError",
}

LARGEST_STREAM_BYTES = 8 << 30  # three hours of 24-bit stereo at 96 kHz are 6.2 GB
_LEAST_BLOCK_BYTES, _MOST_BLOCK_BYTES, _BLOCK_S = 1 << 16, 1 << 24, 0.5

CONNECT_S, SILENCE_S = 30.0, 60.0
"""How long a server may take to accept a connection, and to send its next bytes. A whole download has no limit."""


class OutageError(OSError):
    """The storage is busy or out of reach. Nothing is known about the file."""


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _status(error: BaseException) -> int | None:
    """The HTTP status behind an error of aiohttp or botocore."""
    response = getattr(error, "response", None)
    if isinstance(response, dict):
        return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return getattr(error, "status", None)


def status_of(error: BaseException) -> int | None:
    """The first HTTP status in an error's chain of causes."""
    return next(filter(None, map(_status, _causes(error))), None)


def classify_error(error: Exception) -> OSError:
    """A back end's error as an outage, a missing file or another ``OSError``, with no URL's secrets in it."""
    if isinstance(error, OutageError):
        return error
    causes, status = list(_causes(error)), status_of(error)
    if status in _THROTTLED:
        return OutageError(f"the server is throttling requests or is unavailable (HTTP {status}); try again later")
    if status in _FAILING:
        return OutageError(f"the server is failing (HTTP {status}); try again later")
    reason = causes[-1] if isinstance(error, FileNotFoundError) else error
    detail = urls.scrubbed(getattr(reason, "strerror", None) or str(reason) or type(reason).__name__).split("\n")[0]
    if any(kind.__name__ in _LOST for cause in causes for kind in type(cause).__mro__):
        return OutageError(f"the connection to the server failed or was dropped ({detail}); try again later")
    if getattr(error, "errno", None) == errno.EBUSY:
        return OutageError(f"the server is throttling requests ({detail}); try again later")
    is_from_web = isinstance(error, FileNotFoundError) or not isinstance(error, OSError)
    if is_from_web and status not in (None, 404, 410):
        return OSError(f"the server answered HTTP {status}")
    if status in (404, 410) or isinstance(reason, FileNotFoundError):
        return FileNotFoundError(errno.ENOENT, "not found")
    return error if isinstance(error, OSError) and reason is error else OSError(detail)


def with_retries(request: Callable[[], T]) -> T:
    """Repeat a request through a short outage. Raises only ``OSError``; ``FileNotFoundError`` only if that is sure."""
    pauses_s, deadline_s = iter(PAUSES_S), time.monotonic() + RETRY_S
    while True:
        try:
            return request()
        except Exception as error:
            classified, pause_s = classify_error(error), next(pauses_s, None)
            if classified is error:
                raise
            if not isinstance(classified, OutageError) or pause_s is None or time.monotonic() > deadline_s:
                raise classified from None  # a traceback would show the whole URL
        time.sleep(pause_s)


class RetryingFile(io.RawIOBase):
    """Reads :func:`with_retries`, and keeps a ``failure`` that the library reading through it may hide or rename.

    Each read happens inside the context ``around``.
    """

    def __init__(self, file: IO[bytes], around: AbstractContextManager[Any] | None = None) -> None:
        self._file, self._around = file, around or nullcontext()
        self.failure: OSError | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def read(self, size: int = -1) -> bytes:
        start, length = self.tell(), getattr(self._file, "size", None)

        def attempt() -> bytes:
            if self.tell() != start:
                self.seek(start)
            data = self._file.read(size)
            if length is not None and len(data) != size and start + len(data) < length:
                raise ConnectionError("the answer was cut short")
            return data

        try:
            with self._around:
                return with_retries(attempt)
        except OSError as error:
            self.failure = error
            raise

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()


async def _session(**options: Any) -> Any:
    import aiohttp
    from yarl import URL

    class Request(aiohttp.ClientRequest):
        def __init__(self, method: str, url: URL, **more: Any) -> None:
            super().__init__(method, URL(urls.escaped(str(url)), encoded=True), **more)  # a redirect may have spaces

    ours: dict[str, Any] = {
        "timeout": aiohttp.ClientTimeout(total=None, sock_connect=CONNECT_S, sock_read=SILENCE_S),
        "trust_env": True,  # HTTP_PROXY, HTTPS_PROXY, NO_PROXY and ~/.netrc
        "requote_redirect_url": False,
        "request_class": Request,
    }
    return aiohttp.ClientSession(**ours | options)


def _scrub(record: logging.LogRecord) -> bool:
    """fsspec logs each URL, and the error of each HEAD request that a signature for GET does not cover."""
    record.msg, record.args, record.exc_info = urls.scrubbed(record.getMessage()), None, None
    return True


def http_options() -> dict[str, Any]:
    """For fsspec's HTTP: send a URL as it is written, wait for a slow download, and use the system's proxy."""
    logging.getLogger("fsspec.http").addFilter(_scrub)
    return {"encoded": True, "get_client": _session}


class _Arrival:
    """Surrounds one read from a server, and calls the listeners if it succeeds."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, failure: object, *_: object) -> None:
        for listener in () if failure else download_listeners:
            listener()


def spooled(stream: IO[bytes]) -> IO[bytes]:
    """A temporary copy, which can seek, of the rest of a stream.

    Blocks are as large as arrive in about half a second: few requests on a fast link, steady progress on a slow one.
    """
    copy, size = tempfile.SpooledTemporaryFile(32 << 20), 2 * _LEAST_BLOCK_BYTES  # noqa: SIM115
    try:
        while True:
            started_s = time.monotonic()
            with _Arrival():
                block = stream.read(size)
            if not block:
                break
            copy.write(block)
            if copy.tell() > LARGEST_STREAM_BYTES:
                raise OSError(errno.EFBIG, f"over the limit of {LARGEST_STREAM_BYTES >> 30} GiB for a stream")
            is_quick = time.monotonic() - started_s < _BLOCK_S
            size = min(size * 2, _MOST_BLOCK_BYTES) if is_quick else max(size * 3 // 4, _LEAST_BLOCK_BYTES)
    except BaseException:
        copy.close()
        raise
    copy.seek(0)
    return copy


def open_file(system: Any, path: str, *, whole: bool) -> IO[bytes]:
    """A seekable file. One to be read ``whole`` is fetched once, as is any from a server without byte ranges."""

    is_web = "http" in system.protocol

    def retrying(**options: Any) -> IO[bytes]:
        return cast(IO[bytes], RetryingFile(system.open(path, "rb", **options), _Arrival()))

    def attempt() -> IO[bytes]:
        size = system.info(path)["size"]
        by_ranges = size and (not whole or size > LARGEST_STREAM_BYTES)
        # Left to itself, fsspec takes a small file sent whole for the range that it asked for.
        if by_ranges and (not is_web or len(system.cat_file(path, start=1, end=2)) == 1):
            return retrying()
        stream: Any = system.open(path, "rb", block_size=0) if is_web else retrying(cache_type="none")
        with stream:
            if is_web and not size and any(name.lower().startswith("icy-") for name in stream.r.headers):
                raise OSError("a live stream, which has no end; `coverdex scan --follow` reads those")
            return spooled(stream)

    return with_retries(attempt)
