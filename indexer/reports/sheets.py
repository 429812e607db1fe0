"""A report as CSV, an Excel workbook or Parquet. Text stays text in each: no formula, no lost leading zero."""

import codecs
import csv
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import IO, Any

from indexer.inputs.sources import Location
from indexer.reports import checksums, exports
from indexer.reports.output import Output, local_path
from indexer.reports.rows import Row, table_of
from indexer.store.snapshot import Snapshot, Store
from segmenters.display import spreadsheet_text
from segmenters.structure import Structure

_SHEET_ROWS, _WIDEST = 1_048_575, 60
_UNWRITABLE = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]")


def _csv(file: IO[bytes], columns: Sequence[str], rows: Sequence[Row]) -> None:
    writer = csv.writer(codecs.getwriter("utf-8-sig")(file))  # without the mark, Excel reads a local code page
    for cells in (columns, *([row.get(name) for name in columns] for row in rows)):
        writer.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)


def _xlsx(file: IO[bytes], columns: Sequence[str], rows: Sequence[Row]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _UNWRITABLE.sub("\ufffd", value)[: checksums.LONGEST_CELL])
        text.data_type, text.number_format = "s", "@"
        return text

    book = Workbook(write_only=True)
    for first in range(0, max(len(rows), 1), _SHEET_ROWS):
        sheet = book.create_sheet(f"Coverdex {first // _SHEET_ROWS + 1}" if first else "Coverdex")
        sheet.freeze_panes = "A2"
        for at, name in enumerate(columns, 1):
            letters = max([len(name), *(len(str(row.get(name) or "")) for row in rows[:200])])
            sheet.column_dimensions[get_column_letter(at)].width = min(letters, _WIDEST) + 2
            sheet.column_dimensions[get_column_letter(at)].hidden = name == checksums.COLUMN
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


def write_export(structure: Structure, folder: Location, format_name: str, output: Output) -> Path:
    path = export_path(structure.path, structure.track_id, folder, format_name)
    with output.write(path) as file:
        file.write(exports.named_format(format_name).render(structure).encode())
    return path


def export_path(recording: str | None, track_id: str | None, folder: Location, format_name: str) -> Path:
    return local_path(folder) / exports.file_name(recording, track_id, exports.named_format(format_name).suffix)


def export(
    store: Store, tracks: Sequence[Location] | None, out: Location, format_name: str, output: Output
) -> list[Path]:
    """The stored structures of ``tracks``, or of all, as one table or as a file each.

    If one file is refused, none is written.
    """

    def chosen(snapshot: Snapshot) -> Collection[int]:
        if tracks is None:
            return snapshot.is_live.nonzero()[0].tolist()
        return dict.fromkeys(serial for track in tracks for serial in snapshot.find_all(track))

    exports.named_format(format_name)
    serials, is_folder = store.read(chosen), Path(out).is_dir()
    structures = (structure for _, structure in store.each(serials, Snapshot.structure_with_words))
    if Path(out).suffix.lower() in WRITERS and not is_folder:
        return [write_table(structures, out, output, Structure)]
    for _, entry in store.each(serials if is_folder else (), Snapshot.entry):
        output.check(export_path(entry.to_track().path, entry.track_id, out, format_name))
    return [write_export(structure, out, format_name, output) for structure in structures]


def write_report(results: Iterable[Any] | Any, out: Location, *, overwrite: bool = False) -> Path:
    """Write ``results`` as one flat table to ``out``, a ``.csv``, ``.xlsx`` or ``.parquet`` file, and return its path.

    They may be query results, scans, groups, links, tracks or structures. A file that Coverdex did not write, or that
    has been changed since, is replaced only with ``overwrite``.
    """
    return write_table(results, out, Output(overwrite=overwrite))
