"""A scan as a cue sheet or as Audacity's labels."""

import logging
import os
import re
from pathlib import Path, PurePath

from indexer.inputs.sources import Location, is_url
from indexer.reports import sheets
from indexer.reports.output import Output
from indexer.results import Scan
from indexer.results.base import track_name

log = logging.getLogger("coverdex")

LISTS = (".cue", ".txt")
SUFFIXES = (*sheets.WRITERS, *LISTS)
_CUE_TYPES = {".mp3": "MP3", ".aif": "AIFF", ".aiff": "AIFF"}
_FRAMES_HZ, _SHORTEST_GAP_S = 75, 5
_MOST_CUE_TRACKS = 99  # the format's limit; players refuse a sheet with more


def _line(text: str) -> str:
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", " ", text)


def _quoted(text: str) -> str:
    """A cue sheet has no way to escape a quotation mark."""
    return '"' + _line(text).replace('"', "'") + '"'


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
    labels = (f"{one.start_s:.6f}\t{one.end_s:.6f}\t{_line(track_name(one, 200))}\n" for one in scan.plays)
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
