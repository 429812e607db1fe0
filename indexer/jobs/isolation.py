"""Each Dask thread hands its files to a child process that it can afford to lose.

A decoder that crashes or hangs then takes down neither the worker nor the tasks queued on it, the blame
falls on exactly one file, and the worker's own memory stays flat. The child's environment caps every
thread pool, which Dask alone does not.
"""

import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from indexer.jobs.task import Task, code_signature

COMMAND = [sys.executable, "-P", "-m", "indexer.jobs.child"]
_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# glibc would otherwise return each large array to the kernel, and fault it in again for the next song.
_ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(256 << 20)}


class ForeignWorkerError(Exception):
    """The worker's code or models are not the client's."""


class _Child:
    def __init__(self) -> None:
        path = os.pathsep.join(entry or "." for entry in sys.path)
        environment = _ALLOCATOR | dict(os.environ) | dict.fromkeys(_POOLS, "1") | {"PYTHONPATH": path}
        self.process = subprocess.Popen(
            COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
        )
        self.timed_out = False

    def ask(self, task: Task, timeout_s: float) -> Any:
        """None if the process died."""
        assert self.process.stdin
        assert self.process.stdout
        watchdog = threading.Timer(timeout_s, self._time_out)
        watchdog.daemon = True
        watchdog.start()
        try:
            pickle.dump(task, self.process.stdin)
            self.process.stdin.flush()
            outcome = pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            return None
        finally:
            watchdog.cancel()
        return outcome

    def _time_out(self) -> None:
        self.timed_out = True
        self.process.kill()

    def stop(self) -> int:
        self.process.kill()
        status = self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()
        return status


class _Crew:
    """One job's children on this worker."""

    def __init__(self) -> None:
        self.idle: list[_Child] = []
        self.everyone: set[_Child] = set()
        self.dismissed = False

    def hire(self) -> _Child:
        child = _Child()
        self.everyone.add(child)
        return child


_crews: dict[str, _Crew] = {}


def prepare(job: str, count: int) -> None:
    """Start children ahead of their first task, so that they load while the cluster does."""
    crew = _crews.setdefault(job, _Crew())
    crew.idle += [crew.hire() for _ in range(count)]


def dismiss(job: str) -> None:
    crew = _crews.setdefault(job, _Crew())
    crew.dismissed = True
    while crew.everyone:
        crew.everyone.pop().stop()


def run(task: Task, job: str, signature: str, timeout_s: float) -> Any:
    """The function that Dask runs. A file gets a second, fresh child in case the first was killed from outside."""
    if signature != code_signature():
        raise ForeignWorkerError
    crew, status = _crews.setdefault(job, _Crew()), 0
    for fresh in (False, True):
        if crew.dismissed:
            break
        try:
            child = crew.hire() if fresh else crew.idle.pop()
        except IndexError:
            child = crew.hire()
        outcome = child.ask(task, timeout_s)
        if outcome is not None:
            crew.idle.append(child)
            return outcome
        crew.everyone.discard(child)
        status = child.stop()
        if child.timed_out:
            return task.failed(f"{task.name}: no result after {timeout_s:g} s, so it was given up (--timeout)")
    return task.failed(f"{task.name}: crashed the process that analysed it, twice (status {status})")
