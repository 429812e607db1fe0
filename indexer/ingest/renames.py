"""Indexed paths that now hold other audio.

What was there may have been renamed, so such a path is entered only after all of a run's files are identified.
Meanwhile the catalogue keeps the old size and stamp for it, and so a run that is killed looks at it again.
"""

import os
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from indexer.ingest.presence import looks_alike
from indexer.inputs.files import SourceFile, local_file, with_inode
from indexer.inputs.midi import SUFFIXES as SCORES
from indexer.inputs.names import names_in
from indexer.inputs.references import AUDIO_SUFFIXES
from indexer.inputs.urls import is_url
from indexer.inputs.walk import is_audio_name, walk
from indexer.store.records import Entry
from indexer.store.tables import path_bytes

_SCHEMA = """
    create table vacated (path blob, serial integer, primary key (path, serial));
    create table arrived (path blob, serial integer, primary key (path, serial));
    create table unread (size integer, stamp text, path blob, primary key (size, stamp, path));
"""


class PendingRenames:
    """In tables beside the file index, since a whole collection may have been converted in place."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        db.executescript(_SCHEMA)

    def _has(self, table: str, path: str, serial: int) -> bool:
        query = f"select 1 from {table} where path = ? and serial = ?"
        return bool(self._db.execute(query, (path_bytes(path), serial)).fetchone())

    def note_vacated(self, path: str, serials: Iterable[int]) -> None:
        self._db.executemany("replace into vacated values (?, ?)", ((path_bytes(path), serial) for serial in serials))

    def is_vacated(self, path: str, serial: int) -> bool:
        """Whether the path is known to hold the track no longer."""
        return self._has("vacated", path, serial)

    def vacated_serials(self) -> Iterator[int]:
        return (serial for (serial,) in self._db.execute("select distinct serial from vacated"))

    def note_arrival(self, path: str, serial: int) -> None:
        self._db.execute("replace into arrived values (?, ?)", (path_bytes(path), serial))

    def has_arrived(self, path: str, serial: int) -> bool:
        return self._has("arrived", path, serial)

    def note_unread(self, file: SourceFile) -> None:
        self._db.execute("replace into unread values (?, ?, ?)", (file.size, file.stamp, path_bytes(file.path)))

    def may_be_unread(self, file: SourceFile) -> bool:
        """Whether a file that could not be read may be this one, renamed."""
        query = "select 1 from unread where size = ? and stamp = ? and path != ?"
        return bool(self._db.execute(query, (file.size, file.stamp, path_bytes(file.path))).fetchone())


def likely_places(entries: Iterable[Entry], is_seen: Callable[[str], bool]) -> Iterator[SourceFile]:
    """The files not yet seen where a renaming may have put these tracks: at one another's paths, or beside them."""
    by_folder = dict[Path, dict[int, list[SourceFile]]]()
    for file in (file for entry in entries for file in entry.files if not file.sheet):
        if not is_url(file.path):
            by_folder.setdefault(Path(file.path).parent, {}).setdefault(file.size, []).append(file)
        if not is_seen(file.path) and not os.path.isdir(file.path):  # noqa: PTH112 (it never raises)
            yield from (with_inode(found) for found in walk(file.path) if isinstance(found, SourceFile))
    for folder, by_size in by_folder.items():
        for path in (str(folder / name) for names in names_in(folder).values() for name in names):
            now = local_file(path) if is_audio_name(path, AUDIO_SUFFIXES + SCORES) and not is_seen(path) else None
            if now and any(looks_alike(now, file) for file in by_size.get(now.size, ())):
                yield now
