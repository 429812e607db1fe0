"""One writer at a time, on any storage that lists what has been written.

A writer makes a lock file of its own, then looks for others; it may go on only if all of them are
dead. The name tells a neighbour on the same host whether the process lives. From elsewhere, a lock is
dead when it has not been renewed for the length of the lease.

The lock only spares writers wasted work. What keeps a late writer from doing harm is :class:`CommitFile`.
"""

import hashlib
import itertools
import logging
import os
import random
import re
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from indexer.errors import CatalogError
from indexer.store.folder import Folder

log = logging.getLogger("coverdex")

LOCKS = "locks"
LEASE_S = 60.0
_BACKUP_ATTEMPTS, _QUICK_ATTEMPTS = 3, 4
LOCK_NAME = re.compile(r"(?P<host>.*)_(?P<place>[0-9a-f]{12})_(?P<pid>\d+)_(?P<born>\d+)_(?P<token>[0-9a-f]{8})\.lock")

_made = itertools.count()
_abandoned: set[str] = set()
"""Locks that this process released but could not delete. They count as dead, although their process is running."""


def _place() -> str:
    """Equal only where process ids mean the same: containers can share a host name."""
    marks = [socket.gethostname()]
    with suppress(OSError):
        marks += [str(Path("/proc/self/ns/pid").readlink()), Path("/proc/sys/kernel/random/boot_id").read_text()]
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:12]


def _start_mark(pid: int) -> str | None:
    """Four digits for a process's start in ticks since boot. Linux derives the start's date from the present clock."""
    with suppress(OSError):
        ticks = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[19]
        return f"{int(ticks) % 0x10000:04x}"
    return None


def _is_running(lock: re.Match[str]) -> bool | None:
    """None if a process has the lock's id but seems to have started at another time."""
    try:
        process = psutil.Process(int(lock["pid"]))
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        is_same = lock["token"][:4] == _start_mark(process.pid) or abs(process.create_time() - int(lock["born"])) < 30
        return is_same or None
    except psutil.NoSuchProcess:
        return False
    except psutil.AccessDenied:
        return True


class WriterLock:
    """Waits for a living rival as long as the folder's ``wait_s`` allows."""

    def __init__(self, folder: Folder, subfolder: str = LOCKS) -> None:
        folder.check_writable()
        self._folder, self._subfolder = folder, subfolder
        host, born_s = re.sub(r"[^\w.-]", "-", socket.gethostname()), int(psutil.Process().create_time())
        token = (_start_mark(os.getpid()) or secrets.token_hex(2)) + f"{next(_made) % 0x10000:04x}"
        self._name = f"{subfolder}/{host}_{_place()}_{os.getpid()}_{born_s}_{token}.lock"
        self.took_over = False
        """Whether it removed a dead writer's lock. A request of that writer may still be on its way."""
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    def __enter__(self) -> "WriterLock":
        folder, attempts, named = self._folder, 0, ""
        deadline_s = time.monotonic() + folder.wait_s
        while rival := self._acquire():
            if (attempts := attempts + 1) < _QUICK_ATTEMPTS:  # two that start together see each other, and step back
                time.sleep(random.uniform(0.02, 0.2))
                continue
            if (left_s := deadline_s - time.monotonic()) <= 0:
                raise CatalogError(
                    f"{folder.name}: locked by another writer ({rival}); try again when it has finished, or "
                    f"{LEASE_S:g} s after it has died, or wait {'longer' if folder.wait_s else 'for it'} with --wait"
                )
            if rival != named:
                log.warning("%s: waiting for another writer (%s)", folder.name, named := rival)
            time.sleep(min(random.uniform(0.5, 1.5), left_s))
        self._renewer.start()
        return self

    def _acquire(self) -> str | None:
        """None if it now holds the lock, and else who does."""
        try:
            self._folder.touch(self._name)
            self._folder.check_conditions(self._name)
            if rival := self._living_rival():
                self._folder.delete(self._name)
                return f"process {rival['pid']} on {rival['host']}"
            self._folder.cancel_swaps("" if self._subfolder == LOCKS else self._subfolder)
            return None
        except BaseException:
            self._remove()
            raise

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._renewer.join()
        self._remove()

    def _remove(self) -> None:
        try:
            self._folder.delete(self._name)
        except CatalogError:  # which must not hide how the work ended
            _abandoned.add(self._name)

    def check(self) -> None:
        """Call before each commit: a writer that stalled past its lease may have been replaced."""
        if self._folder.modified_s(self._name) is None:
            raise CatalogError(f"{self._folder.name}: another writer took over the lock; run the command again")

    def _living_rival(self) -> re.Match[str] | None:
        now_s = self._folder.modified_s(self._name) or time.time()
        for rival in filter(None, map(LOCK_NAME.fullmatch, self._folder.names(self._subfolder))):
            name = f"{self._subfolder}/{rival[0]}"
            if name == self._name:
                continue
            alive = (name not in _abandoned and _is_running(rival)) if rival["place"] == _place() else None
            if alive is None:
                alive = now_s - (self._folder.modified_s(name) or 0) < LEASE_S
            if alive:
                return rival
            self._folder.delete(name)
            self.took_over = True
        return None

    def _renew(self) -> None:
        while not self._released.wait(LEASE_S / 6):
            with suppress(CatalogError):  # the next commit reports it
                self._folder.renew(self._name)


class CommitFile:
    """A file whose replacement is a commit, with its backup. It replaces only the version that it read or wrote."""

    def __init__(self, folder: Folder, name: str, backup: str, lock: WriterLock) -> None:
        self._folder, self._name, self._backup, self._lock = folder, name, backup, lock
        self._version = folder.version(name)

    @property
    def data(self) -> bytes | None:
        """None if there is no such file."""
        return self._version.data

    def commit(self, data: bytes) -> None:
        written = self._folder.swap(self._name, self._version, data, self._lock.check)
        if written is None:
            raise CatalogError(f"{self._folder.name}: changed by another writer; run the command again")
        self._version = written
        for _ in range(_BACKUP_ATTEMPTS):  # a former writer's late backup may get in between
            # In this order: a later writer's backup follows its commit, so it fails either the test or the swap.
            former = self._folder.version(self._backup)
            if self._folder.version(self._name).data != data or self._folder.swap(self._backup, former, data):
                return
        raise CatalogError(f"{self._folder.name}: the change is made, but {self._backup} could not be replaced")
