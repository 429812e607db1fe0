"""Derived files that a reader needs and the catalogue lacks. A reader changes no catalogue, so they go here.

The folder is ``catalogs`` in ``$COVERDEX_CACHE``, or else in the user's cache. Deleting it loses only time.
"""

import hashlib
import json
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from descriptors import windows
from descriptors.frames import Array
from indexer.jobs.task import THREADS
from indexer.store import parquet, tables
from indexer.store.folder import Folder, StoredFile
from indexer.store.manifest import Part, shipped_models

log = logging.getLogger("coverdex")

Files = dict[str, StoredFile]
Embedder = Callable[[Iterable[Array]], Iterable[Array]]
"""From pitch sequences to their packed window vectors, in order."""


def embed_in_threads(sequences: Iterable[Array]) -> Iterator[Array]:
    with ThreadPoolExecutor(THREADS) as pool:
        yield from pool.map(windows.track_windows, sequences)


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]


class Cache:
    """Of one catalogue. Threads and processes may share it: one makes a file, and the others wait for it."""

    def __init__(self, catalog: Folder) -> None:
        self._catalog, self._verified = catalog, set[StoredFile]()

    @cached_property
    def _path(self) -> Path:
        from platformdirs import user_cache_dir

        root = os.environ.get("COVERDEX_CACHE") or user_cache_dir("coverdex", appauthor=False)
        return Path(root, "catalogs", _digest(self._catalog.url))

    @cached_property
    def reader(self) -> parquet.Reader:
        """Where the user's cache cannot be written, as in a read-only container, the files last for this process."""
        with suppress(OSError):
            self._path.mkdir(0o700, parents=True, exist_ok=True)
        if not os.access(self._path, os.W_OK):
            self._temporary = tempfile.TemporaryDirectory(prefix="coverdex-", ignore_cleanup_errors=True)
            self._path = Path(self._temporary.name)
        return parquet.Reader(Folder(self._path))

    def _is_sound(self, file: StoredFile) -> bool:
        if file not in self._verified and not self.reader.folder.fault(file):
            self._verified.add(file)
        return file in self._verified and (self._path / file.name).exists()

    def files(self, name: str, sources: object, write: Callable[[Folder], Files]) -> Files:
        """The files kept under ``name``. ``write`` makes them anew if they are damaged or have other ``sources``."""
        from filelock import FileLock

        folder, version = self.reader.folder, _digest((sources, shipped_models()))
        record, kept = self._path / f"{name}.json", Files()
        with FileLock(record.with_suffix(".lock")):
            with suppress(OSError, ValueError):
                kept_version, listed = json.loads(record.read_bytes())
                kept = {key: StoredFile(**file) for key, file in listed.items()}
                if kept_version == version and all(map(self._is_sound, kept.values())):
                    return kept
            fresh = write(folder)
            folder.swap(record.name, folder.version(record.name), json.dumps([version, fresh], default=vars).encode())
            for file in kept.values():
                folder.delete(file.name)
            return fresh

    def windows(self, reader: parquet.Reader, part: Part, embed: Embedder = embed_in_threads) -> StoredFile:
        """A ``windows`` file for a part that has none, made from its sequences."""
        source = part.files["sequences"]

        def write(folder: Folder) -> Files:
            log.info("%s: making window vectors for %d track(s)", self._catalog.name, part.stored)
            stored = (value for group in reader.groups(source) for value in group["activations"].to_pylist())
            table = tables.windows_table(reader.columns(source, "track_id"), embed(map(tables.sequence, stored)))
            return {"windows": parquet.write(folder, "windows", [table])}

        return self.files(f"part-{part.first_serial}", source.sha256, write)["windows"]

    def clear(self) -> None:
        shutil.rmtree(self._path, ignore_errors=True)
