"""Reading and writing one Parquet file of a catalogue. Every page read is checked against its CRC."""

import io
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from indexer.store.folder import Folder, StoredFile
from indexer.store.tables import ALL_SCHEMAS, ENTRY_COLUMNS, GROUP_TRACKS, numbers

# A footer of ``sequences`` takes over a megabyte in memory, as does a whole ``tracks`` table.
_CACHED_FOOTERS, _CACHED_TABLES, _CACHED_COLUMNS = 16, 6, 2048


def write(folder: Folder, name: str, pieces: Iterable[pa.Table]) -> StoredFile:
    """Stream pieces of table ``name``, in order of serial, into a new file. No track spans two row groups."""
    with (
        folder.create(name, "parquet") as file,
        pq.ParquetWriter(
            file,
            ALL_SCHEMAS[name],
            compression="zstd",
            use_dictionary=["track_id", "kind", "label", "function", "span", "source", "model", "language"],
            write_statistics=["serial"],
            write_page_checksum=True,
        ) as writer,
    ):
        rest = ALL_SCHEMAS[name].empty_table()
        for piece in pieces:
            table, done = pa.concat_tables([rest, piece]), 0
            starts = np.flatnonzero(np.diff(numbers(table["serial"]), prepend=-1))
            for cut in starts[:: GROUP_TRACKS[name]][1:]:
                writer.write_table(table[done:cut], row_group_size=cut - done)
                done = cut
            rest = table[done:]
        writer.write_table(rest, row_group_size=max(len(rest), 1))
    return file.stored


def from_bytes(data: bytes) -> pa.Table | None:
    """None if it is damaged."""
    try:
        return pq.ParquetFile(pa.BufferReader(data), pre_buffer=False).read(use_threads=False)
    except (pa.ArrowException, OSError, ValueError):
        return None


def to_bytes(table: pa.Table) -> bytes:
    pq.write_table(table, buffer := io.BytesIO(), write_page_checksum=True)
    return buffer.getvalue()


class Reader:
    """Files never change, so footers, and what is read of the small ``tracks`` tables, are cached."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._footer = lru_cache(_CACHED_FOOTERS)(self._read_footer)
        self.whole = lru_cache(_CACHED_TABLES)(lambda file: self.read(file, ENTRY_COLUMNS))
        self.columns = lru_cache(_CACHED_COLUMNS)(lambda file, *names: self.read(file, ["serial", *names]))

    @contextmanager
    def _open(self, file: StoredFile, footer: pq.FileMetaData | None = None) -> Iterator[pq.ParquetFile]:
        with self._folder.open(file) as stream, ExitStack() as native:
            try:
                # Reading a local file by itself, Arrow need not wait for the interpreter.
                path = self._folder.local_path(file)
                source = native.enter_context(pa.OSFile(path)) if path else stream
                yield pq.ParquetFile(source, metadata=footer, page_checksum_verification=True, pre_buffer=False)
            except (pa.ArrowException, OSError, ValueError) as error:
                raise self._folder.damaged(file, "damaged or unreadable") from error

    def _read_footer(self, file: StoredFile) -> pq.FileMetaData:
        with self._open(file) as parquet:
            return parquet.metadata

    def read(self, file: StoredFile, columns: list[str] | None = None) -> pa.Table:
        """Columns that an older file lacks are left out."""
        with self._open(file) as parquet:
            return parquet.read(columns, use_threads=False)

    def groups(self, file: StoredFile, step: int = 1) -> Iterator[pa.Table]:
        with self._open(file) as parquet:
            for group in range(0, parquet.num_row_groups, step):
                yield parquet.read_row_group(group, use_threads=False)

    def flagged(self, file: StoredFile, flag: str) -> Iterator[pa.Table]:
        """The rows in which a column is true. Of a row group without any, nothing else is read."""
        with self._open(file) as parquet:
            flags, first = parquet.read([flag], use_threads=False)[flag].combine_chunks(), 0
            for group in range(parquet.num_row_groups):
                own = flags.slice(first, parquet.metadata.row_group(group).num_rows)
                first += len(own)
                if own.true_count:
                    yield parquet.read_row_group(group, use_threads=False).filter(own)

    def rows(self, file: StoredFile, serial: int) -> pa.Table:
        """One track's rows, read from the one row group that holds them."""
        footer = self._footer(file)
        with self._open(file, footer) as parquet:
            groups = range(footer.num_row_groups)
            group = bisect_left(groups, serial, key=lambda at: footer.row_group(at).column(0).statistics.max)
            table = parquet.read_row_group(group, use_threads=False)
        first, end = np.searchsorted(numbers(table["serial"]), [serial, serial + 1])
        if first == end:
            raise self._folder.damaged(file, f"has no rows for serial {serial}")
        return table[first:end]
