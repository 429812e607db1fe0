"""A report as CSV, an Excel workbook or Parquet. Text stays text in each: no formula, no lost leading zero."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, Any

from indexer.inputs.sources import Location
from indexer.reports.output import Output
from indexer.reports.rows import Row, table_of
from indexer.results import report_format
from indexer.results.report_format import spreadsheet_text

_SHEET_ROWS, _WIDEST = 1_048_575, 60
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """With each text guarded, so that a spreadsheet neither runs nor converts it."""
    guarded = ([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells] for cells in rows)
    csv.writer(text := io.StringIO()).writerows(guarded)
    return text.getvalue()


def _csv(file: IO[bytes], columns: Sequence[str], rows: Sequence[Row]) -> None:
    file.write(csv_text([columns]).encode("utf-8-sig"))  # without the mark, Excel reads a local code page
    file.writelines(csv_text([map(row.get, columns)]).encode() for row in rows)


def _xlsx(file: IO[bytes], columns: Sequence[str], rows: Sequence[Row]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _UNWRITABLE.sub("\ufffd", value)[: report_format.LONGEST_CELL])
        text.data_type, text.number_format = "s", "@"
        return text

    book = Workbook(write_only=True)
    for first in range(0, max(len(rows), 1), _SHEET_ROWS):
        sheet = book.create_sheet(f"Coverdex {first // _SHEET_ROWS + 1}" if first else "Coverdex")
        sheet.freeze_panes = "A2"
        for at, name in enumerate(columns, 1):
            letters = max([len(name), *(len(str(row.get(name) or "")) for row in rows[:200])])
            sheet.column_dimensions[get_column_letter(at)].width = min(letters, _WIDEST) + 2
            sheet.column_dimensions[get_column_letter(at)].hidden = name == report_format.CHECK_COLUMN
        sheet.append(list(map(cell, columns)))
        for row in rows[first : first + _SHEET_ROWS]:
            sheet.append([cell(row.get(name)) for name in columns])
    book.save(file)


def _parquet(file: IO[bytes], columns: Sequence[str], rows: Sequence[Row]) -> None:
    from indexer.reports.frames import write_parquet

    write_parquet(file, columns, rows)


WRITERS: dict[str, Callable[[IO[bytes], Sequence[str], Sequence[Row]], None]] = {
    ".csv": _csv,
    ".xlsx": _xlsx,
    ".parquet": _parquet,
}


def write_table(results: Iterable[Any] | Any, out: Location, output: Output, kind: type | None = None) -> Path:
    path = output.check(out, WRITERS)
    columns, rows = table_of(results, kind)
    with output.write(path) as file:
        WRITERS[path.suffix.lower()](file, columns, rows)
    return path


def write_report(results: Iterable[Any] | Any, out: Location, *, overwrite: bool = False) -> Path:
    """Write ``results`` as one flat table to ``out``, a ``.csv``, ``.xlsx`` or ``.parquet`` file, and return its path.

    They may be query results, scans, groups, links, tracks or structures. A file that Coverdex did not write, or that
    has been changed since, is replaced only with ``overwrite``.
    """
    return write_table(results, out, Output(overwrite=overwrite))
