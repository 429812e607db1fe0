"""Mapping tasks over workers: the one way in which ingest, backfill, merge, groups and batch queries spread work."""

import os
import queue
import secrets
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from descriptors.errors import CoverdexError, InputError, UsageError
from indexer.jobs import cluster, isolation
from indexer.jobs.task import Task, outcome_of
from indexer.results import Progress

T = TypeVar("T", bound=Task)

_FEW_TASKS = 8  # are done before a local cluster would have started


@dataclass(frozen=True)
class Workers:
    """Where a job's tasks run: in ``count`` local processes, or on the Dask cluster at ``scheduler``."""

    count: int | None = None  # by default, one for each core
    scheduler: str | None = None
    progress: Callable[[Progress], None] | None = None
    timeout_s: float = 1800  # for one task

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise UsageError("workers must be positive")
        if self.count and self.scheduler:
            raise UsageError("workers is for the local cluster; a scheduler brings its own")
        if self.timeout_s <= 0:
            raise UsageError("the timeout must be positive")

    def report(self, done: int, total: int) -> None:
        if self.progress:
            self.progress(Progress(done=done, total=total))

    @property
    def is_default(self) -> bool:
        return not self.count and not self.scheduler

    def fits_in_process(self, catalog: str, *, is_small: bool) -> bool:
        """Whether a job had better run in this process. No other can see a catalogue that is held in memory."""
        return catalog.startswith("memory://") or (is_small and self.is_default)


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
def connect(*, tasks: int, workers: Workers) -> Iterator[_Executor]:
    """Start the local workers for so many tasks, or connect to the scheduler."""
    job, timeout_s = f"{os.getpid()}-{secrets.token_hex(8)}", workers.timeout_s
    executor: _Executor
    with ExitStack() as stack:
        stack.callback(isolation.dismiss, job)
        if workers.scheduler is None:
            count = 1 if tasks <= 1 else min(workers.count or cluster.cores(), tasks)
            isolation.children_of(job).prepare(count)
            if tasks <= _FEW_TASKS or cluster.needs_encryption():
                executor = _Children(stack.enter_context(ThreadPoolExecutor(count)), count, job, timeout_s)
            else:
                executor = cluster.Cluster(cluster.local_client(stack, count), job, timeout_s)
        else:
            client = cluster.remote_client(stack, workers.scheduler, job)
            executor = cluster.Cluster(client, job, timeout_s, may_grow=True)
        stack.callback(isolation.dismiss, job)  # again, to run before the cluster closes: a worker waits for its child
        yield executor


class Pool(ExitStack):
    """Workers for about so many ``tasks``. They start with the first task and stop when the ``with`` block ends.

    With ``in_process``, the caller's thread performs the tasks instead.
    """

    def __init__(self, workers: Workers, *, tasks: int, in_process: bool = False) -> None:
        super().__init__()
        self._workers, self._tasks = workers, tasks
        self._executor: _Executor | None = InProcess() if in_process else None

    def _started(self) -> _Executor:
        if self._executor is None:
            self._executor = self.enter_context(connect(tasks=self._tasks, workers=self._workers))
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
                    raise type(error)(f"a worker reports: {error}") if self._workers.scheduler else error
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
