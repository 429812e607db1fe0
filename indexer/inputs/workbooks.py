"""A table in an Excel workbook, with each cell as the text that its author meant.

An archive can lie about its sizes and XML can take many times its size in memory, so the checks here stop
only what declares itself. Read a user's workbook in a process whose time and memory are limited.
"""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from descriptors.errors import InputError
from indexer.inputs.text import TITLE_LINES, Row, header_key, keyed_rows

LARGEST_UNPACKED_BYTES = 256 << 20  # about half a million rows of ten columns
_MOST_PACKING = 150  # sheets pack to a tenth or a thirtieth; repeated filler to a thousandth
_LAST_ROW, _MOST_COLUMNS = 1 << 20, 1024
_MOST_MERGED_CELLS = 4_000_000
_STRICT = b"http://purl.oclc.org/ooxml/"
_MERGED = re.compile(rb'<(?:\w++:)?mergeCell\s++ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_UNCALCULATED = re.compile(  # a cell with a formula and no value; one of type "str" has the empty text as its result
    rb'<(?:\w++:)?c\s(?![^<>]*t="str")[^<>]*?\br="(\w++)"[^<>]*+>\s*+<(?:\w++:)?f\b[^<>]*+>(?:[^<]*+</[\w:]++>)??'
    rb"\s*+(?:<(?:\w++:)?v\s*+(?:/>|></[\w:]++>)\s*+)?</(?:\w++:)?c>"
)
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Record = tuple[int, list[str]]
"""A row's line and its cells."""
Range = tuple[range, int]
"""The columns of merged cells, and their last line."""


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    warnings: list[str]


def is_workbook(data: bytes) -> bool:
    """By its content, whatever it is called."""
    return data.startswith((_ZIP, _OLE))


def check_archive(data: bytes, name: str) -> None:
    """Refuse, without unpacking it, what is no ``.xlsx`` or would unpack past the limit."""
    if data.startswith(_OLE):
        raise InputError(f"{name}: an old .xls workbook, or one with a password; save it as plain .xlsx or as CSV")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = [part for part in archive.infolist() if "/media/" not in part.filename]
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        raise InputError(f"{name}: a damaged or incomplete workbook ({error})") from error
    if not any(part.filename == "[Content_Types].xml" for part in parts):
        raise InputError(f"{name}: not an Excel workbook; save it as .xlsx or as CSV")
    unpacked = sum(part.file_size for part in parts)
    if unpacked > min(LARGEST_UNPACKED_BYTES, (8 << 20) + _MOST_PACKING * len(data)):
        raise InputError(
            f"{name}: unpacks to {unpacked >> 20} MiB, over the limit of {LARGEST_UNPACKED_BYTES >> 20} MiB "
            f"or {_MOST_PACKING} times its size; save it as CSV"
        )


def read_workbook(data: bytes, name: str, required: Sequence[str]) -> Sheet:
    """The first visible sheet with the ``required`` headers. A row's line is its number in the sheet."""
    import openpyxl  # parses through defusedxml, which refuses entities

    check_archive(data, name)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of features that it would drop on saving
            book = openpyxl.load_workbook(_transitional(data), read_only=True, data_only=True, keep_links=False)
            with closing(book):
                return _table(book, name, required)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a malformed part makes Python raise
        reason = error.__cause__ or error
        detail = f"{type(reason).__name__}: {reason}".split("\n")[0][:120]
        raise InputError(f"{name}: cannot be read as a workbook ({detail}); save it again, or as CSV") from error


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


def _table(book: Any, name: str, required: Sequence[str]) -> Sheet:
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    tables = [(sheet, *header) for sheet in visible if (header := _header(sheet, required))]
    if not tables:
        raise InputError(f"{name}: no sheet has a header row with the column(s) {', '.join(required)}")
    (sheet, header_line, headers), *others = tables
    errors: list[str] = []
    with sheet._get_source() as source:  # a sheet that is streamed tells neither of these
        markup = source.read()
    uncalculated, merged = _UNCALCULATED.findall(markup), _MERGED.findall(markup)
    del markup
    records = _records(sheet, name, header_line, len(headers), errors)
    records = _unmerged(records, _merged_ranges(merged, name, headers, required))
    rows = list(keyed_rows(records, name, headers, header_line))
    notes = [f"{name}: only the sheet {sheet.title!r} is read, not {other.title!r}" for other, _, _ in others]
    if errors:
        notes.append(f"{name}: {len(errors)} cell(s) hold a formula's error and count as empty, first {errors[0]}")
    if uncalculated:
        notes.append(
            f"{name}: {len(uncalculated)} formula(s) have no saved result and count as empty, "
            f"first {uncalculated[0].decode()}; open the workbook in a spreadsheet and save it"
        )
    return Sheet(rows, notes)


def _merged_ranges(
    names: list[bytes], name: str, headers: list[str], required: Sequence[str]
) -> dict[int, list[Range]]:
    """By first line. One that spreads from a required column over others is a heading, and is left out."""
    from openpyxl.utils import range_boundaries

    ranges, cells = dict[int, list[Range]](), 0
    for left, top, right, bottom in (range_boundaries(one.decode()) for one in names):
        columns = range(left - 1, min(right, len(headers)))
        if columns and (len(columns) == 1 or not any(headers[at] in required for at in columns)):
            ranges.setdefault(top, []).append((columns, bottom))
            cells += len(columns) * (bottom - top + 1)
    if cells > _MOST_MERGED_CELLS:
        raise InputError(f"{name}: over the limit of {_MOST_MERGED_CELLS:,} merged cells; save it as CSV")
    return ranges


def _unmerged(records: Iterator[Record], ranges: dict[int, list[Range]]) -> Iterator[Record]:
    """Each cell of a merged range gets the text that the range shows."""
    current: list[tuple[range, int, str]] = []
    for line, texts in records:
        current = [one for one in current if one[1] >= line]
        current += [(columns, bottom, texts[columns[0]]) for columns, bottom in ranges.get(line, ())]
        for columns, _, text in current if any(texts) else ():
            texts[columns.start : columns.stop] = [text] * len(columns)
        yield line, texts


def _header(sheet: Any, required: Sequence[str]) -> tuple[int, list[str]] | None:
    sheet.reset_dimensions()  # some programs state them wrongly
    for line, cells in enumerate(sheet.iter_rows(max_row=TITLE_LINES, max_col=_MOST_COLUMNS), 1):
        headers = [header_key(_text(cell)) for cell in cells]
        if set(required) <= set(headers):
            return line, headers[: max(at for at, header in enumerate(headers) if header) + 1]
    return None


def _records(sheet: Any, name: str, header_line: int, width: int, errors: list[str]) -> Iterator[Record]:
    characters = 0  # one shared string can stand in any number of cells
    for line, cells in enumerate(sheet.iter_rows(min_row=header_line + 1, max_col=width), header_line + 1):
        errors += [cell.coordinate for cell in cells if cell.data_type == "e"]
        texts = list(map(_text, cells))
        characters += sum(map(len, texts))
        if line > _LAST_ROW or characters > LARGEST_UNPACKED_BYTES:
            raise InputError(
                f"{name}, line {line}: over the limit of {_LAST_ROW:,} rows "
                f"or {LARGEST_UNPACKED_BYTES >> 20} MiB of text"
            )
        yield line, texts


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
