"""A scan as a cue sheet or as Audacity's labels."""

import os
import re
from pathlib import Path, PurePath

from indexer.io.sources import Location, is_url
from indexer.reports import sheets
from indexer.results import Scan, wording

LISTS = (".cue", ".txt")
SUFFIXES = (*sheets.WRITERS, *LISTS)
_CUE_TYPES = {".mp3": "MP3", ".aif": "AIFF", ".aiff": "AIFF"}
_FRAMES_HZ, _SHORTEST_GAP_S = 75, 5


def _line(text: str) -> str:
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]", " ", text)


def _quoted(text: str) -> str:
    """A cue sheet has no way to escape a quotation mark."""
    return '"' + _line(text).replace('"', "'") + '"'


def _stamp(time_s: float) -> str:
    seconds, frames = divmod(round(time_s * _FRAMES_HZ), _FRAMES_HZ)
    return f"{seconds // 60:02}:{seconds % 60:02}:{frames:02}"


def _cue(scan: Scan, beside: Path) -> list[str]:
    """A gap is the pregap of the play after it."""
    audio = scan.query or "audio.wav"
    if scan.query and not is_url(audio) and Path(audio).absolute().anchor == beside.absolute().anchor:
        audio = os.path.relpath(audio, beside.parent)
    lines, end_s = [f"FILE {_quoted(audio)} {_CUE_TYPES.get(PurePath(audio).suffix.lower(), 'WAVE')}"], 0.0
    for number, play in enumerate(scan.plays, 1):
        lines += [f"  TRACK {number:02} AUDIO", f"    TITLE {_quoted(play.title or PurePath(play.path or '').stem)}"]
        lines += [f"    PERFORMER {_quoted(play.artist)}"] if play.artist else []
        lines += [f"    INDEX 00 {_stamp(end_s)}"] if play.start_s - end_s >= _SHORTEST_GAP_S else []
        lines.append(f"    INDEX 01 {_stamp(play.start_s)}")
        end_s = play.end_s
    return lines


def write_scan(scan: Scan, out: Location) -> Path:
    path = sheets.checked(out, SUFFIXES)
    if path.suffix.lower() not in LISTS:
        return sheets.write_table(scan, path, Scan)
    labels = [f"{one.start_s:.6f}\t{one.end_s:.6f}\t{_line(wording.name(one, 200))}" for one in scan.plays]
    text = "\r\n".join([*_cue(scan, path), ""]) if path.suffix.lower() == ".cue" else "\n".join([*labels, ""])
    with sheets.replacing(path) as file:  # players read a cue sheet without the mark in a local code page
        file.write(text.encode("utf-8-sig" if path.suffix.lower() == ".cue" and not text.isascii() else "utf-8"))
    return path
