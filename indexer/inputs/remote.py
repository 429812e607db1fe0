"""Reading audio and lists through fsspec, whatever a server can and cannot do."""

import errno
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import accumulate, groupby
from typing import IO, Any, cast

from indexer.inputs.retries import SteadyFile, patiently

LARGEST_STREAM_BYTES = 8 << 30  # three hours of 24-bit stereo at 96 kHz are 6.2 GB
_LEAST_BLOCK_BYTES, _MOST_BLOCK_BYTES, _BLOCK_S = 1 << 16, 1 << 24, 0.5

listeners: list[Callable[[], None]] = []
"""Each is called whenever more of a download has arrived."""


class _Arrival:
    """The context of one read from a server."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, failure: object, *_: object) -> None:
        for listener in () if failure else listeners:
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


def stamp(details: dict[str, Any]) -> str:
    """What changes when the file does; empty if the server gives no such thing."""
    keys = ("ETag", "etag", "mtime", "LastModified", "updated", "created", "Last-Modified", "Content-MD5", "Digest")
    return str(next((details[key] for key in keys if key in details), ""))


def folders(system: Any, folder: str, is_skipped: Callable[[str], bool]) -> Iterator[list[dict[str, Any]]]:
    """The details of each folder's files, at any depth. fsspec's own walk loses the keys that have ``//`` in them."""
    entries = sorted(patiently(lambda: system.ls(folder, detail=True)), key=lambda one: one["name"])
    below = [one for one in entries if one["name"].rstrip("/") != folder.rstrip("/")]
    yield [one for one in below if one["type"] != "directory"]
    if len(below) < len(entries) and "s3" in system.protocol:  # the folder's own marker, or a name that is empty
        keys = patiently(lambda: system.find(folder, prefix="/", detail=True)).values()
        for parent, files in groupby(keys, lambda one: one["name"].rpartition("/")[0]):
            if not any(map(is_skipped, list(accumulate(parent.split("/"), "{}/{}".format))[folder.count("/") + 2 :])):
                yield [one for one in files if one["type"] != "directory"]
    for one in below:
        if one["type"] == "directory" and not is_skipped(name := one["name"].rstrip("/")):
            yield from folders(system, name, is_skipped)


def open_file(system: Any, path: str, *, whole: bool) -> IO[bytes]:
    """A seekable file. One to be read ``whole`` is fetched once, as is any from a server without byte ranges."""

    is_web = "http" in system.protocol

    def steady(**options: Any) -> IO[bytes]:
        return cast(IO[bytes], SteadyFile(system.open(path, "rb", **options), _Arrival()))

    def attempt() -> IO[bytes]:
        size = system.info(path)["size"]
        by_ranges = size and (not whole or size > LARGEST_STREAM_BYTES)
        # Left to itself, fsspec takes a small file sent whole for the range that it asked for.
        if by_ranges and (not is_web or len(system.cat_file(path, start=1, end=2)) == 1):
            return steady()
        stream: Any = system.open(path, "rb", block_size=0) if is_web else steady(cache_type="none")
        with stream:
            if is_web and not size and any(name.lower().startswith("icy-") for name in stream.r.headers):
                raise OSError("a live stream, which has no end; `coverdex scan --follow` reads those")
            return spooled(stream)

    return patiently(attempt)
