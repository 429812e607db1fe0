"""Beat times that a user gives in place of tracked ones."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from descriptors.errors import InputError
from indexer.inputs.text import read_text, timed_rows

LARGEST_BYTES = 8 << 20
MOST_LINES = 200_000  # three hours at 300 beats a minute are 54,000
_OVERHANG_S = 1.0  # decoders differ in their padding, and a tracker may add one last beat


class BeatFile(list[float]):
    """Times in seconds that know where they were written, for :func:`check_beats` to say."""

    def __init__(self, name: str) -> None:
        self.name, self.lines = name, list[int]()


def read_beats(path: Path, encoding: str | None = None) -> BeatFile:
    """Each row's time, in seconds. Further fields, such as the place in the bar, are ignored."""
    text, beats = read_text(path, encoding, largest_bytes=LARGEST_BYTES), BeatFile(str(path))
    # "0,5" is half a second: beats do not all fall on whole seconds, so the comma is no separator there.
    if text.count("\n") <= MOST_LINES and not re.search(r"(?m)^[^\w\n]*+\d[\d,]*+\.\d", text[:10_000]):
        text = re.sub(r"(?m)^([^\S\n]*+[+-]?\d++),(\d++[^\S\n]*+)$", r"\1.\2", text)
    for line, time_s, rest in timed_rows(text, beats.name, most_lines=MOST_LINES):
        if beats and time_s < beats[-1]:
            raise InputError(f"{path}, line {line}: time runs backwards, from {beats[-1]:g} s to {time_s:g} s")
        if beats and time_s == beats[-1] and time_s.is_integer() and rest[1:] and rest[0].isdigit():
            raise InputError(f"{path}, line {line}: commas mark both decimals and fields; separate fields with tabs")
        beats.append(time_s)
        beats.lines.append(line)
    return beats


def check_beats(beats_s: Sequence[float], duration_s: float) -> tuple[float, ...]:
    """The beats, if they all lie within a recording of that length."""
    for at, time_s in enumerate(beats_s):
        if -_OVERHANG_S <= time_s <= duration_s + _OVERHANG_S:
            continue
        place = f"{beats_s.name}, line {beats_s.lines[at]}" if isinstance(beats_s, BeatFile) else f"beats_s[{at}]"
        if time_s < 0 or math.isnan(time_s):
            raise InputError(f"{place}: {time_s:g} is not a time in the recording")
        raise InputError(
            f"{place}: the beat at {time_s:g} s lies past the end of the recording ({duration_s:.1f} s); "
            "give this recording's beats, in seconds and not in milliseconds or samples"
        )
    return tuple(beats_s)
