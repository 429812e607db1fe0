"""Write a structure as JSON, JAMS, lab, CSV or Audacity labels, or in one of the formats for players."""

import json
import logging
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from descriptors.errors import InputError, UsageError
from indexer.inputs.sources import Location, content_id, open_audio
from indexer.inputs.urls import is_url
from indexer.reports import players, sheets
from indexer.reports.output import Output, local_path
from indexer.results import Track
from segmenters.structure import Chord, Section, Structure

if TYPE_CHECKING:  # `segment --out` needs no catalogue, and does not load Arrow
    from indexer.store.snapshot import Snapshot, Store

log = logging.getLogger("coverdex")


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
    path = structure.path
    rows: list[list[object]] = [["start_s", "end_s", "label", "function", "path"]]
    rows += [[section.start_s, section.end_s, section.label, section.function, path] for section in structure.sections]
    if texts := structure.section_words:
        for row, text in zip(rows, ["words", *texts], strict=True):
            row.append(text.replace("\n", " / "))
    return sheets.csv_text(rows)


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
_MARKS = {"cue": (".cue", players.write_section_cues), "chapters": (".ffmetadata", players.write_chapters)}
"""A file for each audio file, with its suffix and its writer."""


def export_suffix(name: str) -> str:
    """Of any format that has a file for each recording."""
    if name == "rekordbox":
        raise UsageError("rekordbox is one file for a collection: ingest the recordings, and export the catalogue")
    return _MARKS[name][0] if name in _MARKS else named_format(name, *_MARKS, "rekordbox").suffix


def named_format(name: str, *also_offered: str) -> Format:
    if name not in FORMATS:
        raise UsageError(f"unknown format {name!r}; choose from {', '.join([*FORMATS, *also_offered])}")
    return FORMATS[name]


def file_name(recording: str | None, track_id: str | None, suffix: str) -> str:
    """The recording's name, made harmless, and its id, which keeps two files of one name apart."""
    stem = re.sub(r"[^\w +(),'&-]+", "_", PurePosixPath((recording or "").replace("\\", "/")).stem)
    stem = stem.encode()[:150].decode(errors="ignore").strip(" -+") or "track"
    return f"{stem}-{track_id[:12]}{suffix}" if track_id else stem + suffix


def write_export(
    structure: Structure, folder: Location, format_name: str, output: Output, tags: Mapping[str, str] | None = None
) -> Path:
    path = export_path(structure.path, structure.track_id, folder, format_name)
    if format_name in _MARKS:
        _MARKS[format_name][1]([players.Song(structure, dict(tags or {}))], path, output)
        return path
    with output.write(path) as file:
        file.write(FORMATS[format_name].render(structure).encode())
    return path


def export_path(recording: str | None, track_id: str | None, folder: Location, format_name: str) -> Path:
    return local_path(folder) / file_name(recording, track_id, export_suffix(format_name))


def serials_of(store: "Store", tracks: Sequence[Location] | None) -> Collection[int]:
    """None stands for all tracks."""

    def chosen(snapshot: "Snapshot") -> Collection[int]:
        if tracks is None:
            return snapshot.live_serials()
        return dict.fromkeys(serial for track in tracks for serial in snapshot.find_all(track))

    return store.read(chosen)


def _by_audio_file(store: "Store", serials: Iterable[int]) -> dict[str, dict[int, Track]]:
    """The tracks in each file, by their serials."""
    files: dict[str, dict[int, Track]] = defaultdict(dict)
    for serial, track in store.each(serials, lambda snapshot, serial: snapshot.entry(serial).to_track()):
        files[track.path][serial] = track
    return files


def _export_for_players(
    store: "Store", tracks: Sequence[Location] | None, out: Location, format_name: str, output: Output
) -> list[Path]:
    def songs(held: dict[int, Track]) -> list[players.Song]:
        found = []
        for serial, structure in store.each(held, lambda snapshot, serial: snapshot.structure_with_words(serial)):
            track = held[serial]
            found.append(players.Song(structure, track.tags | track.metadata, track.span_s and track.span_s[0]))
        return sorted(found, key=lambda song: song.start_s or 0)

    files = _by_audio_file(store, serials_of(store, tracks))
    if tracks:  # one song of an image brings the others with it
        images = [path for path, held in files.items() if any(track.span_s for track in held.values())]
        files |= _by_audio_file(store, serials_of(store, images))
    firsts = [next(iter(held.values())) for held in files.values()]
    if format_name in _MARKS:
        paths = [output.check(export_path(track.path, track.track_id, out, format_name)) for track in firsts]
        for path, held in zip(paths, files.values(), strict=True):
            _MARKS[format_name][1](songs(held), path, output)
        return paths
    path = local_path(out)
    path = output.check(path if path.suffix.lower() == ".xml" and not path.is_dir() else path / "rekordbox.xml")
    for track in firsts:
        if is_url(track.path) or track.format == "midi":
            log.warning("%s: left out, since Rekordbox plays only local audio files", track.path)
            del files[track.path]
    with output.write(path) as xml:
        players.write_rekordbox(map(songs, files.values()), len(files), xml)
    return [path]


def export(
    store: "Store", tracks: Sequence[Location] | None, out: Location, format_name: str, output: Output
) -> list[Path]:
    """The stored structures of ``tracks``, or of all, as one table or as a file each.

    If one file is refused, none is written.
    """
    if format_name in (*_MARKS, "rekordbox"):
        return _export_for_players(store, tracks, out, format_name, output)
    export_suffix(format_name)
    serials, is_folder = serials_of(store, tracks), Path(out).is_dir()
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
