"""FFmpeg runs in child processes, so that no file can crash, hang or swell the service."""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeVar

from coverdex.web.playback import readings
from descriptors.errors import CoverdexError
from indexer.jobs.isolation import ProcessPool

T = TypeVar("T")


@dataclass(frozen=True)
class Decoder:
    """``memory_bytes`` bounds a whole child. Each child works inside the context ``turn``."""

    children: ProcessPool
    timeout_s: float
    memory_bytes: int
    turn: AbstractContextManager[Any] = field(default_factory=nullcontext)

    def __post_init__(self) -> None:
        weakref.finalize(self, self.children.dismiss)

    def run(self, action: Callable[..., T], path: str, name: str, *arguments: Any, timeout_s: float = 0) -> T:
        """One of :mod:`coverdex.web.playback.readings` on the file at ``path``, which messages call ``name``."""
        reading = readings.Reading(action, path, name, arguments)
        with self.turn:
            outcome = self.children.perform(reading, timeout_s or self.timeout_s, self.memory_bytes)
        if isinstance(outcome, CoverdexError):
            raise outcome
        return outcome

    def upload(self, action: Callable[..., T], file: IO[bytes], name: str, *arguments: Any, timeout_s: float = 0) -> T:
        """As :meth:`run`, on an open file."""
        with tempfile.TemporaryDirectory(prefix="coverdex-") as folder:
            path = Path(folder, "upload")
            with path.open("wb") as copy:
                file.seek(0)
                shutil.copyfileobj(file, copy)
            return self.run(action, str(path), name, *arguments, timeout_s=timeout_s)
