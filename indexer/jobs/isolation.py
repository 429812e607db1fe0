"""Performing tasks in child processes that can be lost, under limits on time and memory.

A decoder that crashes, hangs or runs out of memory then ends neither the worker or service that asked nor its other
tasks, the error names exactly one file, and the parent's own memory stays flat. The child's environment
caps every thread pool, which Dask alone does not.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from descriptors.errors import InputError
from indexer.jobs.task import ONE_THREAD, Downloading, Task, code_signature

COMMAND = [sys.executable, "-P", "-m", "indexer.jobs.child"]
_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_WATCH_S = 0.02
IDLE_S = 20.0
"""On a Dask worker, a child with no task for this long is stopped: a client that is killed cannot dismiss it."""


class ForeignWorkerError(Exception):
    """The worker's code or models are not the client's."""


class _Child:
    def __init__(self, *modules: str) -> None:
        path = os.pathsep.join(entry or "." for entry in sys.path)
        environment = dict(os.environ) | dict.fromkeys((*_POOLS, ONE_THREAD), "1") | {"PYTHONPATH": path}
        self.process = subprocess.Popen(
            [*COMMAND, *modules], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
        )
        self.exceeded: str | None = None  # the limit that it was killed for
        self._started_s = 0.0
        self.expiry: threading.Timer | None = None

    def ask(self, task: Task, timeout_s: float, memory_bytes: int | None) -> Any:
        """None if the process died."""
        assert self.process.stdin
        assert self.process.stdout
        answered, self._started_s = threading.Event(), time.monotonic()
        watchdog = threading.Thread(target=self._watch, args=(answered, timeout_s, memory_bytes), daemon=True)
        watchdog.start()
        try:
            pickle.dump(task, self.process.stdin)
            self.process.stdin.flush()
            while isinstance(answer := pickle.load(self.process.stdout), Downloading):
                self._started_s = time.monotonic()
            return answer
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return None
        finally:
            answered.set()
            watchdog.join()

    def _watch(self, answered: threading.Event, timeout_s: float, memory_bytes: int | None) -> None:
        """Resident memory is polled: a limit on address space is not portable, and counts what is only reserved."""
        while not self.exceeded:
            if answered.wait(_WATCH_S if memory_bytes else min(timeout_s, 1)):
                return
            if time.monotonic() >= self._started_s + timeout_s:
                self.exceeded = f"no result after {timeout_s:g} s"
            elif memory_bytes and self._resident_bytes() > memory_bytes:
                self.exceeded = f"needs more than {memory_bytes >> 20} MB of memory"
        self.process.kill()

    def _resident_bytes(self) -> int:
        with suppress(psutil.Error):
            process = psutil.Process(self.process.pid)
            # On Windows a virtual environment's python.exe only launches the real one.
            family = [process, *process.children()] if psutil.WINDOWS else [process]
            return sum(int(member.memory_info().rss) for member in family)
        return 0

    def stop(self) -> int:
        if self.expiry:
            self.expiry.cancel()
        self.process.kill()
        status = self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()
        return status


_early: list[_Child] = []


@contextmanager
def head_start(*modules: str) -> Iterator[None]:
    """Have a child load these modules while this process loads its own. The next pool takes it over."""
    _early.append(_Child(*modules))
    try:
        yield
    finally:
        while _early:
            _early.pop().stop()


class ProcessPool:
    """Reusable children. Threads may share a pool: each call in progress has a child to itself."""

    def __init__(self) -> None:
        self.idle_s: float | None = None  # after which a child that has had no task is stopped
        self._idle: list[_Child] = []
        self._all: set[_Child] = set()
        self._dismissed = False
        self._lock = threading.Lock()

    def prepare(self, count: int) -> None:
        """Start children ahead of their first task, so that they have loaded by then."""
        self._idle += filter(None, [self._take(fresh=True) for _ in range(count)])

    def perform(self, task: Task, timeout_s: float, memory_bytes: int | None = None, *, remedy: str = "") -> Any:
        """The task's outcome, or an :class:`InputError` if it crashes its child or passes a limit.

        A task gets a second, fresh child in case the first was killed from outside. ``memory_bytes`` bounds the
        whole child, libraries included. ``remedy`` ends the message about a limit.
        """
        status = 0
        for fresh in (False, True):
            child = self._take(fresh=fresh)
            if child is None:
                return InputError(f"{task.name}: stopped before it was finished")
            outcome = None
            try:
                outcome = child.ask(task, timeout_s, memory_bytes)
            finally:
                if outcome is None or child.exceeded:
                    self._all.discard(child)
                    status = child.stop()
                else:
                    self._release(child)
            if outcome is not None:
                return outcome
            if child.exceeded:
                return InputError(f"{task.name}: {child.exceeded}, so it was given up{remedy}")
        return InputError(f"{task.name}: crashed the process that analysed it, twice (status {status})")

    def _release(self, child: _Child) -> None:
        def expire() -> None:
            with self._lock:
                if child not in self._idle:
                    return
                self._idle.remove(child)
                self._all.discard(child)
            child.stop()

        with self._lock:
            self._idle.append(child)
            if self.idle_s is not None:
                child.expiry = threading.Timer(self.idle_s, expire)
                child.expiry.daemon = True
                child.expiry.start()

    def dismiss(self) -> None:
        """Stop every child, busy or not, for good."""
        with self._lock:
            self._dismissed = True
            children, self._all = list(self._all), set()
        for child in children:
            child.stop()

    def _take(self, *, fresh: bool) -> _Child | None:
        with self._lock:
            if self._dismissed:
                return None
            child = self._idle.pop() if self._idle and not fresh else _early.pop() if _early else _Child()
            if child.expiry:
                child.expiry.cancel()
            self._all.add(child)
            return child


_pools: dict[str, ProcessPool] = {}


def children_of(job: str) -> ProcessPool:
    """One job's children on this Dask worker."""
    return _pools.setdefault(job, ProcessPool())


def dismiss(job: str) -> None:
    children_of(job).dismiss()


def perform(task: Task, job: str, timeout_s: float) -> Any:
    return children_of(job).perform(task, timeout_s, remedy=" (--timeout)")


def run(task: Task, job: str, signature: str, timeout_s: float) -> Any:
    """The function that Dask runs."""
    if signature != code_signature():
        raise ForeignWorkerError
    children_of(job).idle_s = IDLE_S
    return perform(task, job, timeout_s)
