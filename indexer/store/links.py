"""The ``links`` table: the pairs that ``groups`` has found, in a few files that are merged as they grow."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from descriptors.frames import Array
from indexer.store.folder import Folder, StoredFile
from indexer.store.parquet import Reader
from indexer.store.tables import numbers

_TEXT, _TIMES = pa.string(), pa.list_(pa.float32())
_EDGES = ("start_s", "end_s", "other_start_s", "other_end_s")
_SCHEMA_2 = pa.schema(
    {
        "serial": pa.int64(),
        "track_id": _TEXT,
        "other_serial": pa.int64(),
        "other_track_id": _TEXT,
        "relation": _TEXT,
        "is_match": pa.bool_(),
        "probability": pa.float64(),
        "score": pa.float64(),
        "transposition_semitones": pa.int8(),
        "tempo_ratio": pa.float64(),
        "passages": pa.list_(pa.struct(dict.fromkeys(_EDGES, pa.float64()))),
        "alignment_s": _TIMES,
        "other_alignment_s": _TIMES,
    }
)
"""All that a catalogue of format 2 may hold: release 0.2.0 fails on any other column."""
SCHEMA = pa.schema([*_SCHEMA_2, ("titled_probability", pa.float64()), ("evidence", pa.list_(_TEXT))])


@dataclass(frozen=True, eq=False)
class Found:
    """A row: what one track found when it was the query."""

    serial: int
    track_id: str
    other_serial: int
    other_track_id: str
    relation: str
    probability: float
    score: float
    transposition_semitones: int
    tempo_ratio: float
    passages_s: Array  # (passage, side, 2): starts and ends
    alignment_s: Array  # (steps, 2)
    titled_probability: float | None = None  # with the prior of the two tracks' common title, if they have one
    evidence: tuple[str, ...] = ("notes",)  # the kinds that support it: notes, words, peaks, title


def _table(links: Sequence[Found]) -> pa.Table:
    rows = [
        vars(one)
        | {
            "is_match": one.probability >= 0.5,
            "passages": [dict(zip(_EDGES, edges, strict=True)) for edges in one.passages_s.reshape(-1, 4).tolist()],
            "alignment_s": one.alignment_s[:, 0].tolist(),
            "other_alignment_s": one.alignment_s[:, 1].tolist(),
        }
        for one in links
    ]
    return pa.Table.from_pylist(rows, SCHEMA)


def read(reader: Reader, files: Iterable[StoredFile]) -> Iterator[Found]:
    for group in (group for file in files for group in reader.groups(file)):
        for row in group.to_pylist():
            passages_s = np.array([[one[edge] for edge in _EDGES] for one in row.pop("passages")]).reshape(-1, 2, 2)
            alignment_s = np.array([row.pop("alignment_s"), row.pop("other_alignment_s")], np.float32).T
            evidence = row.pop("evidence", None)
            del row["is_match"]
            row |= {} if evidence is None else {"evidence": tuple(evidence)}
            yield Found(**row, passages_s=passages_s, alignment_s=alignment_s)


def _write(folder: Folder, pieces: Iterable[pa.Table], schema: pa.Schema) -> StoredFile:
    """Columns that a piece lacks are null, and those that ``schema`` lacks are left out."""
    with (
        folder.create("links", "parquet") as file,
        pq.ParquetWriter(file, schema, compression="zstd", write_page_checksum=True) as writer,
    ):
        held = schema.empty_table()
        for piece in pieces:
            widened = pa.concat_tables([SCHEMA.empty_table(), piece], promote_options="default")
            held = pa.concat_tables([held, widened.select(schema.names).cast(schema)])
            if len(held) >= 8192:
                writer.write_table(held)
                held = schema.empty_table()
        writer.write_table(held)
    return file.stored


def extended(
    folder: Folder,
    reader: Reader,
    files: tuple[StoredFile, ...],
    links: Sequence[Found],
    *,
    format_version: int = 2,
    replacing: Collection[int] = (),
) -> tuple[StoredFile, ...]:
    """With the new links in a last file, which takes in those before it that are not much larger.

    ``format_version`` is the catalogue's: format 2 does not keep ``titled_probability`` and ``evidence``.
    ``replacing`` has the serials of tracks that were searched again. What they found before is dropped.
    """
    files = without(folder, reader, files, replacing, ends=("serial",))
    if not links:
        return files
    table, kept = _table(links), len(files)
    size = table.nbytes
    while kept and files[kept - 1].size <= 2 * size + 20_000:
        kept -= 1
        size += files[kept].size
    earlier = (group for file in files[kept:] for group in reader.groups(file))
    return (*files[:kept], _write(folder, chain(earlier, [table]), SCHEMA if format_version >= 3 else _SCHEMA_2))


def without(
    folder: Folder,
    reader: Reader,
    files: tuple[StoredFile, ...],
    serials: Collection[int],
    *,
    ends: Sequence[str] = ("serial", "other_serial"),
) -> tuple[StoredFile, ...]:
    """Without the rows that have one of the tracks at one of the ``ends``. Only their files are written anew."""
    gone = list(serials)

    def stays(table: pa.Table) -> Array:
        return ~np.any([np.isin(numbers(table[end]), gone) for end in ends], axis=0)

    def cleaned(file: StoredFile) -> StoredFile:
        table = reader.read(file, [*ends, "titled_probability"])
        if stays(table).all():
            return file
        schema = SCHEMA if "titled_probability" in table.column_names else _SCHEMA_2
        return _write(folder, (group.filter(stays(group)) for group in reader.groups(file)), schema)

    return tuple(map(cleaned, files)) if gone else files
