"""Running tasks on dask.distributed: a cluster of our own inside this process, or an existing one."""

import logging
import os
import pickle
import queue
import secrets
import time
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from descriptors.inputs.errors import CoverdexError
from indexer.jobs import isolation
from indexer.jobs.task import Task, code_signature

log = logging.getLogger("coverdex")

_LOST_WORKERS, _FEW_TASKS = 3, 8
# An adaptive cluster asks for a thread for every 5 s of work that its scheduler can see, so a scheduler that is
# not ours is shown a backlog: enough, at half a second a task, to ask for three times the threads that it has.
_BACKLOG_TASKS, _BACKLOG_TASKS_A_THREAD, _BACKLOG_BYTES = 512, 32, 128 << 20
_QUIET = {  # a local cluster lives inside the client, where its monitors would only take time from the analysis
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


class Cluster:
    """A bounded window of tasks in flight."""

    def __init__(self, client: Any, job: str, timeout_s: float, *, may_grow: bool = False) -> None:
        self._client, self._job, self._timeout_s, self._may_grow = client, job, timeout_s, may_grow
        self._flying: dict[Any, tuple[Task, int, int]] = {}  # with its attempt and its size
        self._flying_bytes = 0
        self._finished = queue.SimpleQueue[Any]()
        self._threads, self._counted_s = -1, -float("inf")

    def __len__(self) -> int:
        return len(self._flying)

    @property
    def has_room(self) -> bool:
        if time.monotonic() - self._counted_s > 10:  # workers come and go
            with _scheduler_errors():
                threads = sum(self._client.nthreads().values())
            if not threads and self._threads:
                log.warning("the cluster has no workers; waiting for one")
            self._threads, self._counted_s = threads, time.monotonic()
        if self._may_grow and self._flying_bytes < _BACKLOG_BYTES:
            return len(self) < _BACKLOG_TASKS + _BACKLOG_TASKS_A_THREAD * self._threads
        return len(self) < 2 * self._threads + 2

    def _start(self, task: Task) -> Any:
        key = f"coverdex-{secrets.token_hex(8)}"
        with _scheduler_errors():
            return self._client.submit(isolation.run, task, self._job, code_signature(), self._timeout_s, key=key)

    def submit(self, task: Task, attempt: int = 1) -> None:
        future = self._start(task)
        size = len(pickle.dumps(task)) if self._may_grow else 0
        self._flying[future] = task, attempt, size
        self._flying_bytes += size
        future.add_done_callback(self._finished.put)

    def next_outcome(self, wait_s: float) -> tuple[Any, Any] | None:
        from distributed import KilledWorker

        try:
            future = self._finished.get(timeout=wait_s)
        except queue.Empty:
            return None
        task, attempt, size = self._flying.pop(future)
        self._flying_bytes -= size
        with _scheduler_errors():
            try:
                return task, future.result()
            except KilledWorker:
                if attempt == _LOST_WORKERS:
                    return task, task.failed(f"{task.name}: every worker that took this file was lost")
            finally:
                future.release()
        self.submit(task, attempt + 1)
        return None

    def in_order(self, tasks: Iterable[Task]) -> Iterator[tuple[Any, Any]]:
        """Each task with its outcome, in the order given, whatever the order in which they finish."""
        waiting, submitted, outcomes = iter(tasks), deque[Task](), dict[int, Any]()
        upcoming = next(waiting, None)
        while upcoming or submitted:
            while upcoming and self.has_room:
                self.submit(upcoming)
                submitted.append(upcoming)
                upcoming = next(waiting, None)
            if finished := self.next_outcome(wait_s=1):
                outcomes[id(finished[0])] = finished[1]
            while submitted and id(submitted[0]) in outcomes:
                task = submitted.popleft()
                yield task, outcomes.pop(id(task))


class _Threads(Cluster):
    """The same children without Dask, for a job that is done before a cluster would have started."""

    def __init__(self, pool: ThreadPoolExecutor, job: str, timeout_s: float, threads: int) -> None:
        super().__init__(pool, job, timeout_s)
        self._threads = threads

    @property
    def has_room(self) -> bool:
        return len(self) < 2 * self._threads + _FEW_TASKS

    def _start(self, task: Task) -> Any:
        return self._client.submit(isolation.perform, task, self._job, self._timeout_s)

    def next_outcome(self, wait_s: float) -> tuple[Any, Any] | None:
        with suppress(queue.Empty):
            future = self._finished.get(timeout=wait_s)
            return self._flying.pop(future)[0], future.result()
        return None


def is_needless(location: str, workers: int | None, scheduler: str | None, *, is_small: bool) -> bool:
    """Whether a job on a catalogue had better run in this process: no other can see one that is held in memory."""
    return location.startswith("memory://") or (is_small and not workers and not scheduler)


def _refusal(who: str) -> CoverdexError:
    return CoverdexError(
        f"refusing {who}: its Coverdex code or models differ from this client's; install the same build"
    )


@contextmanager
def _scheduler_errors() -> Iterator[None]:
    try:
        yield
    except (isolation.ForeignWorkerError, ImportError) as error:
        raise _refusal("a worker or the scheduler") from error
    except CoverdexError:
        raise
    except Exception as error:  # Dask reports a lost scheduler in many ways
        detail = str(error).strip().split("\n")[0] or type(error).__name__
        raise CoverdexError(f"the Dask cluster failed ({detail}); the same command resumes the job") from error


def default_workers() -> int:
    from dask.system import CPU_COUNT  # heeds affinity and a container's quota

    return int(CPU_COUNT)


def _needs_encryption() -> bool:
    """A local cluster has plain HTTP ports on loopback, which serve nothing. Threads open no port at all."""
    import dask

    return bool(dask.config.get("distributed.comm.require-encryption", False))


def _local_client(stack: ExitStack, workers: int) -> Any:
    """Workers are threads here, since each has its own child process to do the work.

    They talk through queues, which cost less than sockets and which no other process can reach.
    """
    import dask
    from distributed import Client, LocalCluster
    from distributed.comm.inproc import global_manager

    # Dask would name the queues after the machine's outward address, and warn where there is no network.
    global_manager._ip = getattr(global_manager, "_ip", None) or "127.0.0.1"
    stack.enter_context(dask.config.set(_QUIET))
    local = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="inproc://",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(Client(stack.enter_context(local), set_as_default=False))


def _remote_client(stack: ExitStack, address: str, job: str) -> Any:
    from distributed import Client, __version__
    from distributed.versions import VersionMismatchWarning

    class TidyClient(Client):
        def start(self, **options: Any) -> None:
            try:
                super().start(**options)
            except Exception:  # Dask closes only after some errors; after others, it would stall the exit
                self.close()
                raise

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # a table, which _check_versions puts in a line
            client = stack.enter_context(TidyClient(address, set_as_default=False))
    except (OSError, ValueError, RuntimeError) as error:
        raise CoverdexError(f"{address}: cannot reach a Dask scheduler there ({error})") from error
    except Exception as error:  # the handshake itself differs between versions
        detail = f"{type(error).__name__}: {error}".split("\n")[0]
        raise CoverdexError(
            f"{address}: the scheduler and this client do not understand each other ({detail}); "
            f"install the same version of Dask on both: this client has {__version__}"
        ) from error

    def send_home() -> None:
        with suppress(Exception):  # the scheduler may be what went wrong
            if client.status == "running":
                client.run(isolation.dismiss, job, on_error="ignore")

    stack.callback(send_home)
    with _scheduler_errors():
        _check_versions(client.get_versions())
        for worker, signature in client.run(_signature, on_error="return").items():
            if signature != code_signature() and not isinstance(signature, OSError):  # a lost worker is not foreign
                raise _refusal(f"worker {worker}")
    return client


def _check_versions(versions: dict[str, Any]) -> None:
    """Dask's messages change from release to release. Other packages may well differ and still work."""
    ours, remarks = versions["client"]["packages"], dict[str, str]()
    nodes = {"the scheduler": versions["scheduler"]} | {f"worker {at}": one for at, one in versions["workers"].items()}
    for who, node in nodes.items():
        for package, version in node.get("packages", {}).items():
            if version and ours.get(package) and version != ours[package]:
                difference = f"{who} has version {version} of {package}, and this client {ours[package]}"
                if package in ("dask", "distributed"):
                    raise CoverdexError(f"refusing the cluster: {difference}; install the same version everywhere")
                remarks.setdefault(package, difference)
    for difference in remarks.values():
        log.warning("%s", difference)


def _signature() -> str:
    return code_signature()


@contextmanager
def connect(scheduler: str | None, workers: int, timeout_s: float, *, tasks: int | None = None) -> Iterator[Cluster]:
    """``tasks`` says how many there will be, if that is known."""
    job = f"{os.getpid()}-{secrets.token_hex(8)}"
    with ExitStack() as stack:
        stack.callback(isolation.dismiss, job)
        if scheduler is None:
            isolation.crew_of(job).prepare(workers)
        if scheduler is not None:
            pool = Cluster(_remote_client(stack, scheduler, job), job, timeout_s, may_grow=True)
        elif (tasks is not None and tasks <= _FEW_TASKS) or _needs_encryption():
            pool = _Threads(stack.enter_context(ThreadPoolExecutor(workers)), job, timeout_s, workers)
        else:
            pool = Cluster(_local_client(stack, workers), job, timeout_s)
        stack.callback(isolation.dismiss, job)  # first of all on the way out: a worker waits for its child
        yield pool
