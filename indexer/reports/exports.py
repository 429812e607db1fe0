"""Write a structure as JSON, JAMS, lab, CSV or Audacity labels."""

import csv
import io
import json
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import PurePosixPath
from typing import Any

from descriptors.errors import UsageError
from segmenters.display import spreadsheet_text
from segmenters.structure import Section, Structure


def _json(structure: Structure) -> str:
    return json.dumps(structure.to_dict()) + "\n"


def _jams(structure: Structure) -> str:
    def observation(section: Section, value: Any) -> dict[str, Any]:
        duration_s = round(section.end_s - section.start_s, 6)
        return {"time": section.start_s, "duration": duration_s, "value": value, "confidence": None}

    def annotation(namespace: str, data: list[dict[str, Any]], **sandbox: Any) -> dict[str, Any]:
        metadata = {"annotation_tools": f"Coverdex ({structure.segmenter})", "data_source": "program"}
        span = {"time": 0, "duration": structure.duration_s}
        return {"namespace": namespace, "data": data, "annotation_metadata": metadata, "sandbox": sandbox, **span}

    flat = [observation(section, section.label) for section in structure.sections]
    nested = [
        observation(section, {"label": section.label, "level": depth})
        for depth, level in enumerate(structure.levels)
        for section in level
    ]
    identifiers = {"coverdex": structure.track_id} if structure.track_id else {}
    annotations = [
        annotation("segment_open", flat, functions=[section.function for section in structure.sections]),
        annotation("multi_segment", nested, dendrogram=[asdict(merge) for merge in structure.dendrogram]),
    ]
    document = {
        "file_metadata": {"duration": structure.duration_s, "identifiers": identifiers, "jams_version": "0.3.5"},
        "annotations": annotations,
        "sandbox": {"path": structure.path, "thumbnails": structure.thumbnails},
    }
    if structure.words and structure.words.lines:
        sung = zip(structure.sections, structure.section_words, strict=False)
        whole = observation(Section(0, structure.duration_s, ""), structure.words.text)
        data = [observation(section, text) for section, text in sung if text] or [whole]
        annotations.append(annotation("lyrics", data, source=structure.words.source, model=structure.words.model))
    return json.dumps(document, indent=1) + "\n"


def _lab(structure: Structure) -> str:
    return "".join(f"{one.start_s:.3f}\t{one.end_s:.3f}\t{one.label}\n" for one in structure.sections)


def _audacity(structure: Structure) -> str:
    def name(one: Section) -> str:
        return one.label if one.function in (None, one.label) else f"{one.label} ({one.function})"

    return "".join(f"{one.start_s:.6f}\t{one.end_s:.6f}\t{name(one)}\n" for one in structure.sections)


def _csv(structure: Structure) -> str:
    path, out = spreadsheet_text(structure.path or ""), io.StringIO()
    rows: list[list[object]] = [["start_s", "end_s", "label", "function", "path"]]
    rows += [[one.start_s, one.end_s, one.label, one.function, path] for one in structure.sections]
    if texts := structure.section_words:
        for row, text in zip(rows, ["words", *texts], strict=True):
            row.append(spreadsheet_text(text.replace("\n", " / ")))
    csv.writer(out).writerows(rows)
    return out.getvalue()


@dataclass(frozen=True)
class Format:
    suffix: str
    media_type: str
    render: Callable[[Structure], str]


FORMATS = {
    "json": Format(".json", "application/json", _json),
    "jams": Format(".jams", "application/json", _jams),
    "lab": Format(".lab", "text/plain", _lab),
    "csv": Format(".csv", "text/csv", _csv),
    "audacity": Format(".txt", "text/plain", _audacity),
}


def named_format(name: str) -> Format:
    if name not in FORMATS:
        raise UsageError(f"unknown format {name!r}; choose from {', '.join(FORMATS)}")
    return FORMATS[name]


def file_name(recording: str | None, track_id: str | None, suffix: str) -> str:
    """The recording's name, made harmless, and its id, which keeps two files of one name apart."""
    stem = re.sub(r"[^\w +(),'&-]+", "_", PurePosixPath((recording or "").replace("\\", "/")).stem)
    stem = stem.encode()[:150].decode(errors="ignore").strip(" -+") or "track"
    return f"{stem}-{track_id[:12]}{suffix}" if track_id else stem + suffix
