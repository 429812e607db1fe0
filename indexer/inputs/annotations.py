"""A user's annotations: beats, and sections as lab or Audacity (start, end, label), SALAMI (time, label) or JAMS.

All but JAMS are text with a time in seconds on each row, as pitch tracks are.
"""

import csv
import json
import logging
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

from descriptors.errors import InputError
from indexer.inputs.names import composed
from indexer.inputs.text import MOST_LINES, TITLE_LINES, lines_of, read_text
from segmenters.structure import Section

log = logging.getLogger("coverdex")

Annotation = list[list[Section]]
"""One annotator's levels, from coarse to fine."""

LARGEST_BYTES = 32 << 20  # a JAMS file may also hold beats, chords and a pitch track
MOST_SECTION_LINES = 100_000
_MOST_JAMS_OBJECTS = 1_000_000
_JAMS_FINE = ("segment_salami_lower",)
_COARSE_NAME, _FINE_NAME = "uppercase", "lowercase"  # SALAMI's two files
_FUNCTIONS = (  # the first that matches counts
    ("silence", r"^(silence|si|applause|noise)$"),
    ("speech", r"^(speech|talk|talking)$"),
    ("instrumental", r"instr|solo|interl|break|trans|theme|guitar|pre.?verse"),
    ("intro", r"intro"),
    ("outro", r"outro|coda|^fade|^end|^fine$|^out$"),
    ("verse", r"pre.?(chorus|refrain)|verse|couplet|strof|^v\d*$"),
    ("chorus", r"chorus|refr|ritornello|hook|^(ch|ref)\d*$"),
    ("bridge", r"bridge|middle|special"),
)
LARGEST_BEATS_BYTES = 8 << 20
MOST_BEATS = 200_000  # three hours at 300 beats a minute are 54,000
_OVERHANG_S = 1.0  # decoders differ in their padding, and a tracker may add one last beat
_NO_VALUE = re.compile(
    r"[+-]?(nan|inf|infinity)|n/?a|null|none|\?+|#(n/a|value!|ref!|name\?|num!|null!|div/0!)", re.IGNORECASE
)
_TIME_NAME = re.compile(r"(?i)time|\bsec(ond)?s?\b|start|begin|onset")
_END_NAME, _LABEL_NAME = re.compile(r"(?i)(\b|_)(end|stop|offset)"), re.compile(r"(?i)label|name|section|function")


def number(field: str) -> float | None:
    """A finite number with a decimal point or comma, or None."""
    field = unicodedata.normalize("NFKC", field).strip().strip('"').replace("\N{MINUS SIGN}", "-")
    if not re.fullmatch(r"[+-]?(\d++([.,]\d*+)?|[.,]\d++)([eE][+-]?\d{1,3})?", field):
        return None
    value = float(field.replace(",", "."))
    return value if math.isfinite(value) else None


def _fields(line: str, delimiter: str | None) -> list[str]:
    """None stands for any white space."""
    if delimiter is None:
        return line.split(None, 2)
    return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))] or [""]


def _timed_delimiter(line: str) -> str | None:
    """Whichever separator leaves a number first, or an empty field."""
    for delimiter in "\t;|":
        if line.startswith(delimiter) or (delimiter in line and number(_fields(line, delimiter)[0]) is not None):
            return delimiter
    words = line.split(None, 1)
    return None if number(words[0]) is not None and (len(words) > 1 or "." in line) else ","


def _has_bad_time(line: str, next_row: str | None) -> bool:
    """Whether a line above the first good row is a row with a mistyped time, and not a title or header."""
    first, *rest = [field.strip('"') for field in re.split(r"\s*[\t;|]\s*|\s+|,(?!\d)\s*", line, maxsplit=2)]
    digits, letters = sum(map(str.isdigit, first)), sum(map(str.isalpha, first))
    if _NO_VALUE.fullmatch(first) or first in ("-", "--") or re.match(r"[^\s,;]*+[\t,;]\d++[.,]\d|\t\d", line):
        return True
    if re.fullmatch(r"[\dOolI]*+[.,:][\dOolI]++|\W?\d*+[.,:]\d.*|\d[\dOol]*+(m?s|sec)?", first):
        return True
    if digits and digits >= letters and (not rest or re.match(r"\S*+[\t;|]", line)):
        return True
    if next_row is None:
        return False
    # The same shape as the row below it: a number follows the time.
    ours, theirs = (_fields(row, _timed_delimiter(next_row)) for row in (line, next_row))
    if min(len(ours), len(theirs)) < 2 or number(ours[1]) is None:
        return False
    return number(ours[1]) == number(theirs[0]) or (len(ours) == len(theirs) and number(theirs[1]) is not None)


def _not_a_time(name: str, index: int, line: str) -> InputError:
    first = re.split(r"[\s;|]|,(?!\d)", line[:40])[0] or line[:40]
    return InputError(f"{name}, line {index}: expected a time in seconds, not {first!r}; a remark starts with #")


def _content(text: str, name: str, most_lines: int) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither blank nor remarks. A tab that only some start with marks an empty field."""
    for index, line in enumerate(lines_of(textwrap.dedent(text) if "\n\t" in text else text, name, most_lines), 1):
        line = line.lstrip(" \xa0").rstrip()[:10_000]
        is_remark = line.lstrip().startswith(("#", "\\")) and not _NO_VALUE.match(line)  # Audacity's frequencies: \
        if line.strip(',;|"\t ') and not is_remark:
            yield index, line


def _named_columns(header: str, row: str) -> tuple[str, list[int]] | None:
    """The delimiter and the columns of time, end and the rest, if ``header`` names a time that ``row`` has later on."""
    delimiter = max("\t;|,", key=header.count)
    names, fields = _fields(header, delimiter), _fields(row, delimiter)
    ends = [at for at, name in enumerate(names) if _END_NAME.search(name)][:1]
    time = next((at for at, name in enumerate(names) if _TIME_NAME.search(name) and at not in ends), 0)
    if not time or len(names) != len(fields) or number(fields[time]) is None or number(names[0]) is not None:
        return None
    others = [at for at, name in enumerate(names) if at not in ends and (at > time or _LABEL_NAME.search(name))]
    return delimiter, [time, *ends, *(at for at in others if at != time)]


def timed_rows(text: str, name: str, *, most_lines: int = MOST_LINES) -> Iterator[tuple[int, float, list[str]]]:
    """Line number, time and remaining fields of each row. The time comes first, unless a header says otherwise.

    A title or header above the first row is passed over, as are remarks; other text is an error.
    """
    lines, above, columns = _content(text, name, most_lines), [(0, "")], None
    for index, line in islice(lines, 10 * TITLE_LINES):
        columns = _named_columns(above[-1][1], line)
        if columns or number(_fields(line, _timed_delimiter(line))[0]) is not None:
            break
        above.append((index, line))
    else:
        index, line = 0, ""
    for at, title in above[1:]:
        if _has_bad_time(title, line if at == index - 1 else None):
            raise _not_a_time(name, at, title)
    if not line:
        raise InputError(f"{name}: no line starts with a time in seconds")
    header = above[-1][1] if above[-1][0] == index - 1 else ""
    if header and not _TIME_NAME.search(header) and "beat" not in header.lower():
        log.warning("%s, line %d: %r is not a time, so it is taken as a heading", name, index - 1, header[:40])
    for at, row in chain([(index, line)], lines):
        fields = _fields(row, columns[0] if columns else _timed_delimiter(row))
        first, *rest = [fields[column] if column < len(fields) else "" for column in columns[1]] if columns else fields
        time_s = number(first)
        if time_s is None:
            raise _not_a_time(name, at, first if columns else row)
        while rest and not rest[-1]:
            rest.pop()
        yield at, time_s, rest


class BeatFile(list[float]):
    """Times in seconds that know where they were written, for :func:`check_beats` to say."""

    def __init__(self, name: str) -> None:
        self.name, self.lines = name, list[int]()


def read_beats(path: Path, encoding: str | None = None) -> BeatFile:
    """Each row's time, in seconds. Further fields, such as the place in the bar, are ignored."""
    text, beats = read_text(path, encoding, largest_bytes=LARGEST_BEATS_BYTES), BeatFile(str(path))
    # "0,5" is half a second: beats do not all fall on whole seconds, so the comma is no separator there.
    if text.count("\n") <= MOST_BEATS and not re.search(r"(?m)^[^\w\n]*+\d[\d,]*+\.\d", text[:10_000]):
        text = re.sub(r"(?m)^([^\S\n]*+[+-]?\d++),(\d++[^\S\n]*+)$", r"\1.\2", text)
    for line, time_s, rest in timed_rows(text, beats.name, most_lines=MOST_BEATS):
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


def read_annotations(path: Path, encoding: str | None = None) -> list[Annotation]:
    """Every annotation in a file. SALAMI's ``uppercase`` file brings its ``lowercase`` neighbour as a second level."""
    text = read_text(path, encoding, largest_bytes=LARGEST_BYTES)
    if text.lstrip().startswith("{"):
        return _jams(text, path)
    levels = _levels(text, path)
    finer = path.with_name(path.name.replace(_COARSE_NAME, _FINE_NAME))
    if finer != path and finer.exists():
        levels += _levels(read_text(finer, encoding, largest_bytes=LARGEST_BYTES), finer)
    return [levels]


def _is_meant_as_time(field: str) -> bool:
    return number(field) is not None or re.fullmatch(r"\d[\dOolI]*+[.,:][\dOolI.,:]++s?", field) is not None


def _levels(text: str, path: Path) -> Annotation:
    rows = list(timed_rows(text, str(path), most_lines=MOST_SECTION_LINES))
    # A mistyped end still counts as an end, so that it is reported and not taken for a label.
    with_ends = sum(bool(rest) and _is_meant_as_time(rest[0]) for _, _, rest in rows)
    if 2 * with_ends <= len(rows):
        return _events(rows, path)
    sections: list[Section] = []
    for line, start_s, rest in rows:
        end_s = number(rest[0]) if rest else None
        if end_s is None:
            raise InputError(f"{path}, line {line}: expected a start, an end and a label")
        if len(rest) > 3 and rest[0].isdigit() and rest[1].isdigit() and rest[2].isdigit():
            raise InputError(f"{path}, line {line}: commas mark both decimals and fields; separate fields with tabs")
        if end_s < start_s or (sections and start_s < sections[-1].start_s):
            raise InputError(f"{path}, line {line}: time runs backwards at {start_s:g} s")
        sections.append(Section(start_s, end_s, composed(next(filter(None, rest[1:]), ""))))
    if all(section.start_s == section.end_s for section in sections):  # point labels
        return _events([(line, time_s, rest[1:]) for line, time_s, rest in rows], path)
    return [[section for section in sections if section.end_s > section.start_s]]


def _events(rows: list[tuple[int, float, list[str]]], path: Path) -> Annotation:
    """Each event lasts until the next. SALAMI's raw files mix two levels, as in ``A, a, Verse``."""
    for (_, earlier_s, _), (line, time_s, _) in pairwise(rows):
        if time_s < earlier_s:
            raise InputError(f"{path}, line {line}: time runs backwards at {time_s:g} s")
    events = [(time_s, composed(" ".join(rest).strip())) for _, time_s, rest in rows]
    levels = [events]
    if any(re.match(r"[A-Z]'*, *[a-z]'*(,|$)", label) for _, label in events):
        levels = [
            [(time_s, found[1]) for time_s, label in events[:-1] if (found := re.search(pattern, label))] + events[-1:]
            for pattern in (r"(?:^|, *)([A-Z]'*|[Ss]ilence)(?:,|$)", r"(?:^|, *)([a-z]'*|Z|[Ss]ilence)(?:,|$)")
        ]
    annotation = [[Section(a, b, label) for (a, label), (b, _) in pairwise(level) if b > a] for level in levels]
    if not all(annotation):
        raise InputError(f"{path}, line {rows[0][0]}: a section needs an end, or a later line")
    return annotation


def _jams(text: str, path: Path) -> list[Annotation]:
    if text.count("{") + text.count("[") > _MOST_JAMS_OBJECTS:  # each takes far more memory than text
        raise InputError(f"{path}: over the limit of {_MOST_JAMS_OBJECTS:,} objects for a JAMS file")
    try:
        annotations = _jams_annotations(json.loads(text)["annotations"])
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JAMS ({error.msg})") from error
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: not valid JAMS ({type(error).__name__}: {error})") from error
    if not annotations:
        raise InputError(f"{path}: holds no segment annotation")
    return annotations


def _jams_annotations(entries: list[dict[str, Any]]) -> list[Annotation]:
    flat: list[Annotation] = []
    nested: list[Annotation] = []
    finer: list[list[Section]] = []
    for entry in entries:
        namespace = entry["namespace"]
        if namespace == "segment_salami_function" or not namespace.startswith(("segment_", "multi_segment")):
            continue
        levels: dict[int, list[Section]] = {}
        for item in sorted(entry["data"], key=lambda item: item["time"]):
            value = item["value"] if namespace == "multi_segment" else {"label": item["value"], "level": 0}
            if not math.isfinite(item["time"] + item["duration"]):
                raise ValueError(f"a segment at {item['time']} s lasts {item['duration']} s")
            if item["duration"] > 0:
                section = Section(float(item["time"]), float(item["time"] + item["duration"]), str(value["label"]))
                levels.setdefault(value["level"], []).append(section)
        if levels and namespace in _JAMS_FINE:
            finer.append(levels[0])
        elif levels:
            (nested if namespace == "multi_segment" else flat).append([levels[level] for level in sorted(levels)])
    for annotation, level in zip(flat, finer, strict=False):
        annotation.append(level)
    return flat or nested or [[level] for level in finer]


def function_of(name: str) -> str | None:
    """What an annotator's name for a section stands for; None for a letter, say. A pre-chorus counts as verse."""
    name = name.strip().lower()
    return next((function for function, pattern in _FUNCTIONS if re.search(pattern, name)), None)
