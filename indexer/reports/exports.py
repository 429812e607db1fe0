"""Write a structure as JSON, JAMS, lab, CSV or Audacity labels."""

import csv
import io
import json
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from descriptors.errors import InputError, UsageError
from indexer.inputs.sources import Location, content_id, open_audio
from indexer.inputs.urls import is_url
from indexer.reports import sheets
from indexer.reports.output import Output, local_path
from indexer.results.report_format import spreadsheet_text
from segmenters.structure import Chord, Section, Structure

if TYPE_CHECKING:  # `segment --out` needs no catalogue, and does not load Arrow
    from indexer.store.snapshot import Snapshot, Store


def _json(structure: Structure) -> str:
    return json.dumps(structure.to_dict()) + "\n"


def _jams(structure: Structure) -> str:
    def observation(section: Section | Chord, value: Any) -> dict[str, Any]:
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
    pulse, whole, chords = structure.tempo_bpm, Section(0, structure.duration_s, ""), structure.chords or ()
    timeline = {
        "beat": [observation(Section(at_s, at_s, ""), place) for at_s, place in structure.places_in_bar],
        "tempo": [observation(whole, pulse) | {"confidence": 1.0}] if pulse else [],  # its schema demands a number
        "key_mode": [observation(whole, structure.key.replace(" ", ":"))] if structure.key else [],
        "chord": [observation(chord, chord.label) for chord in chords],
    }
    identifiers = {"coverdex": structure.track_id} if structure.track_id else {}
    annotations = [
        annotation(
            "segment_open",
            flat,
            functions=[section.function for section in structure.sections],
            bars=[section.bars for section in structure.sections],
        ),
        annotation("multi_segment", nested, dendrogram=[asdict(merge) for merge in structure.dendrogram]),
        *(annotation(namespace, data) for namespace, data in timeline.items() if data),
    ]
    document = {
        "file_metadata": {"duration": structure.duration_s, "identifiers": identifiers, "jams_version": "0.3.5"},
        "annotations": annotations,
        "sandbox": {name: getattr(structure, name) for name in ("path", "thumbnails", "preview_s", "beats_per_bar")},
    }
    if structure.words and structure.words.lines:
        sung = zip(structure.sections, structure.section_words, strict=False)
        data = [observation(section, text) for section, text in sung if text] or [
            observation(whole, structure.words.text)
        ]
        annotations.append(annotation("lyrics", data, source=structure.words.source, model=structure.words.model))
    return json.dumps(document, indent=1) + "\n"


def _lab(structure: Structure) -> str:
    return "".join(f"{section.start_s:.3f}\t{section.end_s:.3f}\t{section.label}\n" for section in structure.sections)


def _audacity(structure: Structure) -> str:
    def name(section: Section) -> str:
        return section.label if section.function in (None, section.label) else f"{section.label} ({section.function})"

    return "".join(f"{section.start_s:.6f}\t{section.end_s:.6f}\t{name(section)}\n" for section in structure.sections)


def _csv(structure: Structure) -> str:
    path, out = spreadsheet_text(structure.path or ""), io.StringIO()
    rows: list[list[object]] = [["start_s", "end_s", "label", "function", "path"]]
    rows += [[section.start_s, section.end_s, section.label, section.function, path] for section in structure.sections]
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


def write_export(structure: Structure, folder: Location, format_name: str, output: Output) -> Path:
    path = export_path(structure.path, structure.track_id, folder, format_name)
    with output.write(path) as file:
        file.write(named_format(format_name).render(structure).encode())
    return path


def export_path(recording: str | None, track_id: str | None, folder: Location, format_name: str) -> Path:
    return local_path(folder) / file_name(recording, track_id, named_format(format_name).suffix)


def export(
    store: "Store", tracks: Sequence[Location] | None, out: Location, format_name: str, output: Output
) -> list[Path]:
    """The stored structures of ``tracks``, or of all, as one table or as a file each.

    If one file is refused, none is written.
    """

    def chosen(snapshot: "Snapshot") -> Collection[int]:
        if tracks is None:
            return snapshot.is_live.nonzero()[0].tolist()
        return dict.fromkeys(serial for track in tracks for serial in snapshot.find_all(track))

    named_format(format_name)
    serials, is_folder = store.read(chosen), Path(out).is_dir()
    structures = (
        structure
        for _, structure in store.each(serials, lambda snapshot, serial: snapshot.structure_with_words(serial))
    )
    if Path(out).suffix.lower() in sheets.WRITERS and not is_folder:
        return [sheets.write_table(structures, out, output, Structure)]
    for _, entry in store.each(serials if is_folder else (), lambda snapshot, serial: snapshot.entry(serial)):
        output.check(export_path(entry.to_track().path, entry.track_id, out, format_name))
    return [write_export(structure, out, format_name, output) for structure in structures]


def check_exports(recordings: Iterable[object], folder: Location, format_name: str, output: Output) -> None:
    """Check the files that local ``recordings`` would be exported to, before the first of them is analysed."""
    for recording in recordings if local_path(folder).is_dir() else ():
        if isinstance(recording, str) and not is_url(recording):
            with suppress(InputError), open_audio(recording) as file:  # a bad file is reported in its turn
                output.check(export_path(recording, content_id(file), folder, format_name))
