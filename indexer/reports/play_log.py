"""The file to which ``scan --follow`` appends each play, as CSV or as JSON lines."""

import codecs
import csv
import io
import json
import os
from collections.abc import Iterable
from typing import IO, Any

from indexer.inputs.sources import Location
from indexer.reports import checksums
from indexer.reports.output import Output
from indexer.reports.rows import table_of
from indexer.results import LivePlay, Scan
from segmenters.display import spreadsheet_text

SUFFIXES = (".csv", ".jsonl")
_OWN = ("started_at", "ended_at", "is_cut_off")


def _line(cells: Iterable[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue().encode(errors="backslashreplace")


def _csv_lines(play: LivePlay, header: list[str] | None) -> bytes:
    """An existing file's ``header`` holds. A new one gets the columns of a scan's report and this play's metadata."""
    columns, (row,) = table_of(Scan(query=play.query, duration_s=0, plays=(play,)), Scan)
    columns = header or [*_OWN, *(name for name in columns if name != checksums.COLUMN)]
    row |= {name: getattr(play, name) for name in _OWN}
    return (b"" if header else codecs.BOM_UTF8 + _line(columns)) + _line(map(row.get, columns))


class PlayLog:
    """It is opened anew for each play, so it may be moved away at any time, and then starts again."""

    def __init__(self, out: Location, output: Output) -> None:
        self._path, self._output = output.check(out, SUFFIXES, append=True), output
        self._is_csv = self._path.suffix.lower() == ".csv"
        with output.write(self._path, append=True) as file:
            fields = self._fields(file)
        if fields is not None and not {"started_at", "track_id"} <= set(fields):
            with output.write(output.check(self._path)):  # no play log: it is refused, or else starts again empty
                pass

    def _fields(self, file: IO[bytes]) -> list[str] | None:
        """The columns or keys in the first line; None if the file is empty."""
        file.seek(0)
        if not (first := file.readline(1 << 24).decode("utf-8-sig", "replace").splitlines()):
            return None
        try:
            return next(csv.reader(first)) if self._is_csv else list(json.loads(first[0]))
        except (csv.Error, ValueError, TypeError):
            return []

    def append(self, play: LivePlay) -> LivePlay:
        with self._output.write(self._path, append=True) as file:
            fields = self._fields(file)
            data = _csv_lines(play, fields) if self._is_csv else f"{json.dumps(play.to_dict())}\n".encode()
            if fields is not None:
                file.seek(-1, os.SEEK_END)
                data = data if file.read(1) == b"\n" else b"\n" + data  # after a crash, or an editor
            file.write(data)
        return play
