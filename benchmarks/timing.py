"""Timing whole commands, as a user waits for them."""

import compileall
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import psutil

ROOT = Path(__file__).parents[1]
COVERDEX = [sys.executable, "-m", "coverdex"]
_WATCH_S = 0.25


@dataclass(frozen=True)
class Run:
    seconds: float
    largest_gb: float  # the most resident memory of any one process
    together_gb: float
    printed: str
    said: str  # on standard error


def median_s(action: Callable[[], object], runs: int) -> float:
    times_s = []
    for _ in range(runs + 1):  # the first run warms the caches
        started_s = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - started_s)
    return float(np.median(times_s[1:]))


@cache
def _compile(tree: Path) -> None:
    """As an installer does. With PYTHONDONTWRITEBYTECODE set, each command would compile its source again."""
    for package in ("coverdex", "descriptors", "segmenters", "indexer"):
        compileall.compile_dir(tree / package, quiet=1)


def coverdex(*arguments: object, tree: Path = ROOT, environment: Mapping[str, str] | None = None) -> Run:
    """Run the command line of a source ``tree``. Memory is sampled, so a brief peak can escape."""
    _compile(tree)
    command, ended, samples = [*COVERDEX, *map(str, arguments)], threading.Event(), [[0]]

    def watch() -> None:
        while not ended.wait(_WATCH_S):
            with suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                samples.append([one.memory_info().rss for one in (parent, *parent.children(recursive=True))])

    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started_s = time.perf_counter()
        process = subprocess.Popen(command, cwd=tree, env=environment, stdout=out, stderr=err)
        threading.Thread(target=watch, daemon=True).start()
        status, seconds = process.wait(), time.perf_counter() - started_s
        ended.set()
        out.seek(0)
        err.seek(0)
        printed, said = out.read(), err.read()
    if status:
        raise SystemExit(f"coverdex {arguments[0]} failed: {said}")
    return Run(seconds, max(map(max, samples)) / 1e9, max(map(sum, samples)) / 1e9, printed, said)


def typical(runs: int, *arguments: object) -> Run:
    """The run of median length."""
    return sorted((coverdex(*arguments) for _ in range(runs)), key=lambda run: run.seconds)[runs // 2]
