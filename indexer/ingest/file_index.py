"""Which file holds which tracks, and which of those files an ingest has found to hold others.

The look-up tables live in a temporary SQLite file, so the client's memory does not grow with a job. Filling them
from a large catalogue takes longer than a small job does, so at first they get only the tracks that are asked about.
"""

import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from descriptors.errors import CoverdexError
from descriptors.frames import Array
from indexer.errors import DamagedFileError
from indexer.inputs.files import SourceFile
from indexer.inputs.names import folded
from indexer.store.records import Analysis, Entry
from indexer.store.tables import path_bytes, path_text
from indexer.store.track_keys import TrackKeys
from indexer.store.writer import Writer

_MOST_SEARCHES = 1000  # these take about as long as loading every track
_SCHEMA = """
    create table files (
        path blob, serial integer, size integer, stamp text, name blob, track_id text, audio_id text,
        stream integer, duration_s real, sheet blob, digest text, tracks integer, inode text,
        lyrics_stamp text, encoding text, target blob, primary key (path, serial)
    );
    create index by_size on files (size);
    create index by_name on files (name);
    create index by_serial on files (serial);
    create index by_track on files (track_id);
    create index by_audio on files (audio_id, duration_s);
    create table vacated (path blob, serial integer, primary key (path, serial));
"""


def path_words(path: str) -> list[str]:
    """A path's components as a person compares them: whatever the slashes, case and Unicode form."""
    return [word for word in re.split(r"[/\\]", folded(path)) if word.strip(".")]


class FileIndex:
    """Every change to a track's files goes through here, and on to the writer."""

    def __init__(self, writer: Writer, db: sqlite3.Connection) -> None:
        self._writer, self.db = writer, db
        self.db.executescript(_SCHEMA)
        self._keys = TrackKeys(writer.snapshot) if writer.snapshot.manifest.parts else None
        self._loaded, self._searches = set[int](), 0  # kept only until all tracks are loaded

    def read_ahead(self) -> None:
        """Load the stored tracks' ids. Another thread may call this."""
        if keys := self._keys:
            _ = keys.ids

    def _load(self, search: Callable[[TrackKeys], Array]) -> None:
        """Load the stored tracks that a search finds."""
        self._searches += 1
        if self._searches > _MOST_SEARCHES:
            self.load_all()
        try:
            found = search(self._keys).tolist() if self._keys else []
        except DamagedFileError:  # a commit may have replaced a file before its ids were loaded
            return self.load_all()
        for serial in found:
            if serial not in self._loaded:
                self._insert(serial, self._writer.entry(serial))

    def load_all(self) -> None:
        if self._keys:
            self._keys, snapshot = None, self._writer.snapshot
            for part in snapshot.manifest.parts:
                for serial, entry in snapshot.entries(part).items():
                    if serial not in self._loaded:
                        self._insert(serial, entry)

    def _load_file(self, file: SourceFile) -> None:
        self._load(lambda keys: np.union1d(keys.at_path(path_bytes(file.path)), keys.of_size(file.size)))

    def _insert(self, serial: int, entry: Entry) -> None:
        if self._keys:
            self._loaded.add(serial)
        track = entry.track_id, entry.audio_id, entry.stream, entry.duration_s
        for file in entry.files:
            place = path_bytes(file.path), serial, file.size, file.stamp, path_bytes(path_words(file.path)[-1])
            sheet = (path_bytes(file.sheet.path), file.sheet.digest, file.sheet.tracks) if file.sheet else (b"", "", 1)
            row = *place, *track, *sheet, file.inode, file.lyrics_stamp, file.encoding, path_bytes(file.target or "")
            self.db.execute(f"replace into files values ({', '.join('?' * len(row))})", row)

    def values(self, query: str, *values: object) -> list[Any]:
        return [value for (value,) in self.db.execute(query, values)]

    def value(self, query: str, *values: object) -> Any:
        row = self.db.execute(query, values).fetchone()
        return row[0] if row else None

    def serials_at(self, path: str) -> list[int]:
        self._load(lambda keys: keys.at_path(path_bytes(path)))
        return self.values("select serial from files where path = ? order by serial", path_bytes(path))

    def serial_at(self, path: str) -> int | None:
        """None also for an image, which holds several tracks."""
        serials = self.serials_at(path)
        return serials[0] if len(serials) == 1 else None

    def serial_of(self, track_id: str) -> int | None:
        self._load(lambda keys: keys.with_id("track_id", track_id))
        return self.value("select serial from files where track_id = ?", track_id)

    def serial_of_audio(self, audio_id: str | None, path: str) -> int | None:
        """If several tracks have this audio, the one at ``path`` comes first."""
        self._load(lambda keys: keys.with_id("audio_id", audio_id or ""))
        query = "select serial from files where audio_id = ? order by path != ?, serial"
        return self.value(query, audio_id, path_bytes(path))

    def without_audio_id(self, shortest_s: float, longest_s: float) -> list[int]:
        self._load(lambda keys: keys.without_audio_id(shortest_s, longest_s))
        query = "select distinct serial from files where audio_id is null and duration_s between ? and ?"
        return self.values(query, shortest_s, longest_s)

    def of_duration(self, duration_s: float) -> list[int]:
        self.load_all()
        self.db.execute("create index if not exists by_duration on files (duration_s)")
        return self.values("select distinct serial from files where duration_s = ?", duration_s)

    def namesakes(self, name: str) -> list[tuple[str, int]]:
        """Path and serial of the files with this last :func:`path_words` component."""
        self.load_all()
        rows = self.db.execute("select path, serial from files where name = ?", [path_bytes(name)])
        return [(path_text(path), serial) for path, serial in rows]

    def may_be_known(self, file: SourceFile) -> bool:
        """Whether an indexed file has its path or its size."""
        self._load_file(file)
        return bool(self.value("select 1 from files where size = ? or path = ?", file.size, path_bytes(file.path)))

    def stream_of(self, file: SourceFile) -> int | None:
        """The stream that was taken of this file before, here or where it has moved from."""
        self._load_file(file)
        same = "(path = ?1 or (size = ?2 and stamp = ?3)) and stream is not null"
        query = f"select stream from files where {same} order by path != ?1"
        return self.value(query, path_bytes(file.path), file.size, file.stamp)

    def encoding_of(self, file: SourceFile) -> str | None:
        """The encoding that was named for this file before, where it has moved from or here."""
        self._load_file(file)
        query = "select encoding from files where path = ?1 or (size = ?2 and stamp = ?3) order by stamp != ?3"
        return self.value(query, path_bytes(file.path), file.size, file.stamp)

    def _may_be_its_twin(self, file: SourceFile) -> bool:
        """Whether it has a new inode, and could be another track's file that has the same size and time."""
        path = path_bytes(file.path)
        serial = self.value("select serial from files where path = ? and inode != ?", path, file.inode)
        if serial is None:
            return False
        self._load_file(file)
        query = "select 1 from files where size = ? and stamp = ? and path != ? and serial != ?"
        return bool(self.value(query, file.size, file.stamp, path, serial))

    def is_unchanged(self, file: SourceFile, stream: int | None = None) -> bool:
        self._load(lambda keys: keys.at_path(path_bytes(file.path)))
        if self._may_be_its_twin(file):
            return False
        taken = "coalesce(stream, case when audio_id is not null then 0 end)"  # unknown without an audio id
        columns = f"size, stamp, sheet, digest, tracks, {taken}, lyrics_stamp, encoding, target"
        query = f"select {columns} from files where path = ?"
        rows = self.db.execute(query, [path_bytes(file.path)]).fetchall()
        return bool(rows and file.stamp) and all(
            (size, stamp, tracks) == (file.size, file.stamp, len(rows))
            and stream in (None, known_stream)
            and (file.sheet is None or (path_text(sheet), digest) == (file.sheet.path, file.sheet.digest))
            and file.lyrics_stamp in (None, lyrics_stamp)
            and file.encoding in (None, encoding)
            and path_text(target) == (file.target or "")
            for size, stamp, sheet, digest, tracks, known_stream, lyrics_stamp, encoding, target in rows
        )

    def add(self, entry: Entry, analysis: Analysis) -> None:
        self._insert(self._writer.add(entry, analysis), entry)

    def put(self, serial: int, entry: Entry | None) -> None:
        self._writer.put(serial, entry)
        self._loaded.update([serial] if self._keys else ())
        self.db.execute("delete from files where serial = ?", [serial])
        if entry:
            self._insert(serial, entry)

    def forget(self, path: str, serial: int) -> bool:
        """Take a path from a track. One with no file left is removed, and then the answer is true."""
        entry = self._writer.entry(serial)
        rest = tuple(file for file in entry.files if file.path != path)
        self.put(serial, replace(entry, files=rest) if rest else None)
        return not rest

    def note_vacated(self, path: str, serials: Iterable[int]) -> None:
        """A path holds these tracks no longer. They may have been renamed, so they keep it until all files are read.

        Meanwhile the catalogue has the old size and stamp for it, and so a run that is killed looks at it again.
        """
        self.db.executemany("replace into vacated values (?, ?)", ((path_bytes(path), serial) for serial in serials))

    def is_vacated(self, path: str, serial: int) -> bool:
        return bool(self.value("select 1 from vacated where path = ? and serial = ?", path_bytes(path), serial))


@contextmanager
def open_file_index(writer: Writer) -> Iterator[FileIndex]:
    try:
        with closing(sqlite3.connect("")) as db:
            yield FileIndex(writer, db)
    except sqlite3.OperationalError as error:
        raise CoverdexError(f"cannot use the temporary folder ({error}); free some space or set TMPDIR") from error
