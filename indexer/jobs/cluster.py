"""Running tasks on dask.distributed: a cluster of our own inside this process, or an existing one."""

import logging
import pickle
import queue
import secrets
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from descriptors.errors import CoverdexError, InputError
from indexer.jobs import isolation
from indexer.jobs.task import Task, code_signature

log = logging.getLogger("coverdex")

_LOST_WORKERS = 3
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


home: tuple[str, Any, str] | None = None
"""In the child process of a scheduler's worker: the scheduler's address, the settings of TLS, and the worker's."""


@dataclass(frozen=True)
class _AtHome:
    name: str
    task: Task
    home: tuple[str, Any, str]

    def perform(self) -> Any:
        global home
        home = self.home
        return self.task.perform()


def _run_at_home(task: Task, *arguments: Any) -> Any:
    from distributed import Security, get_worker

    worker, security = get_worker(), None
    if worker.scheduler.address.startswith("tls:"):  # the child is a client, with its worker's certificate
        own: Any = worker.security
        security = Security(
            tls_ca_file=own.tls_ca_file, tls_client_cert=own.tls_worker_cert, tls_client_key=own.tls_worker_key
        )
    return isolation.run(_AtHome(task.name, task, (worker.scheduler.address, security, worker.address)), *arguments)


class Cluster:
    """A bounded window of tasks in flight."""

    def __init__(self, client: Any, job: str, timeout_s: float, *, may_grow: bool = False) -> None:
        self._client, self._job, self._timeout_s, self._may_grow = client, job, timeout_s, may_grow
        self._in_flight: dict[Any, tuple[Task, int, int]] = {}  # with its attempt and its size
        self._in_flight_bytes = 0
        self._finished = queue.SimpleQueue[Any]()
        self._threads, self._counted_s = -1, -float("inf")

    def __len__(self) -> int:
        return len(self._in_flight)

    @property
    def has_room(self) -> bool:
        if time.monotonic() - self._counted_s > 10:  # workers come and go
            with scheduler_errors():
                threads = sum(self._client.nthreads().values())
            if not threads and self._threads:
                log.warning("the cluster has no workers; waiting for one")
            self._threads, self._counted_s = threads, time.monotonic()
        if self._may_grow and self._in_flight_bytes < _BACKLOG_BYTES:
            return len(self) < _BACKLOG_TASKS + _BACKLOG_TASKS_A_THREAD * self._threads
        return len(self) < 2 * self._threads + 2

    def submit(self, task: Task, attempt: int = 1) -> None:
        key = f"coverdex-{secrets.token_hex(8)}"
        with scheduler_errors():
            function = _run_at_home if self._may_grow else isolation.run
            future = self._client.submit(function, task, self._job, code_signature(), self._timeout_s, key=key)
        size = len(pickle.dumps(task)) if self._may_grow else 0
        self._in_flight[future] = task, attempt, size
        self._in_flight_bytes += size
        future.add_done_callback(self._finished.put)

    def next_outcome(self, wait_s: float) -> tuple[Any, Any] | None:
        from distributed import KilledWorker

        try:
            future = self._finished.get(timeout=wait_s)
        except queue.Empty:
            return None
        task, attempt, size = self._in_flight.pop(future)
        self._in_flight_bytes -= size
        with scheduler_errors():
            try:
                return task, future.result()
            except KilledWorker:
                if attempt == _LOST_WORKERS:
                    return task, InputError(f"{task.name}: every worker that took this file was lost")
            finally:
                future.release()
        self.submit(task, attempt + 1)
        return None


def refusal(who: str) -> CoverdexError:
    return CoverdexError(
        f"refusing {who}: its Coverdex code or models differ from this client's; install the same build"
    )


@contextmanager
def scheduler_errors() -> Iterator[None]:
    try:
        yield
    except (isolation.ForeignWorkerError, ImportError) as error:
        raise refusal("a worker or the scheduler") from error
    except CoverdexError:
        raise
    except Exception as error:  # Dask reports a lost scheduler in many ways
        detail = str(error).strip().split("\n")[0] or type(error).__name__
        raise CoverdexError(f"the Dask cluster failed ({detail}); the same command resumes the job") from error


def cores() -> int:
    from dask.system import CPU_COUNT  # heeds affinity and a container's quota

    return int(CPU_COUNT)


def needs_encryption() -> bool:
    """A local cluster has plain HTTP ports on loopback, which serve nothing. Threads open no port at all."""
    import dask

    return bool(dask.config.get("distributed.comm.require-encryption", False))


def local_client(stack: ExitStack, workers: int) -> Any:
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


def connected(stack: ExitStack, address: str, security: Any = None, *, checks: bool = True) -> Any:
    """A client of a scheduler. It ``checks`` that the cluster has this build."""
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
            client = stack.enter_context(TidyClient(address, security=security, set_as_default=False))
    except (OSError, ValueError, RuntimeError) as error:
        raise CoverdexError(f"{address}: cannot reach a Dask scheduler there ({error})") from error
    except Exception as error:  # the handshake itself differs between versions
        detail = f"{type(error).__name__}: {error}".split("\n")[0]
        raise CoverdexError(
            f"{address}: the scheduler and this client do not understand each other ({detail}); "
            f"install the same version of Dask on both: this client has {__version__}"
        ) from error
    if checks:
        with scheduler_errors():
            _check_versions(client.get_versions())
            for worker, signature in client.run(_signature, on_error="return").items():
                if signature != code_signature() and not isinstance(signature, OSError):  # a lost one is not foreign
                    raise refusal(f"worker {worker}")
    return client


def remote_client(stack: ExitStack, address: str, job: str) -> Any:
    client = connected(stack, address)

    def stop_children() -> None:
        with suppress(Exception):  # the scheduler may be what went wrong
            if client.status == "running":
                client.run(isolation.dismiss, job, on_error="ignore")

    stack.callback(stop_children)
    return client


def _check_versions(versions: dict[str, Any]) -> None:
    """Dask's messages change from release to release. Other packages may well differ and still work."""
    ours, remarks = versions["client"]["packages"], dict[str, str]()
    nodes = {"the scheduler": versions["scheduler"]} | {
        f"worker {address}": node for address, node in versions["workers"].items()
    }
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
