"""Real ``dask scheduler`` and ``dask worker`` processes on loopback. Each ends with the stack that it is given."""

import sys
from contextlib import ExitStack
from typing import Any

from distributed import Client

from tests.harness import free_port, is_listening, running, until

DASK = (sys.executable, "-P", "-m", "dask")
LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
_PLAIN = ("--nthreads", 1, "--no-nanny")


def start_scheduler(stack: ExitStack) -> str:
    port = free_port()
    stack.enter_context(running(*DASK, "scheduler", "--port", port, *LOOPBACK))
    until(lambda: is_listening(port))
    return f"tcp://127.0.0.1:{port}"


def start_workers(stack: ExitStack, scheduler: str, count: int, *flags: object, **options: Any) -> list[Any]:
    command = (*DASK, "worker", scheduler, *(flags or _PLAIN), *LOOPBACK)
    workers = [stack.enter_context(running(*command, **options)) for _ in range(count)]
    with Client(scheduler, set_as_default=False) as client:
        client.wait_for_workers(count, timeout=90)
    return workers
