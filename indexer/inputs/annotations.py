"""Read reference annotations: lab and Audacity (start, end, label), SALAMI (time, label) and JAMS."""

import json
import math
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from descriptors.errors import InputError
from indexer.inputs.names import composed
from indexer.inputs.text import read_text
from indexer.inputs.times import number, timed_rows
from segmenters.structure import Section

Annotation = list[list[Section]]
"""One annotator's levels, from coarse to fine."""

LARGEST_BYTES = 32 << 20  # a JAMS file may also hold beats, chords and a pitch track
MOST_LINES = 100_000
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
    rows = list(timed_rows(text, str(path), most_lines=MOST_LINES))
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
