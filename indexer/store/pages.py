"""One value of a binary Parquet column, read from its page.

Arrow reads no less than a row group, and needs the file's footer for it, which takes 1.5 MB in memory. A query reads a
hundred sequences from as many files. So this keeps 16 bytes for each row group, and decompresses one page.
It knows only what our writer writes: plain values without nulls, in zstd pages with a CRC. All else is left to Arrow.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from descriptors.frames import Array

_TRUE, _FALSE, _INTEGERS, _STRUCT = 1, 2, (4, 5, 6), 12  # types of Thrift's compact protocol
_SIZE, _STORED_SIZE, _CRC, _VERSION_1, _VERSION_2 = 2, 3, 4, 5, 8  # fields of a page's header
_PLAIN = 0

_Fields = dict[int, Any]


def _struct(data: bytes, at: int) -> tuple[_Fields, int]:
    """A Thrift struct's fields by number, and where it ends."""
    fields: _Fields = {}
    number = 0
    while head := data[at]:
        number, kind, at = number + (head >> 4), head & 15, at + 1
        if kind in _INTEGERS:
            value = shift = 0
            while data[at] > 127:
                value, shift, at = value | (data[at] & 127) << shift, shift + 7, at + 1
            value, at = value | data[at] << shift, at + 1
            fields[number] = value >> 1 ^ -(value & 1)
        elif kind == _STRUCT:
            fields[number], at = _struct(data, at)
        elif kind in (_TRUE, _FALSE):
            fields[number] = kind == _TRUE
        else:
            raise ValueError("not a page header of ours")
    return fields, at + 1


def _pages(chunk: bytes) -> Iterator[tuple[int, _Fields, memoryview]]:
    """Each page's number of values, its header and its stored bytes."""
    at = 0
    while at < len(chunk):
        header, start = _struct(chunk, at)
        at = start + max(header[_STORED_SIZE], 0)
        yield (header.get(_VERSION_1) or header[_VERSION_2])[1], header, memoryview(chunk)[start:at]


def _values(header: _Fields, page: memoryview) -> memoryview:
    """Each with its length before it. The definition levels come first, and only version 1 compresses them."""
    encoding = header[_VERSION_1][2] if _VERSION_1 in header else header[_VERSION_2][4]
    if encoding != _PLAIN or zlib.crc32(page) != header[_CRC] % (1 << 32):
        raise ValueError("not a sound page of plain values")
    if _VERSION_1 in header:
        data = memoryview(pa.decompress(page, header[_SIZE], "zstd"))
        return data[4 + int.from_bytes(data[:4], "little") :]
    levels, is_compressed = header[_VERSION_2][5], header[_VERSION_2].get(7, True)
    return memoryview(pa.decompress(page[levels:], header[_SIZE] - levels, "zstd")) if is_compressed else page[levels:]


def _value(chunk: bytes, row: int, rows: int) -> bytes:
    pages = list(_pages(chunk))
    if sum(count for count, _, _ in pages) != rows:  # no CRC covers a header
        raise ValueError("the pages do not hold the row group")
    while row >= pages[0][0]:
        row -= pages.pop(0)[0]
    (count, header, page), bounds = pages[0], [0]
    data = _values(header, page)
    for _ in range(count):
        bounds.append(bounds[-1] + 4 + int.from_bytes(data[bounds[-1] :][:4], "little"))
    if bounds[-1] != len(data):
        raise ValueError("the values do not fill the page")
    return bytes(data[bounds[row] + 4 : bounds[row + 1]])


@dataclass(frozen=True, eq=False)
class Column:
    """Where the last column of a file lies."""

    first_rows: Array  # (row groups + 1,)
    spans: Array  # (row groups, 2): offsets and sizes

    @classmethod
    def of(cls, footer: pq.FileMetaData) -> "Column":
        groups = [footer.row_group(at) for at in range(footer.num_row_groups)]
        chunks = (group.column(footer.num_columns - 1) for group in groups)
        spans = [(chunk.data_page_offset, chunk.total_compressed_size) for chunk in chunks]
        return cls(np.cumsum([0, *(group.num_rows for group in groups)]), np.array(spans))

    def value(self, stream: IO[bytes], row: int) -> bytes | None:
        """None if its page is damaged or of another kind."""
        group = int(self.first_rows.searchsorted(row, "right")) - 1
        (offset, size), (first, end) = self.spans[group].tolist(), self.first_rows[group : group + 2].tolist()
        try:
            stream.seek(offset)
            return _value(stream.read(size), row - first, end - first)
        except (LookupError, TypeError, ValueError, OverflowError, RecursionError, OSError, pa.ArrowException):
            return None
