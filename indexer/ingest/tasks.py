"""What a worker is asked to do with one file, and what it answers. Audio stays on the worker."""

import hashlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from indexer.settings import Settings
from indexer.store.records import Analysis, Entry, SourceFile


@dataclass(frozen=True)
class Task:
    file: SourceFile
    settings: Settings | None  # None asks only for the file's id


@dataclass(frozen=True, eq=False)
class Outcome:
    """An ``error``, or a ``track_id`` and (unless only that was asked for) the entry and its analysis."""

    error: str | None = None
    track_id: str = ""
    analysed: tuple[Entry, Analysis] | None = None
    warnings: tuple[str, ...] = ()


@cache
def code_signature() -> str:
    """A digest of this installation's source and weights. Client and workers must agree on it."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in ("descriptors", "segmenters", "indexer"):
        for path in sorted((root / package).rglob("*"), key=Path.as_posix):
            if path.suffix in (".py", ".onnx", ".json", ".npy"):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
