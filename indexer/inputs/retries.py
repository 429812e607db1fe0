"""Storage that does not answer: telling that from a missing or damaged file, asking again, and saying what it was.

fsspec's back ends each raise types of their own, and its HTTP raises ``FileNotFoundError`` whatever went wrong.
"""

import errno
import io
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import IO, Any, TypeVar

from indexer.inputs.urls import scrubbed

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
    detail = scrubbed(getattr(reason, "strerror", None) or str(reason) or type(reason).__name__).split("\n")[0]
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
