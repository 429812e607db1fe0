"""A scan's plays as files: a cue sheet, Audacity's labels, a table, a picture, or the log of ``scan --follow``."""

import csv
import json
import os
from pathlib import Path, PurePath
from typing import IO

from indexer.inputs.sources import Location
from indexer.reports import sheets
from indexer.reports.output import Output
from indexer.reports.players import Mark, one_line, write_cues
from indexer.reports.rows import table_of
from indexer.results import LivePlay, Scan, report_format
from indexer.results.base import track_name

LISTS = (".cue", ".txt")
SUFFIXES = (*sheets.WRITERS, *LISTS)
_LOG_SUFFIXES = (".csv", ".jsonl")
_LIVE_COLUMNS = ("started_at", "ended_at", "is_cut_off")


def write_scan(scan: Scan, out: Location, output: Output) -> Path:
    path = output.check(out, SUFFIXES)
    if path.suffix.lower() not in LISTS:
        return sheets.write_table(scan, path, output, Scan)
    if path.suffix.lower() == ".cue":
        marks = [
            Mark(play.start_s, play.end_s, play.title or PurePath(play.path or "").stem, play.artist)
            for play in scan.plays
        ]
        write_cues(marks, scan.query, path, output)
        return path
    labels = (f"{play.start_s:.6f}\t{play.end_s:.6f}\t{one_line(track_name(play, 200))}\n" for play in scan.plays)
    with output.write(path) as file:
        file.write("".join(labels).encode())
    return path


class ScanFiles:
    """The files asked of one scan. Their names are checked at once, before the scan."""

    def __init__(self, out: Location | None, plot: Location | None, output: Output) -> None:
        self._out = None if out is None else output.check(out, SUFFIXES)
        self._plot, self._output = output.check_picture(plot), output

    def write(self, scan: Scan) -> Scan:
        if self._out:
            write_scan(scan, self._out, self._output)
        if self._plot:
            from indexer.reports.pictures import draw_scan

            draw_scan(scan, self._plot, self._output)
        return scan


def _csv_lines(play: LivePlay, header: list[str] | None) -> bytes:
    """An existing file's ``header`` holds. A new one gets the columns of a scan's report and this play's metadata."""
    columns, (row,) = table_of(Scan(query=play.query, duration_s=0, plays=(play,)), Scan)
    columns = header or [*_LIVE_COLUMNS, *(name for name in columns if name != report_format.CHECK_COLUMN)]
    row |= {name: getattr(play, name) for name in _LIVE_COLUMNS}
    line = sheets.csv_text([map(row.get, columns)]).encode()
    return (b"" if header else sheets.csv_text([columns]).encode("utf-8-sig")) + line


class PlayLog:
    """The file to which each live play is appended.

    It is opened anew for each play, so it may be moved away at any time, and then starts again.
    """

    def __init__(self, out: Location, output: Output) -> None:
        self._path, self._output = output.check(out, _LOG_SUFFIXES, append=True), output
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
