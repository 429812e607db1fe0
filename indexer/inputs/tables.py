"""A user's table, as CSV, an Excel workbook or Parquet, with each cell as the text that its author meant."""

import csv
import datetime as dt
import io
import logging
import math
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import islice
from typing import Any

from descriptors.errors import InputError
from indexer.inputs.sources import open_audio
from indexer.inputs.text import LONGEST_LINE, TITLE_LINES, decode_text, lines_of, read_bounded
from indexer.jobs.isolation import ProcessPool

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_STRICT = b"http://purl.oclc.org/ooxml/"

log = logging.getLogger("coverdex")

LARGEST_BYTES = 256 << 20  # about two million rows of CSV
WORKBOOK_MEMORY_BYTES = 3 << 30
WORKBOOK_TIMEOUT_S = 600.0


@dataclass(frozen=True)
class Row:
    line: int
    cells: dict[str, str]  # by header, in lower case with underscores for spaces; empty cells are left out
    headers: Sequence[str] = field(default=(), compare=False, repr=False)  # the table's, of empty cells too


def header_key(header: str) -> str:
    return re.sub(r"\s+", "_", unicodedata.normalize("NFC", header).strip().strip('"').lower())


def keyed_rows(
    records: Iterable[tuple[int, list[str]]], name: str, headers: list[str], header_line: int
) -> Iterator[Row]:
    """Numbered lists of cells as rows, without blank ones and repeats of the header."""
    repeated = next((header for header, count in Counter(headers).items() if header and count > 1), None)
    if repeated:
        raise InputError(f"{name}, line {header_line}: two columns are called {repeated!r}; rename one")
    for line, cells in records:
        if any(cells) and (header_key(cells[0]) != headers[0] or list(map(header_key, cells)) != headers):
            filled = {header: cell for header, cell in zip(headers, cells, strict=False) if header and cell}
            yield Row(line, filled, headers)


def read_table(text: str, name: str, required: Sequence[str]) -> Iterator[Row]:
    """The rows under the first line that has the ``required`` headers, whatever separates them."""
    start = 0
    for header_line, line in enumerate(islice(lines_of(text, name), TITLE_LINES), 1):
        start += len(line)
        for delimiter in sorted(",;\t|", key=line.count, reverse=True):
            cells = next(csv.reader([line[:10_000].rstrip("\n")], delimiter=delimiter, skipinitialspace=True))
            if set(required) <= set(headers := list(map(header_key, cells))):
                records = _csv_records("\n" * header_line + text[start:], name, len(headers), delimiter)
                return keyed_rows(records, name, headers, header_line)
    raise InputError(f"{name}, line 1: expected a header row with the column(s) {', '.join(required)}")


def _csv_records(text: str, name: str, width: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if '" ' in text:  # strict parsing, which catches an unclosed quote, allows no spaces after a closing one
        text = re.sub(rf'(?m)((?<![^\n{delimiter}]) *+"(?:[^"]++|"")*+") *+(?=$|[{delimiter}])', r"\1", text)
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))  # the module has no limit for one reader
    reader, line = csv.reader(lines_of(text, name), delimiter=delimiter, skipinitialspace=True, strict=True), 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells[width:]):
                remedy = f"put quotes around a field that contains {delimiter!r}"
                raise InputError(f"{name}, line {line}: {len(cells)} fields under {width} headers; {remedy}")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: unbalanced quotes ({error})") from error


@dataclass(frozen=True)
class Worksheet:
    rows: list[Row]
    warnings: list[str]


def read_workbook(data: bytes, name: str, required: Sequence[str]) -> Worksheet:
    """The first visible sheet with the ``required`` headers. A row's line is its number in the sheet."""
    if data.startswith(_OLE):
        raise InputError(f"{name}: an old .xls workbook, or one with a password; save it as plain .xlsx or as CSV")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of features that openpyxl would drop on saving
            return _worksheet(_transitional(data), name, required)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever a malformed part makes Python raise
        reason = error.__cause__ or error
        detail = f"{type(reason).__name__}: {reason}".split("\n")[0][:120]
        raise InputError(f"{name}: cannot be read as a workbook ({detail}); save it as .xlsx or as CSV") from error


def _transitional(data: bytes) -> io.BytesIO:
    """openpyxl knows only the usual namespaces, not those of "Strict Open XML", in which the rest is the same."""
    with zipfile.ZipFile(io.BytesIO(data)) as old:
        if "_rels/.rels" not in old.namelist() or _STRICT not in old.read("_rels/.rels"):
            return io.BytesIO(data)
        with zipfile.ZipFile(converted := io.BytesIO(), "w") as new:
            for name in filter(lambda name: name.endswith((".xml", ".rels")), old.namelist()):
                usual = rb"http://schemas.openxmlformats.org/\1/2006/"
                new.writestr(name, re.sub(re.escape(_STRICT) + rb"(\w++)/", usual, old.read(name)))
    return converted


def _worksheet(file: io.BytesIO, name: str, required: Sequence[str]) -> Worksheet:
    from openpyxl import load_workbook  # parses through defusedxml, which refuses entities

    visible = [sheet for sheet in load_workbook(file, keep_links=False).worksheets if sheet.sheet_state == "visible"]
    tables = [(sheet, *header) for sheet in visible if (header := _header(sheet, required))]
    if not tables:
        raise InputError(f"{name}: no sheet has a header row with the column(s) {', '.join(required)}")
    (sheet, header_line, headers), *others = tables
    notes = [f"{name}: only the sheet {sheet.title!r} is read, not {other.title!r}" for other, _, _ in others]
    rows = list(sheet.iter_rows(min_row=header_line + 1, max_col=len(headers)))
    if formulas := [cell for row in rows for cell in row if cell.data_type == "f"]:
        sheet = load_workbook(file, data_only=True, keep_links=False)[sheet.title]  # with their results in their place
        rows = list(sheet.iter_rows(min_row=header_line + 1, max_col=len(headers)))
    results = (sheet.cell(formula.row, formula.column) for formula in formulas)
    if unsaved := [cell.coordinate for cell in results if cell.value is None and cell.data_type == "n"]:
        notes.append(
            f"{name}: {len(unsaved)} formula(s) have no saved result and count as empty, first {unsaved[0]}; "
            "open the workbook in a spreadsheet and save it"
        )
    if errors := [cell.coordinate for row in rows for cell in row if cell.data_type == "e"]:
        notes.append(f"{name}: {len(errors)} cell(s) hold a formula's error and count as empty, first {errors[0]}")
    records = {line: list(map(_text, row)) for line, row in enumerate(rows, header_line + 1)}
    for merged in sheet.merged_cells.ranges:
        columns = range(merged.min_col - 1, min(merged.max_col, len(headers)))
        if len(columns) > 1 and any(headers[at] in required for at in columns):
            continue  # a heading across the table
        for line in range(merged.min_row, merged.max_row + 1):
            if merged.min_row > header_line and any(records.get(line, ())):
                records[line][columns.start : columns.stop] = [_text(merged.start_cell)] * len(columns)
    return Worksheet(list(keyed_rows(records.items(), name, headers, header_line)), notes)


def _header(sheet: Any, required: Sequence[str]) -> tuple[int, list[str]] | None:
    for line, cells in enumerate(sheet.iter_rows(max_row=TITLE_LINES), 1):
        headers = [header_key(_text(cell)) for cell in cells]
        if set(required) <= set(headers):
            return line, headers[: max(at for at, header in enumerate(headers) if header) + 1]
    return None


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or cell.data_type == "e":
        return ""
    if isinstance(value, str):
        return re.sub(r"(_x000D_|\r)\n?", "\n", value).replace("\ufeff", "").strip()
    if isinstance(value, bool):
        return str(value).upper()
    pattern = re.sub(r'\[(\$|[A-Za-z]{3})[^]]*]|[\\"]', "", cell.number_format or "").split(";")[0].lower()
    if isinstance(value, int | float):
        return _number(value, pattern)
    if isinstance(value, dt.datetime):
        if pattern == "yyyy":
            return str(value.year)
        return value.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    return _duration(value, pattern) if isinstance(value, dt.timedelta) else str(value)


def _number(value: float, pattern: str) -> str:
    """Every digit that Excel keeps, with the zeros that the cell's format adds. Nothing is rounded away."""
    if pattern.endswith("%"):
        return _number(100.0 * value, pattern[:-1]) + "%"
    text = str(value) if isinstance(value, int) else format(Decimal(f"{value:.15g}"), "f")
    whole, _, fraction = text.partition(".")
    if found := re.fullmatch(r"[#,]*(0+)(?:\.(0*)#*)?", pattern):
        fraction = fraction.ljust(len(found[2] or ""), "0")
        return whole.zfill(len(found[1]) + whole.startswith("-")) + (f".{fraction}" if fraction else "")
    if text.isdigit() and re.fullmatch(r"0[0 /-]*0", pattern) and len(text) <= pattern.count("0"):  # as in 000-0000
        digits = iter(text.zfill(pattern.count("0")))
        return re.sub("0", lambda _: next(digits), pattern)
    return text


def _duration(value: dt.timedelta, pattern: str) -> str:
    """As the cell shows it: Excel takes a song's length typed as 3:45 for hours and minutes."""
    minutes, seconds = divmod(round(value.total_seconds()), 60)
    if "h" not in pattern:
        return f"{minutes}:{seconds:02}"
    return f"{minutes // 60}:{minutes % 60:02}" + (f":{seconds:02}" if seconds or "s" in pattern else "")


def _read_parquet(data: bytes, name: str, required: Sequence[str]) -> Worksheet:
    """Columns of lists or records are left out."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def text(value: Any) -> str:
        if isinstance(value, float):  # pandas makes floats of whole numbers in a column with gaps
            return "" if math.isnan(value) else str(value).removesuffix(".0")
        return "" if value is None else str(value).strip()

    try:
        table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
        flat = table.select([at for at, field in enumerate(table.schema) if not pa.types.is_nested(field.type)])
        columns = [list(map(text, column.to_pylist())) for column in flat.columns]
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: cannot be read as a Parquet table ({str(error)[:120]})") from error
    headers = list(map(header_key, flat.column_names))
    if not set(required) <= set(headers):
        raise InputError(f"{name}: expected the column(s) {', '.join(required)}")
    return Worksheet(list(keyed_rows(enumerate(map(list, zip(*columns, strict=True)), 1), name, headers, 1)), [])


@dataclass(frozen=True)
class _TableTask:
    """Reads a workbook or a Parquet file. A small one can unpack to any size, so this runs in a child under limits."""

    data: bytes
    name: str
    required: Sequence[str]

    def perform(self) -> Worksheet:
        read = read_workbook if self.data.startswith((_ZIP, _OLE)) else _read_parquet
        return read(self.data, self.name, self.required)


@dataclass(frozen=True)
class UserTable:
    rows: Callable[[], Iterable[Row]]  # gives them as often as it is called
    is_text: bool


def load_table(path: str, required: Sequence[str], encoding: str | None) -> UserTable:
    """Any fault in the file is raised here and now."""
    with open_audio(path) as file:
        data = read_bounded(file, path, LARGEST_BYTES)
    if data.startswith((_ZIP, _OLE)) or (data.startswith(b"PAR1") and b"\0" in data):
        rows = _unpacked_rows(_TableTask(data, path, required))
        return UserTable(lambda: rows, is_text=False)
    text = decode_text(data, path, encoding)
    for _ in read_table(text, path, required):
        pass
    return UserTable(lambda: read_table(text, path, required), is_text=True)


def _unpacked_rows(task: _TableTask) -> list[Row]:
    children = ProcessPool()
    try:
        sheet = children.perform(task, WORKBOOK_TIMEOUT_S, WORKBOOK_MEMORY_BYTES, remedy="; save it as CSV")
    finally:
        children.dismiss()
    if isinstance(sheet, InputError):
        raise sheet
    for warning in sheet.warnings:
        log.warning("%s", warning)
    return sheet.rows
