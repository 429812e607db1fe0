"""The Parquet tables of a part: their schemas, and the way between their rows and records."""

import re
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa

from descriptors import fingerprints, windows
from descriptors.frames import Array
from descriptors.peaks import Peaks
from descriptors.singing import StoredSinging
from descriptors.words import SOURCES, Line, Words
from indexer.inputs.files import Sheet, SourceFile
from indexer.inputs.names import search_form
from indexer.results import Track
from indexer.results.tracks import credit_name
from indexer.store.records import Analysis, Entry
from segmenters.structure import Chord, Merge, Section, Structure, Timeline

_TEXT, _PAIRS = pa.string(), pa.map_(pa.string(), pa.string())
_FILE = pa.struct([("path", pa.binary()), ("size", pa.int64()), ("stamp", _TEXT)])
_SHEET = pa.struct([("path", pa.binary()), ("digest", _TEXT), ("tracks", pa.int32())])
_LINE = pa.struct([("text", _TEXT), ("start_s", pa.float64()), ("end_s", pa.float64())])
_SECONDS = pa.list_(pa.float64())
_CHORD = pa.struct([("start_s", pa.float64()), ("end_s", pa.float64()), ("label", _TEXT)])
_FINGERPRINT = pa.list_(pa.float16(), fingerprints.SIZE)
_ARTISTS = re.compile(r"(album[ _]?)?artists|album[ _]?artist|performer")
_CODE = re.compile(r"(?i)[a-z]{2}-?[a-z0-9]{3}-?\d\d-?\d{5}|t-?\d{3}\.?\d{3}\.?\d{3}-?\d")  # an ISRC or an ISWC
_SPANS = ("whole", "thumbnail_1", "thumbnail_2")


def _schema(**columns: Any) -> pa.Schema:
    return pa.schema({"serial": pa.int64(), "track_id": _TEXT, **columns})


@dataclass(frozen=True)
class Table:
    schema: pa.Schema
    group_tracks: int  # in a row group, which is the least that can be read


@dataclass(frozen=True)
class OptionalTable(Table):
    """Has one row for each track with such a record. Changing a row leaves the part's other files as they are."""

    record: Callable[..., Any]  # from a row's columns, as keywords
    merit: Callable[[Any], Any]  # of two records for one track, a merge keeps the one with more
    remedy: str  # how to get lost records back; {name} is the catalogue
    columns: Callable[[Any], dict[str, Any]] = vars  # the reverse of ``record``


def _timeline(chords: list[dict[str, Any]] | None, **columns: Any) -> Timeline:
    fields: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in columns.items()
    }
    return Timeline(chords=tuple(Chord(**chord) for chord in chords) if chords else None, **fields)


_TRACKS = _schema(
    path=_TEXT,
    duration_s=pa.float64(),
    title=_TEXT,
    artist=_TEXT,
    album=_TEXT,
    work=_TEXT,
    tags=_PAIRS,
    metadata=_PAIRS,
    files=pa.list_(_FILE),
    audio_id=_TEXT,
    stream=pa.int16(),
    image_start_s=pa.float64(),
    image_end_s=pa.float64(),
    sheets=pa.list_(_SHEET),
    codec=_TEXT,
    bit_rate_kbps=pa.int32(),
    tuning_semitones=pa.float64(),
    inodes=pa.list_(_TEXT),
    lyrics_stamps=pa.list_(_TEXT),
    encodings=pa.list_(_TEXT),
    link_targets=pa.list_(pa.binary()),
    segmenter=_TEXT,
    tempo_bpm=pa.float64(),
    key=_TEXT,
    search_text=_TEXT,
)
_SECTIONS = _schema(
    kind=_TEXT,
    level=pa.int16(),
    start_s=pa.float64(),
    end_s=pa.float64(),
    label=_TEXT,
    function=_TEXT,
    split_s=pa.float64(),
    strength=pa.float64(),
)
REQUIRED = {
    "tracks": Table(_TRACKS, 1024),
    "sections": Table(_SECTIONS, 256),
    "fingerprints": Table(_schema(span=_TEXT, semitones=pa.int8(), vector=_FINGERPRINT), 128),
    "windows": Table(_schema(vectors=pa.binary()), 128),
    "sequences": Table(_schema(activations=pa.binary()), 8),  # a query reads one group for each candidate
}
OPTIONAL = {
    "words": OptionalTable(
        _schema(source=_TEXT, model=_TEXT, language=_TEXT, lines=pa.list_(_LINE)),
        group_tracks=64,
        record=lambda lines, **columns: Words(tuple(Line(**line) for line in lines), **columns),
        columns=asdict,
        merit=lambda words: (-SOURCES.index(words.source), bool(words.lines)),
        remedy="ingest their files and metadata again, and run `coverdex transcribe {name}` if you did before",
    ),
    "timeline": OptionalTable(
        _schema(
            tempo_bpm=pa.float64(),
            beats_per_bar=pa.int8(),
            beats_s=_SECONDS,
            downbeats_s=_SECONDS,
            key=_TEXT,
            chords=pa.list_(_CHORD),
            preview_s=_SECONDS,
        ),
        group_tracks=64,
        record=_timeline,
        columns=asdict,
        merit=lambda _: 0,
        remedy="run `coverdex upgrade {name}`",
    ),
    "peaks": OptionalTable(
        _schema(is_dense=pa.bool_(), is_indexed=pa.bool_(), packed=pa.binary()),
        group_tracks=16,
        record=Peaks,
        merit=lambda peaks: (peaks.is_dense, peaks.is_indexed),
        remedy="run `coverdex upgrade {name}`, and `ingest --landmarks` for those that had it",
    ),
    "singing": OptionalTable(
        _schema(packed=pa.binary(), vectors=pa.binary()),
        group_tracks=8,  # a query reads one group for each candidate
        record=StoredSinging,
        merit=lambda _: 0,
        remedy="run `coverdex upgrade {name}`",
    ),
}
"""Ingest, removal, compaction, merging and repair carry whatever is here and in a field of :class:`Analysis`."""
TABLES = ChainMap[str, Any](REQUIRED, OPTIONAL)
_DERIVED = ("path", "title", "artist", "album", "work", "search_text")
ENTRY_COLUMNS = [name for name in _TRACKS.names if name not in _DERIVED]
"""Those of ``tracks`` that :func:`entries` reads."""
_PLAIN_COLUMNS = ("audio_id", "stream", "codec", "bit_rate_kbps", "tuning_semitones", "segmenter", "tempo_bpm", "key")
"""Those that hold the field of an :class:`Entry` as it is."""


def path_bytes(path: str) -> bytes:
    return path.encode("utf-8", "surrogateescape")


def path_text(path: bytes) -> str:
    return path.decode("utf-8", "surrogateescape")


def numbers(column: pa.ChunkedArray | pa.Array) -> Array:
    """A column without nulls. Arrow's ``to_numpy`` imports pandas if that is installed, which takes 0.4 s."""
    return np.from_dlpack(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)


def conformed(name: str, table: pa.Table) -> pa.Table:
    """With all the columns of its schema. A file may lack those that can be null."""
    schema = TABLES[name].schema
    columns = [
        table[field.name] if field.name in table.column_names else pa.nulls(len(table), field.type) for field in schema
    ]
    return pa.table(columns, names=schema.names).cast(schema)


def replaced(name: str, table: pa.Table, fresh: pa.Table) -> pa.Table:
    """With the rows that ``fresh`` has for any of the table's tracks in place of their own."""
    own, new = numbers(table["serial"]), numbers(fresh["serial"])
    both = pa.concat_tables([conformed(name, table).filter(~np.isin(own, new)), fresh.filter(np.isin(new, own))])
    return both.take(np.argsort(numbers(both["serial"]), kind="stable"))


def without_separators(text: str) -> str:
    """With each ISRC and ISWC as it is stored: without the dashes and dots of print."""
    return _CODE.sub(lambda code: re.sub(r"[-.]", "", code[0]), text)


def _search_text(track: Track) -> str:
    """A track's names, credits and identifiers. Parts store this, so a new form needs a new name for its column."""
    texts = [track.track_id, *(path_bytes(path).decode(errors="replace") for path in track.paths)]
    texts += filter(None, (track.title, track.artist, track.album, track.work))
    for key, value in (*track.tags.items(), *track.metadata.items()):
        if _is_credit(key):
            texts += dict.fromkeys((value, without_separators(value)))
    return search_form(" ".join(texts))


@lru_cache(1024)
def _is_credit(key: str) -> bool:
    return bool(credit_name(key) or _ARTISTS.fullmatch(key))


def _entry_row(serial: int, entry: Entry) -> dict[str, Any]:
    track, (start_s, end_s) = entry.to_track(), entry.span_s or (None, None)
    sheets = [
        (sheet := file.sheet) and {"path": path_bytes(sheet.path), "digest": sheet.digest, "tracks": sheet.tracks}
        for file in entry.files
    ]
    return vars(track) | {
        "serial": serial,
        "search_text": _search_text(track),
        "path": path_bytes(track.path).decode(errors="replace"),
        "files": [{"path": path_bytes(file.path), "size": file.size, "stamp": file.stamp} for file in entry.files],
        **{name: getattr(entry, name) for name in _PLAIN_COLUMNS},
        "image_start_s": start_s,
        "image_end_s": end_s,
        "sheets": sheets if any(sheets) else None,
        "inodes": [file.inode for file in entry.files],
        "lyrics_stamps": [file.lyrics_stamp for file in entry.files],
        "encodings": [file.encoding for file in entry.files],
        "link_targets": [None if file.target is None else path_bytes(file.target) for file in entry.files],
    }


def tracks_table(entries: dict[int, Entry]) -> pa.Table:
    return pa.Table.from_pylist([_entry_row(*item) for item in sorted(entries.items())], _TRACKS)


def _files(row: dict[str, Any]) -> tuple[SourceFile, ...]:
    sheets = [sheet and Sheet(**sheet | {"path": path_text(sheet["path"])}) for sheet in row.get("sheets") or ()]
    notes = (row.get(name) or () for name in ("inodes", "lyrics_stamps", "encodings"))
    targets = [None if target is None else path_text(target) for target in row.get("link_targets") or ()]
    columns: list[Any] = [row["files"], sheets, *notes, targets]
    return tuple(
        SourceFile(path_text(file["path"]), file["size"], file["stamp"], *more) for file, *more in zip_longest(*columns)
    )


def _entry(row: dict[str, Any]) -> Entry:
    return Entry(
        row["track_id"],
        row["duration_s"],
        _files(row),
        dict(row["tags"]),
        dict(row["metadata"]),
        span_s=None if row.get("image_start_s") is None else (row["image_start_s"], row["image_end_s"]),
        **{name: row.get(name) for name in _PLAIN_COLUMNS},
    )


def entries(table: pa.Table) -> dict[int, Entry]:
    return {row["serial"]: _entry(row) for row in table.to_pylist()}


def _section_rows(structure: Structure) -> list[dict[str, Any]]:
    return [
        *({"kind": "section", **vars(section)} for section in structure.sections),
        *(
            {"kind": "level", "level": depth, **vars(section)}
            for depth, level in enumerate(structure.levels)
            for section in level
        ),
        *({"kind": "thumbnail", "start_s": start_s, "end_s": end_s} for start_s, end_s in structure.thumbnails),
        *({"kind": "merge", **vars(merge)} for merge in structure.dendrogram),
    ]


def structure(table: pa.Table, entry: Entry, segmenter: str) -> Structure:
    """From one track's rows of ``sections``."""
    levels: dict[int | None, list[Section]] = {}
    thumbnails, merges = [], []
    for row in table.to_pylist():
        if row["kind"] == "thumbnail":
            thumbnails.append((row["start_s"], row["end_s"]))
        elif row["kind"] == "merge":
            merges.append(Merge(row["start_s"], row["split_s"], row["end_s"], row["strength"]))
        else:
            levels.setdefault(row["level"], []).append(
                Section(row["start_s"], row["end_s"], row["label"], row["function"])
            )
    return Structure(
        path=entry.files[0].path,
        duration_s=entry.duration_s,
        segmenter=entry.segmenter or segmenter,
        sections=tuple(levels.pop(None)),
        levels=tuple(map(tuple, levels.values())),
        thumbnails=(thumbnails[0], thumbnails[1]),
        dendrogram=tuple(merges),
        track_id=entry.track_id,
    )


def sequence(activations: bytes) -> Array:
    return np.frombuffer(activations, np.uint8).reshape(-1, 3, 12)


def analysis_tables(serials: Sequence[int], ids: Sequence[str], analyses: Sequence[Analysis]) -> dict[str, pa.Table]:
    def table(name: str, rows_each: Any, *columns: Any) -> pa.Table:
        owners = np.repeat(np.arange(len(serials)), rows_each)
        return pa.table([np.asarray(serials)[owners], pa.array(ids).take(owners), *columns], schema=TABLES[name].schema)

    sections = [_section_rows(analysis.structure) for analysis in analyses]
    spans = pa.Table.from_pylist([row for rows in sections for row in rows], _SECTIONS).columns[2:]
    vectors = fingerprints.in_all_keys(np.stack([analysis.fingerprints for analysis in analyses]).astype(np.float16))
    rows = np.arange(36 * len(analyses))
    return {
        "sections": table("sections", [len(rows) for rows in sections], *spans),
        "fingerprints": table(
            "fingerprints",
            36,
            pa.array(_SPANS).take(rows // 12 % 3),
            (rows % 12).astype(np.int8),
            pa.FixedSizeListArray.from_arrays(vectors.ravel(), fingerprints.SIZE),
        ),
        "windows": table("windows", 1, [analysis.windows.tobytes() for analysis in analyses]),
        "sequences": table("sequences", 1, [analysis.sequence.tobytes() for analysis in analyses]),
    }


def windows_table(ids: pa.Table, vectors: Iterable[Array]) -> pa.Table:
    """From the columns ``serial`` and ``track_id``, and each track's packed vectors."""
    return pa.table([*ids.columns, [packed.tobytes() for packed in vectors]], schema=TABLES["windows"].schema)


def vector_columns(name: str) -> list[str]:
    return ["serial", "vector" if name == "fingerprints" else "vectors"]


def vectors(name: str, table: pa.Table, size: int) -> tuple[Array, Array]:
    """The serial of each vector in a table's rows, and the vectors as float32, ``(count, size)``.

    Fingerprints come in their own key only. Any other table has a column ``vectors``, packed as window vectors are.
    """
    serials = numbers(table["serial"])
    if name == "fingerprints":
        own_key = numbers(table["vector"].combine_chunks().flatten()).reshape(-1, size)[::12]
        return serials[::12], own_key.astype(np.float32)
    blobs = table["vectors"].to_pylist()
    packed = np.frombuffer(b"".join(blobs), np.int8).reshape(-1, size)
    return np.repeat(serials, [len(blob) // size for blob in blobs]), windows.unpack(packed)


def optional_table(name: str, ids: Mapping[int, str], records: Mapping[int, Any]) -> pa.Table:
    """From track ids and records by serial."""
    table = OPTIONAL[name]
    rows = [{"serial": serial, "track_id": ids[serial], **table.columns(records[serial])} for serial in sorted(records)]
    return pa.Table.from_pylist(rows, table.schema)


def records(name: str, table: pa.Table) -> dict[int, Any]:
    """Rows of an optional table, by serial."""
    rows = zip(table["serial"].to_pylist(), table.drop_columns(["serial", "track_id"]).to_pylist(), strict=True)
    return {serial: OPTIONAL[name].record(**columns) for serial, columns in rows}
