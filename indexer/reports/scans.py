"""A scan's plays as files: a cue sheet, Audacity's labels, a table, a picture, or the log of ``scan --follow``."""

import codecs
import csv
import io
import json
import logging
import os
import re
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import IO, Any

from indexer.inputs.sources import Location, is_url
from indexer.reports import sheets
from indexer.reports.output import Output
from indexer.reports.rows import table_of
from indexer.results import LivePlay, Scan, report_format
from indexer.results.base import track_name
from indexer.results.report_format import spreadsheet_text

log = logging.getLogger("coverdex")

LISTS = (".cue", ".txt")
SUFFIXES = (*sheets.WRITERS, *LISTS)
_CUE_TYPES = {".mp3": "MP3", ".aif": "AIFF", ".aiff": "AIFF"}
_FRAMES_HZ, _SHORTEST_GAP_S = 75, 5
_LOG_SUFFIXES = (".csv", ".jsonl")
_LIVE_COLUMNS = ("started_at", "ended_at", "is_cut_off")
_MOST_CUE_TRACKS = 99  # the format's limit; players refuse a sheet with more


def _one_line(text: str) -> str:
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", " ", text)


def _quoted(text: str) -> str:
    """A cue sheet has no way to escape a quotation mark."""
    return '"' + _one_line(text).replace('"', "'") + '"'


def _stamp(time_s: float) -> str:
    seconds, frames = divmod(round(time_s * _FRAMES_HZ), _FRAMES_HZ)
    return f"{seconds // 60:02}:{seconds % 60:02}:{frames:02}"


def _cue(scan: Scan, first: int, beside: Path) -> list[str]:
    """The sheet that starts at play ``first``. A gap is the pregap of the play after it."""
    audio = scan.query or "audio.wav"
    if scan.query and not is_url(audio) and Path(audio).absolute().anchor == beside.absolute().anchor:
        audio = os.path.relpath(audio, beside.parent)
    lines, end_s = [f"FILE {_quoted(audio)} {_CUE_TYPES.get(PurePath(audio).suffix.lower(), 'WAVE')}"], 0.0
    for number, play in enumerate(scan.plays[first : first + _MOST_CUE_TRACKS], 1):
        lines += [f"  TRACK {number:02} AUDIO", f"    TITLE {_quoted(play.title or PurePath(play.path or '').stem)}"]
        lines += [f"    PERFORMER {_quoted(play.artist)}"] if play.artist else []
        lines += [f"    INDEX 00 {_stamp(end_s)}"] if play.start_s - end_s >= _SHORTEST_GAP_S else []
        lines.append(f"    INDEX 01 {_stamp(play.start_s)}")
        end_s = play.end_s
    return lines


def write_scan(scan: Scan, out: Location, output: Output) -> Path:
    path = output.check(out, SUFFIXES)
    if path.suffix.lower() not in LISTS:
        return sheets.write_table(scan, path, output, Scan)
    if path.suffix.lower() == ".cue":
        _write_cues(scan, path, output)
        return path
    labels = (f"{play.start_s:.6f}\t{play.end_s:.6f}\t{_one_line(track_name(play, 200))}\n" for play in scan.plays)
    with output.write(path) as file:
        file.write("".join(labels).encode())
    return path


def _write_cues(scan: Scan, path: Path, output: Output) -> None:
    """Plays beyond the 99th go into ``NAME-2.cue`` and so on."""
    for number, first in enumerate(range(0, max(len(scan.plays), 1), _MOST_CUE_TRACKS), 1):
        text, sheet = "\r\n".join([*_cue(scan, first, path), ""]), path.with_stem(f"{path.stem}-{number}")
        with output.write(sheet if first else path) as file:
            file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # or players read a local code page
        if first:
            log.warning(
                "%s: a cue sheet holds %d tracks, so the list goes on in %s", path, _MOST_CUE_TRACKS, sheet.name
            )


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


def _csv_line(cells: Iterable[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue().encode(errors="backslashreplace")


def _csv_lines(play: LivePlay, header: list[str] | None) -> bytes:
    """An existing file's ``header`` holds. A new one gets the columns of a scan's report and this play's metadata."""
    columns, (row,) = table_of(Scan(query=play.query, duration_s=0, plays=(play,)), Scan)
    columns = header or [*_LIVE_COLUMNS, *(name for name in columns if name != report_format.CHECK_COLUMN)]
    row |= {name: getattr(play, name) for name in _LIVE_COLUMNS}
    return (b"" if header else codecs.BOM_UTF8 + _csv_line(columns)) + _csv_line(map(row.get, columns))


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
