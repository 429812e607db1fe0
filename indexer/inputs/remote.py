"""Reading audio and lists through fsspec, whatever a server can and cannot do."""

import errno
import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import accumulate, groupby
from typing import IO, Any, cast

from indexer.inputs import urls
from indexer.inputs.retries import RetryingFile, with_retries
from indexer.jobs.task import download_listeners

LARGEST_STREAM_BYTES = 8 << 30  # three hours of 24-bit stereo at 96 kHz are 6.2 GB
_LEAST_BLOCK_BYTES, _MOST_BLOCK_BYTES, _BLOCK_S = 1 << 16, 1 << 24, 0.5

CONNECT_S, SILENCE_S = 30.0, 60.0
"""How long a server may take to accept a connection, and to send its next bytes. A whole download has no limit."""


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

    Blocks are as large as arrive in about half a second: few requests on a fast link, retrying progress on a slow one.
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


def stamp(details: dict[str, Any]) -> str:
    """What changes when the file does; empty if the server gives no such thing."""
    keys = ("ETag", "etag", "mtime", "LastModified", "updated", "created", "Last-Modified", "Content-MD5", "Digest")
    return str(next((details[key] for key in keys if key in details), ""))


def folders(system: Any, folder: str, is_skipped: Callable[[str], bool]) -> Iterator[list[dict[str, Any]]]:
    """The details of each folder's files, at any depth. fsspec's own walk loses the keys that have ``//`` in them."""
    entries = sorted(with_retries(lambda: system.ls(folder, detail=True)), key=lambda entry: entry["name"])
    below = [entry for entry in entries if entry["name"].rstrip("/") != folder.rstrip("/")]
    yield [entry for entry in below if entry["type"] != "directory"]
    if len(below) < len(entries) and "s3" in system.protocol:  # the folder's own marker, or a name that is empty
        keys = with_retries(lambda: system.find(folder, prefix="/", detail=True)).values()
        for parent, files in groupby(keys, lambda entry: entry["name"].rpartition("/")[0]):
            if not any(map(is_skipped, list(accumulate(parent.split("/"), "{}/{}".format))[folder.count("/") + 2 :])):
                yield [entry for entry in files if entry["type"] != "directory"]
    for entry in below:
        if entry["type"] == "directory" and not is_skipped(name := entry["name"].rstrip("/")):
            yield from folders(system, name, is_skipped)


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
