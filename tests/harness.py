"""Running Coverdex and its neighbours as processes, on loopback."""

import importlib.util
import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from http.server import ThreadingHTTPServer
from itertools import count
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[1]
COVERDEX = [sys.executable, "-m", "coverdex"]


def optional(available, what):
    """Skip without an optional tool, except in CI."""
    if not available:
        (pytest.fail if os.environ.get("COVERDEX_REQUIRE_ALL") else pytest.skip)(f"needs {what}")


def need_torch():
    if os.environ.get("COVERDEX_WITHOUT_TORCH"):
        pytest.skip("this environment is meant to have no PyTorch")
    optional(importlib.util.find_spec("torch"), "the extra [train]")


def until(condition, timeout_s=90):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.02)
    return result


_ports = count(20_000 + 500 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 24))


def free_port():
    """Never the same twice, and below the kernel's own range, so that it is still free when a server binds it."""
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", next(_ports))) as listener:
            return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def kill_tree(pid):
    with suppress(psutil.NoSuchProcess):
        for process in (psutil.Process(pid), *psutil.Process(pid).children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                process.kill()


@contextmanager
def running(*command, **options):
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL} | options
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            kill_tree(process.pid)


@contextmanager
def serving(handler, tls=None):
    """An HTTP server with its ``url``; HTTPS with an SSL context."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}
