"""Reading audio and lists through fsspec, whatever a server can and cannot do."""

import errno
import tempfile
from typing import IO, Any, cast

from indexer.io.retries import SteadyFile, patiently

LARGEST_STREAM_BYTES = 8 << 30  # three hours of 24-bit stereo at 96 kHz are 6.2 GB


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


def stamp(details: dict[str, Any]) -> str:
    """What changes when the file does; empty if the server gives no such thing."""
    keys = ("ETag", "etag", "mtime", "LastModified", "updated", "created", "Last-Modified", "Content-MD5", "Digest")
    return str(next((details[key] for key in keys if key in details), ""))


def open_file(system: Any, path: str, *, whole: bool) -> IO[bytes]:
    """A seekable file. One to be read ``whole`` is fetched once, as is any from a server without byte ranges."""

    is_web = "http" in system.protocol

    def steady() -> IO[bytes]:
        return cast(IO[bytes], SteadyFile(system.open(path, "rb")))

    def attempt() -> IO[bytes]:
        size = system.info(path)["size"]
        by_ranges = size and (not whole or size > LARGEST_STREAM_BYTES)
        # Left to itself, fsspec takes a small file sent whole for the range that it asked for.
        if by_ranges and (not is_web or len(system.cat_file(path, start=1, end=2)) == 1):
            return steady()
        with system.open(path, "rb", block_size=0) if is_web else steady() as stream:
            return spooled(stream)

    return patiently(attempt)
