"""A catalogue's files, on a local disk or behind an fsspec URL."""

import hashlib
import io
import os
import posixpath
import re
import secrets
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO, Any, TypeVar, cast

from descriptors.errors import CoverdexError
from indexer.errors import CatalogError, DamagedFileError
from indexer.inputs.remote import RetryingFile, classify_error, with_retries
from indexer.inputs.sources import Location, absolute, cause, filesystem, is_url, named
from indexer.inputs.urls import below
from indexer.store.conditional import Conditions, Version, conditions_of

OWN_NAME = re.compile(r"[0-9a-f]{16}\.(parquet|faiss|postings|onnx|tmp)")
"""Only files named like this are ever deleted."""
DAMAGED = "damaged"  # the subfolder in which a repair keeps what it sets aside

_SPOOL_BYTES = 256 << 20
_SHARING_PAUSES_S = (0.01, 0.02, 0.05, 0.1, 0.1, 0.2, 0.2, 0.3, 0.5, 0.5, 1.0, 2.0)

T = TypeVar("T")


@dataclass(frozen=True)
class StoredFile:
    name: str  # relative to the catalogue
    size: int
    sha256: str


class NewFile(io.RawIOBase):
    """Takes the checksum of what is written through it."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        self.name, self._file, self._digest, self._size = name, file, hashlib.sha256(), 0

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._digest.update(data)
        self._file.write(data)
        self._size += len(data)
        return len(data)

    def tell(self) -> int:
        return self._size

    @property
    def stored(self) -> StoredFile:
        return StoredFile(self.name, self._size, self._digest.hexdigest())


class Folder:
    def __init__(self, location: Location) -> None:
        self.name = named(location)
        self.url = absolute(location)
        self.is_local = not is_url(self.url)
        self.wait_s = 0.0  # for another writer's lock
        # A remote read is a request. Locally, small blocks stay in the processor's cache and do not bloat the heap.
        self.block_bytes = 1 << 16 if self.is_local else 1 << 23
        self._remote: Any
        with self._explained("read"):  # FTP and SFTP connect at once
            self._remote, self._root = (None, self.url) if self.is_local else filesystem(self.url)
        # FTP has one connection, on which threads must take turns.
        self._turn = nullcontext() if self.is_local or self._remote.async_impl else threading.RLock()

    @property
    def _system(self) -> Any:
        """Reading a local catalogue does without fsspec, and starts sooner."""
        return self._remote or filesystem(self.url)[0]

    def _path(self, name: str) -> str:
        return below(self._root, name) if name else self._root

    @contextmanager
    def _explained(self, action: str) -> Iterator[None]:
        try:
            yield
        except CoverdexError:
            raise
        except Exception as error:  # remote back ends raise types of their own
            if self.is_local and not isinstance(error, OSError):
                raise
            reason = cause(error if self.is_local else classify_error(error))
            raise CatalogError(f"{self.name}: cannot {action} the catalogue: {reason}") from error

    def _ask(self, request: Callable[..., T], name: str, **options: Any) -> T:
        """A request that does no harm if it is repeated."""
        path = self._path(name)
        with self._turn:
            return request(path, **options) if self.is_local else with_retries(lambda: request(path, **options))

    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""
        with self._explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            if self.is_local:
                return _unshared(Path(self._path(name)).read_bytes)
            return bytes(self._ask(self._system.cat_file, name))
        return None

    def names(self, subfolder: str = "") -> list[str]:
        """What a subfolder holds; nothing if it does not exist."""
        with self._explained("read"), suppress(FileNotFoundError):
            if self.is_local:
                return [path.name for path in Path(self._path(subfolder)).iterdir()]
            paths = self._ask(self._system.ls, subfolder, detail=False)
            # S3's console marks a new folder with an empty key, "prefix/".
            return [path.rstrip("/").rsplit("/", 1)[-1] for path in paths if path.rstrip("/") != self._path(subfolder)]
        return []

    def modified_s(self, name: str) -> float | None:
        """By the storage's clock, not this machine's. None if there is no such file."""
        with self._explained("read"), suppress(FileNotFoundError):
            return float(self._ask(self._system.modified, name).timestamp())
        return None

    def damaged(self, file: StoredFile, why: str) -> DamagedFileError:
        return DamagedFileError(f"{self.name}/{file.name}: {why}; run `coverdex verify {self.name}`")

    @contextmanager
    def open(self, file: StoredFile) -> Iterator[IO[bytes]]:
        """If the storage fails during a read, that is the error, whatever the reader made of it."""
        with self._reading(file):
            if self.is_local:
                stream = RetryingFile(Path(self._path(file.name)).open("rb"))  # noqa: SIM115
            else:
                opened = self._ask(self._system.open, file.name, mode="rb", cache_type="none")
                for options in ("req_kw", "read_kw"):  # s3fs sends a quoted If-Match, though our files never change
                    getattr(opened, options, {}).pop("IfMatch", None)
                stream = RetryingFile(opened, self._turn)
        with stream:
            try:
                yield cast(IO[bytes], stream)
            finally:
                if stream.failure:
                    with self._reading(file):
                        raise stream.failure

    def local_path(self, file: StoredFile) -> str | None:
        """For a library's own file calls, which cannot all be trusted with more than ASCII."""
        return self._path(file.name) if self.is_local and self._root.isascii() else None

    @contextmanager
    def _reading(self, file: StoredFile) -> Iterator[None]:
        with self._explained("read"):
            try:
                yield
            except FileNotFoundError as error:
                raise self.damaged(file, "missing") from error

    def fault(self, file: StoredFile) -> str | None:
        """Why a file is not what was written, or None if it is."""
        digest, size = hashlib.sha256(), 0
        try:
            with self.open(file) as stream:
                while block := stream.read(self.block_bytes):
                    digest.update(block)
                    size += len(block)
        except DamagedFileError:
            return "missing"
        if size != file.size:
            return f"{size} bytes instead of {file.size}"
        return None if digest.hexdigest() == file.sha256 else "wrong checksum"

    @contextmanager
    def _durable(self, name: str) -> Iterator[IO[bytes]]:
        with self._explained("write"):
            if not self.is_local:
                # Sent only when it is whole, so that it can be sent again.
                with tempfile.SpooledTemporaryFile(_SPOOL_BYTES) as spool:
                    yield spool
                    self._ask(self._upload, name, content=spool)
                return
            path = Path(self._path(name))
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            _sync(path.parent)

    def _upload(self, path: str, content: IO[bytes]) -> None:
        content.seek(0)
        with self._system.open(path, "wb") as stream:
            shutil.copyfileobj(content, stream, 1 << 23)

    @contextmanager
    def create(self, subfolder: str, suffix: str) -> Iterator[NewFile]:
        """A file under a new name. It is garbage until a manifest names it."""
        name = f"{subfolder}/{secrets.token_hex(8)}.{suffix}"
        with self._durable(name) as stream:
            yield NewFile(name, stream)

    def _refusal(self, why: str) -> CatalogError:
        return CatalogError(
            f"{self.name}: cannot write a catalogue there: {why}, so a commit would not be atomic and one writer could "
            "undo another's; write it on a disk or on S3 with conditional writes, and copy it there to be read"
        )

    @cached_property
    def _conditions(self) -> Conditions:
        conditions = conditions_of(self._system)
        if conditions is None:
            raise self._refusal(f"Coverdex has no conditional write for {self.url.partition(':')[0]}://")
        return conditions

    def check_writable(self) -> None:
        """Refuse a kind of storage on which :meth:`swap` is impossible. Makes no request."""
        if not self.is_local:
            _ = self._conditions

    def check_conditions(self, name: str) -> None:
        """Refuse a server that gets conditional writes wrong, tried on an empty file of the caller's."""
        with self._explained("write"):
            if not self.is_local and not self._ask(self._conditions.are_honoured, name):
                raise self._refusal("the server does not honour If-Match and If-None-Match")

    def version(self, name: str) -> Version:
        """A file's bytes, with what :meth:`swap` needs to replace just those."""
        if self.is_local:
            return Version(self.read(name))
        with self._explained("read"), suppress(FileNotFoundError):
            return self._ask(self._conditions.read, name)
        return Version()

    def swap(self, name: str, former: Version, data: bytes, check: Callable[[], None] = lambda: None) -> Version | None:
        """Replace a file atomically, or return None if it is no longer ``former``. ``check`` may raise to stop it.

        A disk has no conditional rename. There the new bytes wait in a temporary file before ``check`` runs, and a
        writer that takes over deletes such files first, which makes a late rename fail.
        """
        if not self.is_local:
            check()
            with self._explained("write"):
                written = self._ask(self._conditions.write, name, data=data, tag=former.tag)
            # A request that was repeated, because its answer was lost, is declined on account of its first copy.
            return written or (now if (now := self.version(name)).data == data else None)
        temporary = posixpath.join(posixpath.dirname(name), f"{secrets.token_hex(8)}.tmp")
        try:
            with self._durable(temporary) as stream:
                stream.write(data)
            check()
            if self.read(name) != former.data:
                return None
            try:
                self.move(temporary, name)
            except CatalogError:
                check()  # which says so, if a takeover is why the temporary file has gone
                raise
            return Version(data)
        finally:
            with suppress(OSError):
                Path(self._path(temporary)).unlink(missing_ok=True)

    def cancel_swaps(self, subfolder: str) -> None:
        """Delete the temporary files of other writers' unfinished swaps. Only the holder of the lock may."""
        for name in self.names(subfolder) if self.is_local else ():
            if OWN_NAME.fullmatch(name) and name.endswith(".tmp"):
                self.delete(posixpath.join(subfolder, name))

    def renew(self, name: str) -> None:
        """Bring an empty file's time up to date. One that has been deleted stays deleted."""
        if self.is_local:
            with self._explained("write"), suppress(FileNotFoundError):
                os.utime(self._path(name))
        elif (former := self.version(name)).tag:
            self.swap(name, former, b"")

    def touch(self, name: str) -> None:
        """Make an empty file, which even a full disk usually allows."""
        with self._durable(name):
            pass

    def move(self, name: str, target: str) -> None:
        with self._explained("write"):
            if self.is_local:
                destination = Path(self._path(target))
                destination.parent.mkdir(exist_ok=True)
                _unshared(lambda: Path(self._path(name)).replace(destination))
                _sync(destination.parent)
            else:
                self._ask(lambda path: self._system.mv(path, self._path(target)), name)

    def copy(self, file: StoredFile, target: str) -> None:
        with self.open(file) as source, self._durable(target) as stream:
            shutil.copyfileobj(source, stream, self.block_bytes)

    def delete(self, name: str) -> None:
        # Windows refuses while a reader has the file open; the next writer tries again.
        with self._explained("write"), suppress(FileNotFoundError, PermissionError):
            self._ask(self._system.rm_file, name)


def _unshared(action: Callable[[], T]) -> T:
    """Windows refuses to replace a file that a reader or a virus scanner has open, and to open one being replaced."""
    for pause_s in _SHARING_PAUSES_S:
        with suppress(PermissionError):
            return action()
        time.sleep(pause_s)
    return action()


def _sync(folder: Path) -> None:
    with suppress(OSError):  # not every system can sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
