"""Which file belongs to which track, and which files are still to do.

The look-up tables live in a temporary SQLite file, so the client's memory does not grow with the corpus.
"""

import re
import sqlite3
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from indexer.ingest.walk import exists
from indexer.store.records import Analysis, Entry, SourceFile
from indexer.store.tables import path_bytes
from indexer.store.writer import Writer

_SCHEMA = """
    create table files (path blob primary key, size integer, stamp text, name blob, serial integer, track_id text);
    create index by_size on files (size);
    create index by_name on files (name);
    create index by_track on files (track_id);
    create table todo (path blob unique, size integer, stamp text, unchanged integer);
"""


def path_words(path: str) -> list[str]:
    """A path's components as a person compares them: whatever the slashes, case and Unicode form."""
    return [word for word in re.split(r"[/\\]", unicodedata.normalize("NFC", path).casefold()) if word.strip(".")]


def _text(path: bytes) -> str:
    return path.decode("utf-8", "surrogateescape")


class Ledger:
    """Every change to a track's files goes through here, and on to the writer."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self.counts = Counter[str]()
        self._db = sqlite3.connect("")
        self._db.executescript(_SCHEMA)
        for part in writer.snapshot.manifest.parts:
            for serial, entry in writer.snapshot.entries(part).items():
                self._note(serial, entry)

    def close(self) -> None:
        self._db.close()

    def _note(self, serial: int, entry: Entry) -> None:
        self._db.executemany(
            "replace into files values (?, ?, ?, ?, ?, ?)",
            [
                (
                    path_bytes(file.path),
                    file.size,
                    file.stamp,
                    path_bytes(path_words(file.path)[-1]),
                    serial,
                    entry.track_id,
                )
                for file in entry.files
            ],
        )

    def _one(self, query: str, *values: object) -> int | None:
        row = self._db.execute(query, values).fetchone()
        return row[0] if row else None

    def serial_at(self, path: str) -> int | None:
        return self._one("select serial from files where path = ?", path_bytes(path))

    def serial_of(self, track_id: str) -> int | None:
        return self._one("select serial from files where track_id = ?", track_id)

    def namesakes(self, name: str) -> list[tuple[str, int]]:
        """Path and serial of the files with this last :func:`path_words` component."""
        rows = self._db.execute("select path, serial from files where name = ?", [path_bytes(name)])
        return [(_text(path), serial) for path, serial in rows]

    def may_be_known(self, file: SourceFile) -> bool:
        """Only a file as large as an indexed one is worth hashing before it is analysed."""
        return self._one("select 1 from files where size = ?", file.size) is not None

    def queue(self, file: SourceFile) -> None:
        row = (path_bytes(file.path), file.size, file.stamp)
        unchanged = self._one("select 1 from files where path = ? and size = ? and stamp = ?", *row) is not None
        if self._db.execute("insert or ignore into todo values (?, ?, ?, ?)", (*row, unchanged)).rowcount:
            self.counts["unchanged" if unchanged else "queued"] += 1

    def queued(self) -> Iterator[SourceFile]:
        for path, size, stamp in self._db.execute("select path, size, stamp from todo where not unchanged"):
            yield SourceFile(_text(path), size, stamp)

    def unseen(self) -> Iterator[str]:
        """Indexed files that this job did not come across."""
        self._db.execute("create table unseen as select path from files where path not in (select path from todo)")
        return (_text(path) for (path,) in self._db.execute("select path from unseen"))

    def link(self, file: SourceFile, serial: int) -> None:
        """Record that a file holds an indexed track. Paths it has moved from are forgotten."""
        touched = self.serial_at(file.path) == serial
        if not touched:
            self.forget(file.path)
        entry = self._writer.entry(serial)
        others = [other for other in entry.files if other.path != file.path and exists(other.path)]
        entry = replace(entry, files=tuple(sorted([file, *others])))
        self._db.execute("delete from files where track_id = ?", [entry.track_id])
        self._writer.put(serial, entry)
        self._note(serial, entry)
        self.counts["unchanged" if touched else "linked"] += 1

    def add(self, entry: Entry, analysis: Analysis) -> None:
        """A new track. If its file held another before, it takes that one's place and its joined metadata."""
        former = self.forget(entry.files[0].path)
        entry = replace(entry, metadata=former.metadata) if former else entry
        self._note(self._writer.add(entry, analysis), entry)
        self.counts["replaced" if former else "added"] += 1

    def forget(self, path: str) -> Entry | None:
        """Take a path from its track, and return the entry as it was. A track with no file left is removed."""
        serial = self.serial_at(path)
        if serial is None:
            return None
        entry = self._writer.entry(serial)
        rest = tuple(file for file in entry.files if file.path != path)
        self._writer.put(serial, replace(entry, files=rest) if rest else None)
        self._db.execute("delete from files where path = ?", [path_bytes(path)])
        return entry
