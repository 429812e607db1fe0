"""Conditional writes: replacing a remote file only if it is still the version that was read.

A lock cannot do this, since a request may reach the server long after its sender's lease has run out.
"""

import hashlib
import threading
from dataclasses import dataclass
from typing import Any, Protocol

from indexer.inputs.retries import status_of

# 404 answers If-Match on a missing key, and 409 the loser of two writes that overlap.
_CONDITION_FAILED = (404, 409, 412)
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


class _S3:
    def __init__(self, system: Any) -> None:
        self._system = system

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
        condition = {"IfNoneMatch": "*"} if tag is None else {"IfMatch": tag}
        try:
            return Version(
                data, self._system.call_s3("put_object", **self._place(path), Body=data, **condition)["ETag"]
            )
        except OSError as error:
            if status_of(error) == _NOT_IMPLEMENTED:
                raise NotImplementedError from error
            if status_of(error) in _CONDITION_FAILED and not (tag is None and isinstance(error, FileNotFoundError)):
                return None
            raise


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


def conditions_of(system: Any) -> Conditions | None:
    """None for an fsspec file system on which we have no conditional write."""
    protocols = (system.protocol,) if isinstance(system.protocol, str) else system.protocol
    return _S3(system) if "s3" in protocols else _Memory(system) if "memory" in protocols else None
