"""The ``links`` table: the pairs that ``groups`` has found, in a few files that are merged as they grow."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from descriptors.frames import Array
from indexer.store.folder import Folder, StoredFile
from indexer.store.parquet import Reader
from indexer.store.tables import numbers

_TEXT, _TIMES = pa.string(), pa.list_(pa.float32())
_EDGES = ("start_s", "end_s", "other_start_s", "other_end_s")
SCHEMA = pa.schema(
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
            del row["is_match"]
            yield Found(**row, passages_s=passages_s, alignment_s=alignment_s)


def _write(folder: Folder, pieces: Iterable[pa.Table]) -> StoredFile:
    with (
        folder.create("links", "parquet") as file,
        pq.ParquetWriter(file, SCHEMA, compression="zstd", write_page_checksum=True) as writer,
    ):
        held = SCHEMA.empty_table()
        for piece in pieces:
            held = pa.concat_tables([held, piece.cast(SCHEMA)])
            if len(held) >= 8192:
                writer.write_table(held)
                held = SCHEMA.empty_table()
        writer.write_table(held)
    return file.stored


def extended(
    folder: Folder, reader: Reader, files: tuple[StoredFile, ...], links: Sequence[Found]
) -> tuple[StoredFile, ...]:
    """With the new links in a last file, which takes in those before it that are not much larger."""
    if not links:
        return files
    table, kept = _table(links), len(files)
    size = table.nbytes
    while kept and files[kept - 1].size <= 2 * size + 20_000:
        kept -= 1
        size += files[kept].size
    earlier = (group for file in files[kept:] for group in reader.groups(file))
    return (*files[:kept], _write(folder, (piece for pieces in (earlier, [table]) for piece in pieces)))


def without(
    folder: Folder, reader: Reader, files: tuple[StoredFile, ...], serials: Collection[int]
) -> tuple[StoredFile, ...]:
    """Only the files that name one of the tracks are written anew."""
    ends, gone = ["serial", "other_serial"], list(serials)

    def stays(table: pa.Table) -> Array:
        return ~np.any([np.isin(numbers(table[end]), gone) for end in ends], axis=0)

    def cleaned(file: StoredFile) -> StoredFile:
        if stays(reader.read(file, ends)).all():
            return file
        return _write(folder, (group.filter(stays(group)) for group in reader.groups(file)))

    return tuple(map(cleaned, files)) if gone else files
