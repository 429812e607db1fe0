"""Conditional writes: replacing a remote file only if it is still the version that was read.

A lock cannot do this, since a request may reach the server long after its sender's lease has run out.
"""

import errno
import hashlib
import threading
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

from indexer.inputs.remote import status_of

_CONDITION_FAILED = (404, 412)  # 404 answers If-Match on a missing key
_CONFLICT = 409  # another write to the key overlapped. It may have failed too, so Amazon says to try again
_NOT_IMPLEMENTED = 501


@dataclass(frozen=True)
class Version:
    """A file as it was read. Both fields are None if there was none."""

    data: bytes | None = None
    tag: str | None = None  # an object store's ETag


class Conditions(Protocol):
    def read(self, path: str) -> Version:
        """Raises ``FileNotFoundError`` if there is no such file."""

    def write(self, path: str, data: bytes, tag: str | None) -> Version | None:
        """Replace the version with this tag, or create the file if ``tag`` is None. None if the store declined."""

    def are_honoured(self, path: str) -> bool:
        """Whether the store accepts the writes that it should and declines the others, tried on an empty file."""


class _S3:
    def __init__(self, system: Any) -> None:
        self._system = system
        self._quote = '"'  # around an ETag in If-Match. Ceph and DigitalOcean match none that has it

    def _place(self, path: str) -> dict[str, str]:
        bucket, key, _ = self._system.split_path(path)
        return {"Bucket": bucket, "Key": key}

    def read(self, path: str) -> Version:
        from fsspec.asyn import sync

        answer = self._system.call_s3("get_object", **self._place(path), **self._system.req_kw)
        try:
            return Version(sync(self._system.loop, answer["Body"].read), answer["ETag"])
        finally:
            self._system.loop.call_soon_threadsafe(answer["Body"].close)

    def write(self, path: str, data: bytes, tag: str | None) -> Version | None:
        condition = {"IfNoneMatch": "*"} if tag is None else {"IfMatch": self._quote + tag.strip('"') + self._quote}
        try:
            return Version(
                data, self._system.call_s3("put_object", **self._place(path), Body=data, **condition)["ETag"]
            )
        except OSError as error:
            if status_of(error) == _NOT_IMPLEMENTED:
                raise NotImplementedError from error
            if status_of(error) in _CONDITION_FAILED and not (tag is None and isinstance(error, FileNotFoundError)):
                return None
            if status_of(error) != _CONFLICT:
                raise
        if self._tag(path) == tag:
            raise OSError(errno.EBUSY, "another write to the file was in progress")  # which the caller repeats
        return None

    def _tag(self, path: str) -> str | None:
        with suppress(FileNotFoundError):
            return self.read(path).tag
        return None

    def are_honoured(self, path: str) -> bool:
        """Also finds out how the server wants an ETag written."""
        with suppress(NotImplementedError):
            for quote in (self._quote, "" if self._quote else '"'):
                self._quote = quote
                if self.write(path, b"", self.read(path).tag):
                    return not any(self.write(path, b"", tag) for tag in ("0" * 32, None))
        return False


class _Memory:
    _lock = threading.Lock()  # fsspec has one store for the whole process

    def __init__(self, system: Any) -> None:
        self._system = system

    def read(self, path: str) -> Version:
        data = bytes(self._system.cat_file(path))
        return Version(data, hashlib.sha256(data).hexdigest())

    def write(self, path: str, data: bytes, tag: str | None) -> Version | None:
        with self._lock:
            if tag != (self.read(path).tag if self._system.isfile(path) else None):
                return None
            self._system.pipe_file(path, data)
            return self.read(path)

    def are_honoured(self, path: str) -> bool:
        return True


def conditions_of(system: Any) -> Conditions | None:
    """None for an fsspec file system on which we have no conditional write."""
    protocols = (system.protocol,) if isinstance(system.protocol, str) else system.protocol
    return _S3(system) if "s3" in protocols else _Memory(system) if "memory" in protocols else None
