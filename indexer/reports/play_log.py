"""The file to which ``scan --follow`` appends each play, as CSV or as JSON lines."""

import codecs
import csv
import io
import json
import os
from collections.abc import Iterable
from typing import Any

from descriptors.inputs.errors import CoverdexError, UsageError
from indexer.io.sources import Location, cause
from indexer.reports import checksums, sheets
from indexer.reports.rows import COLUMNS, table_of
from indexer.results import LivePlay, Scan
from segmenters.display import spreadsheet_text

SUFFIXES = (".csv", ".jsonl")
_OWN = ("started_at", "ended_at", "is_cut_off")


def _line(cells: Iterable[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue().encode(errors="backslashreplace")


class PlayLog:
    """It is opened anew for each play, so it may be moved away at any time, and then starts again."""

    def __init__(self, out: Location) -> None:
        self._path = sheets.checked(out, SUFFIXES)
        self._write(None)

    def _csv(self, header: bytes, play: LivePlay | None) -> bytes:
        """An existing file's columns hold. A new one has those of a scan's report, and the first play's metadata."""
        columns, rows = table_of(Scan(query=play.query, duration_s=0, plays=(play,)), Scan) if play else ([], [])
        columns = [*_OWN, *(name for name in columns or COLUMNS[Scan] if name != checksums.COLUMN)]
        if header:
            columns = next(csv.reader([header.decode("utf-8-sig", "replace").splitlines()[0]]), [])
            if not {"started_at", "track_id"} <= set(columns):
                raise UsageError(f"{self._path}: not a list of plays from `scan --follow`; name a new file")
        if not play:
            return b""
        row = rows[0] | {name: getattr(play, name) for name in _OWN}
        return (b"" if header else codecs.BOM_UTF8 + _line(columns)) + _line(map(row.get, columns))

    def _write(self, play: LivePlay | None) -> None:
        try:
            with self._path.open("a+b") as file:
                file.seek(0)
                header = file.readline(1 << 16)
                if self._path.suffix.lower() == ".csv":
                    data = self._csv(header, play)
                else:
                    data = f"{json.dumps(play.to_dict())}\n".encode() if play else b""
                if header and data:
                    file.seek(-1, os.SEEK_END)
                    data = data if file.read(1) == b"\n" else b"\n" + data  # after a crash, or an editor
                file.write(data)
        except OSError as error:
            raise CoverdexError(f"{self._path}: cannot write ({cause(error)})") from error

    def append(self, play: LivePlay) -> LivePlay:
        self._write(play)
        return play
