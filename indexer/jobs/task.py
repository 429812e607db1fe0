"""What a job hands to a worker."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from descriptors.errors import CoverdexError, InputError

ONE_THREAD = "COVERDEX_ONE_THREAD"
"""Set in a worker's child process, which has one core to itself."""
THREADS = 1 if os.environ.get(ONE_THREAD) else min(os.cpu_count() or 1, 4)
download_listeners: list[Callable[[], None]] = []
"""Each is called whenever more of a download has arrived."""


class Task(Protocol):
    """Pickled on its way to a child process, as its outcome is on the way back."""

    @property
    def name(self) -> str:
        """The input, as an error message names it."""

    def perform(self) -> Any:
        """Runs in the child. The result is not None."""


def outcome_of(task: Task) -> Any:
    """The task's result, or the :class:`CoverdexError` that says why it has none."""
    try:
        return task.perform()
    except CoverdexError as error:
        return error
    except Exception as error:  # one strange file must not end a job of a million
        return InputError(f"{task.name}: analysis failed ({type(error).__name__}: {error})")


class Downloading:
    """Sent by a child when more of its file has arrived. The parent then starts the task's time limit anew."""


@cache
def code_signature() -> str:
    """A digest of this installation's source and weights. Client and workers must agree on it."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("descriptors", "segmenters", "indexer"):
        for path in sorted((root / package).rglob("*"), key=Path.as_posix):
            if path.suffix in (".py", ".json"):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
            elif path.suffix in (".onnx", ".npy", ".npz"):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
