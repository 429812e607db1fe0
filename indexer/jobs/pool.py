"""Mapping tasks over workers: the one way in which ingest, backfill, merge, groups and batch queries spread work."""

import os
import queue
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Protocol, TypeVar

from descriptors.errors import CoverdexError, InputError
from indexer.jobs import cluster, isolation
from indexer.jobs.task import Task, outcome_of

T = TypeVar("T", bound=Task)

_FEW_TASKS = 8  # are done before a local cluster would have started


class _Executor(Protocol):
    """A bounded number of tasks in flight, which is its length."""

    def __len__(self) -> int: ...

    @property
    def has_room(self) -> bool: ...

    def submit(self, task: Task) -> None: ...

    def next_outcome(self, wait_s: float) -> tuple[Any, Any] | None:
        """A finished task with its outcome, if there is one in time."""


class InProcess(deque[Task]):
    """Performs each task in the caller's thread, with no limit on time."""

    @property
    def has_room(self) -> bool:
        return not self

    def submit(self, task: Task) -> None:
        self.append(task)

    def next_outcome(self, wait_s: float) -> tuple[Any, Any]:
        task = self.popleft()
        return task, outcome_of(task)


class _Children:
    """The child processes that Dask's workers would have, driven by plain threads."""

    def __init__(self, threads: ThreadPoolExecutor, workers: int, job: str, timeout_s: float) -> None:
        self._threads, self._workers, self._job, self._timeout_s = threads, workers, job, timeout_s
        self._in_flight: dict[Future[Any], Task] = {}
        self._finished = queue.SimpleQueue[Future[Any]]()

    def __len__(self) -> int:
        return len(self._in_flight)

    @property
    def has_room(self) -> bool:
        return len(self) < 2 * self._workers + _FEW_TASKS

    def submit(self, task: Task) -> None:
        future = self._threads.submit(isolation.perform, task, self._job, self._timeout_s)
        self._in_flight[future] = task
        future.add_done_callback(self._finished.put)

    def next_outcome(self, wait_s: float) -> tuple[Any, Any] | None:
        with suppress(queue.Empty):
            future = self._finished.get(timeout=wait_s)
            return self._in_flight.pop(future), future.result()
        return None


@contextmanager
def connect(*, tasks: int, workers: int | None, scheduler: str | None, timeout_s: float) -> Iterator[_Executor]:
    """Start the local workers for so many tasks, or connect to the scheduler."""
    job = f"{os.getpid()}-{secrets.token_hex(8)}"
    executor: _Executor
    with ExitStack() as stack:
        stack.callback(isolation.dismiss, job)
        if scheduler is None:
            workers = 1 if tasks <= 1 else min(workers or cluster.cores(), tasks)
            isolation.children_of(job).prepare(workers)
            if tasks <= _FEW_TASKS or cluster.needs_encryption():
                executor = _Children(stack.enter_context(ThreadPoolExecutor(workers)), workers, job, timeout_s)
            else:
                executor = cluster.Cluster(cluster.local_client(stack, workers), job, timeout_s)
        else:
            executor = cluster.Cluster(cluster.remote_client(stack, scheduler, job), job, timeout_s, may_grow=True)
        stack.callback(isolation.dismiss, job)  # first of all on the way out: a worker waits for its child
        yield executor


def fits_in_process(location: str, workers: int | None, scheduler: str | None, *, is_small: bool) -> bool:
    """Whether a job on a catalogue had better run in this process: no other can see one that is held in memory."""
    return location.startswith("memory://") or (is_small and not workers and not scheduler)


class Pool(ExitStack):
    """Workers for about so many ``tasks``: ``workers`` local ones, or those of the Dask cluster at ``scheduler``.

    They start with the first task and stop when the ``with`` block ends. ``in_process`` does without them.
    """

    def __init__(
        self,
        *,
        tasks: int,
        workers: int | None = None,
        scheduler: str | None = None,
        timeout_s: float = 1800,
        in_process: bool = False,
    ) -> None:
        super().__init__()
        self._connect = lambda: connect(tasks=tasks, workers=workers, scheduler=scheduler, timeout_s=timeout_s)
        self._executor: _Executor | None = InProcess() if in_process else None
        self._is_remote = scheduler is not None

    def _started(self) -> _Executor:
        if self._executor is None:
            self._executor = self.enter_context(self._connect())
        return self._executor

    def submit(self, task: Task) -> None:
        """Add a task to the :meth:`as_finished` that is under way."""
        self._started().submit(task)

    def as_finished(
        self, tasks: Iterable[T], *, while_waiting: Callable[[], None] = lambda: None
    ) -> Iterator[tuple[T, Any]]:
        """Each task with its result, or with the :class:`InputError` that says why it has none.

        Any other error is raised, since every task would meet it. ``tasks`` is read only as there is room.
        ``while_waiting`` is called after each second without an outcome.
        """
        waiting = iter(tasks)
        upcoming = next(waiting, None)
        while upcoming or self._executor:
            executor = self._started()
            while upcoming and executor.has_room:
                executor.submit(upcoming)
                upcoming = next(waiting, None)
            if finished := executor.next_outcome(wait_s=1):
                if isinstance(error := finished[1], CoverdexError) and not isinstance(error, InputError):
                    raise type(error)(f"a worker reports: {error}") if self._is_remote else error
                yield finished
            else:
                while_waiting()

    def in_order(self, tasks: Iterable[T]) -> Iterator[tuple[T, Any]]:
        """As :meth:`as_finished`, in the order of the tasks."""
        submitted, outcomes = deque[T](), dict[int, Any]()

        def noted() -> Iterator[T]:
            for task in tasks:
                submitted.append(task)
                yield task

        for task, outcome in self.as_finished(noted()):
            outcomes[id(task)] = outcome
            while submitted and id(submitted[0]) in outcomes:
                first = submitted.popleft()
                yield first, outcomes.pop(id(first))

    def results(self, tasks: Iterable[T]) -> Iterator[tuple[T, Any]]:
        """As :meth:`in_order`, for a job that cannot go past a failed task."""
        for task, outcome in self.in_order(tasks):
            if isinstance(outcome, InputError):
                raise CoverdexError(f"{outcome}; the same command resumes the job")
            yield task, outcome
