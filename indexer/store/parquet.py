"""Reading and writing one Parquet file of a catalogue. Every page read is checked against its CRC."""

import io
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from descriptors.frames import Array
from indexer.store import tables
from indexer.store.folder import Folder, StoredFile
from indexer.store.tables import ENTRY_COLUMNS, TABLES, numbers

# Footers are kept for all the parts of a million tracks. One of ``sequences`` takes 1.3 MB in memory and 2 ms to parse.
_CACHED_FOOTERS = {"peaks": 16}  # and 256 of any other table
_CACHED_GROUPS, _CACHED_COLUMNS = 24, 4096


def write(folder: Folder, name: str, pieces: Iterable[pa.Table]) -> StoredFile:
    """Stream pieces of table ``name``, in order of serial, into a new file. No track spans two row groups."""
    with (
        folder.create(name, "parquet") as file,
        pq.ParquetWriter(
            file,
            TABLES[name].schema,
            compression="zstd",
            use_dictionary=["track_id", "kind", "label", "function", "span", "source", "model", "language"],
            write_statistics=["serial"],
            write_page_checksum=True,
        ) as writer,
    ):
        rest = TABLES[name].schema.empty_table()
        for piece in pieces:
            table, done = pa.concat_tables([rest, piece]), 0
            starts = np.flatnonzero(np.diff(numbers(table["serial"]), prepend=-1))
            for cut in starts[:: TABLES[name].group_tracks][1:]:
                writer.write_table(table[done:cut], row_group_size=cut - done)
                done = cut
            rest = table[done:]
        writer.write_table(rest, row_group_size=max(len(rest), 1))
    return file.stored


def from_bytes(data: bytes) -> pa.Table:
    # Arrow's own threads, if they hold Python's bytes when it exits, abort the process.
    file = pq.ParquetFile(pa.BufferReader(data), page_checksum_verification=True, pre_buffer=False)
    return file.read(use_threads=False)


def to_bytes(table: pa.Table) -> bytes:
    pq.write_table(table, buffer := io.BytesIO(), compression="zstd", write_page_checksum=True)
    return buffer.getvalue()


class _Footer:
    """Finds a track's row group by the statistics of ``serial``, which are slow to read."""

    def __init__(self, metadata: pq.FileMetaData) -> None:
        self.metadata, self._last_group = metadata, metadata.num_row_groups - 1
        self.group_rows = metadata.row_group(0).num_rows  # of every group but the last, where a track has one row
        self._first, last = self._bounds(0)
        self._span = last - self._first + 1

    def _bounds(self, group: int) -> tuple[int, int]:
        found = self.metadata.row_group(group).column(0).statistics
        return (found.min_raw, found.max_raw) if found and found.has_min_max else (0, 0)

    def unbroken_serials(self) -> range | None:
        """Those of a file with one row for each track, unless there are gaps."""
        serials = range(self._first, self._bounds(self._last_group)[1] + 1)
        return serials if len(serials) == self.metadata.num_rows else None

    def group_of(self, serial: int) -> int:
        """The only one that can hold it. Most files have no gaps in their serials, so a guess comes first."""
        guess = min(max((serial - self._first) // self._span, 0), self._last_group)
        first, last = self._bounds(guess)
        if first <= serial <= last:
            return guess
        return bisect_left(range(self._last_group), serial, key=lambda group: self._bounds(group)[1])


class Reader:
    """Files never change, so footers, and what is read of the small ``tracks`` tables, are cached."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._footers = {name: lru_cache(_CACHED_FOOTERS.get(name, 256))(self._read_footer) for name in TABLES}
        self._entry_group = lru_cache(_CACHED_GROUPS)(partial(self._group, columns=ENTRY_COLUMNS))
        self._recent_group = lru_cache(4)(self._group)  # for jobs that go through the tracks in order
        self.serials = lru_cache(_CACHED_COLUMNS)(self._read_serials)
        self.columns = lru_cache(_CACHED_COLUMNS)(lambda file, *names: self.read(file, ["serial", *names]))

    @contextmanager
    def _open(self, file: StoredFile, footer: pq.FileMetaData | None = None) -> Iterator[pq.ParquetFile]:
        path = self.folder.local_path(file)
        with ExitStack() as stack:
            source = None
            # Reading by itself, Arrow need not wait for the interpreter. If it cannot, the folder says why.
            with suppress(OSError):
                source = stack.enter_context(pa.OSFile(path)) if path else None
            source = source or stack.enter_context(self.folder.open(file))
            try:
                yield pq.ParquetFile(source, metadata=footer, page_checksum_verification=True, pre_buffer=False)
            except (pa.ArrowException, OSError, ValueError) as error:
                raise self.folder.damaged(file, "damaged or unreadable") from error

    def _read_footer(self, file: StoredFile) -> _Footer:
        with self._open(file) as parquet:
            return _Footer(parquet.metadata)

    def read(self, file: StoredFile, columns: list[str] | None = None) -> pa.Table:
        """Columns that the file lacks are left out."""
        with self._open(file, self._footer(file).metadata if file.name.startswith("tracks/") else None) as parquet:
            return parquet.read(columns, use_threads=False)

    def groups(self, file: StoredFile, step: int = 1, columns: list[str] | None = None) -> Iterator[pa.Table]:
        with self._open(file) as parquet:
            for group in range(0, parquet.num_row_groups, step):
                yield parquet.read_row_group(group, columns, use_threads=False)

    def flagged(self, file: StoredFile, flag: str) -> Iterator[pa.Table]:
        """The rows in which a column is true. Of a row group without any, nothing else is read."""
        with self._open(file) as parquet:
            flags, first = parquet.read([flag], use_threads=False)[flag].combine_chunks(), 0
            for group in range(parquet.num_row_groups):
                own = flags.slice(first, parquet.metadata.row_group(group).num_rows)
                first += len(own)
                if own.true_count:
                    yield parquet.read_row_group(group, use_threads=False).filter(own)

    def _footer(self, file: StoredFile) -> _Footer:
        return self._footers[file.name.partition("/")[0]](file)

    def _group(self, file: StoredFile, group: int, columns: list[str] | None = None) -> pa.Table:
        with self._open(file, self._footer(file).metadata) as parquet:
            return parquet.read_row_group(group, columns, use_threads=False)

    def rows(self, file: StoredFile, serial: int, *, required: bool = True) -> pa.Table:
        """One track's rows, read from the one row group that holds them. Of ``tracks``, only what an entry needs."""
        read = self._entry_group if file.name.startswith("tracks/") else self._recent_group
        table = read(file, self._footer(file).group_of(serial))
        first, end = np.searchsorted(numbers(table["serial"]), [serial, serial + 1])
        if first == end and required:
            raise self.folder.damaged(file, f"has no rows for serial {serial}")
        return table[first:end]

    def entry_rows(self, file: StoredFile, wanted: Array) -> Iterator[pa.Table]:
        """The rows of ``tracks`` with these sorted row numbers. Only the row groups that hold one are read."""
        size = self._footer(file).group_rows
        for run in np.split(wanted, np.flatnonzero((np.diff(wanted) > 1) | (wanted[1:] % size == 0)) + 1):
            group, first = divmod(int(run[0]), size)
            yield self._entry_group(file, group).slice(first, len(run))

    def _read_serials(self, file: StoredFile) -> Sequence[int]:
        """Of a table with one row for each track."""
        return self._footer(file).unbroken_serials() or array("q", self.read(file, ["serial"])["serial"].to_pylist())

    def value(self, file: StoredFile, serial: int, column: str) -> Any:
        """One cell of a table that has one row for each track."""
        serials, footer = self.serials(file), self._footer(file)
        row = bisect_left(serials, serial)
        if row == len(serials) or serials[row] != serial:
            raise self.folder.damaged(file, f"has no rows for serial {serial}")
        group, before = divmod(row, footer.group_rows)
        with self._open(file, footer.metadata) as parquet:
            cells = parquet.read_row_group(group, [column], use_threads=False)[column]
        if len(cells) != footer.metadata.row_group(group).num_rows:  # no CRC covers a page's header
            raise self.folder.damaged(file, "damaged or unreadable")
        return cells[before].as_py()


def with_records(
    reader: Reader, files: Mapping[str, StoredFile], name: str, changes: Mapping[int, Any]
) -> dict[str, StoredFile]:
    """A part's files, with a new one for the optional table ``name``. A record of None deletes that track's row."""
    live = reader.columns(files["tracks"], "track_id").to_pydict()
    ids = dict(zip(live["serial"], live["track_id"], strict=True))
    fresh = tables.optional_table(name, ids, {at: record for at, record in changes.items() if record and at in ids})
    others = {key: file for key, file in files.items() if key != name}
    if not len(fresh) and (name not in files or changes.keys() >= set(reader.serials(files[name]))):
        return others

    def merged() -> Iterator[pa.Table]:
        waiting = fresh
        for group in filter(len, reader.groups(files[name])) if name in files else ():
            serials = numbers(group["serial"])
            due = np.searchsorted(numbers(waiting["serial"]), serials[-1], "right")
            kept = tables.conformed(name, group).filter(~np.isin(serials, list(changes)))
            yield pa.concat_tables([kept, waiting[:due]]).sort_by("serial")
            waiting = waiting[due:]
        yield waiting

    return others | {name: write(reader.folder, name, merged())}
