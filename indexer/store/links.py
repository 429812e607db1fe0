"""The ``links`` table: the pairs that ``groups`` has found, in a few files that are merged as they grow."""

import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from descriptors.frames import Array
from indexer.store.folder import Folder, StoredFile
from indexer.store.parquet import Reader
from indexer.store.tables import numbers

Pair = tuple[str, str]  # track ids, the lower first

_BATCH_ROWS = 8192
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
        "titled_probability": pa.float64(),
        "evidence": pa.list_(_TEXT),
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
    titled_probability: float | None = None  # with the prior of the two tracks' common title, if they have one
    evidence: tuple[str, ...] = ("notes",)  # the kinds that support it: notes, singing, words, peaks, title


def _table(links: Sequence[Found]) -> pa.Table:
    rows = [
        vars(link)
        | {
            "is_match": link.probability >= 0.5,
            "passages": [dict(zip(_EDGES, edges, strict=True)) for edges in link.passages_s.reshape(-1, 4).tolist()],
            "alignment_s": link.alignment_s[:, 0].tolist(),
            "other_alignment_s": link.alignment_s[:, 1].tolist(),
        }
        for link in links
    ]
    return pa.Table.from_pylist(rows, SCHEMA)


class Edge(NamedTuple):
    """What clustering reads of a row. Whatever comes in twos is in the order of ``pair``."""

    pair: Pair
    is_reversed: bool  # whether the second track was the query
    relation: str
    probability: float
    shared_s: Sequence[float]  # the summed length of the passages
    extents_s: Sequence[float]  # from the start of the first passage to the end of the last
    rows: "Rows"
    row: int

    def spans_s(self, track_id: str) -> list[list[float]]:
        """The passages in one of the tracks, in order."""
        return sorted(self.rows.passages_s(self.row)[:, int(self.pair[self.is_reversed] != track_id)].tolist())


class Rows:
    """Links as columns, since a catalogue can have millions. A row becomes a record only when it is asked for."""

    def __init__(self, stored: Iterable[pa.Table], unstored: Sequence[Found] = ()) -> None:
        pieces = [*stored, *([_table(unstored)] if unstored else [])]
        self._table = pa.concat_tables([SCHEMA.empty_table(), *pieces], promote_options="default").combine_chunks()
        lists = self._table["passages"].combine_chunks()
        offsets = numbers(lists.offsets) if len(lists) else np.zeros(1, np.int32)
        self._starts = offsets - offsets[0]  # of each row's passages, with the end of the last
        self._passages_s = np.stack([numbers(edge) for edge in lists.flatten().flatten()], 1).reshape(-1, 2, 2)

    def __len__(self) -> int:
        return len(self._table)

    def extended(self, unstored: Sequence[Found]) -> "Rows":
        return Rows([self._table], unstored) if unstored else self

    @cached_property
    def ends(self) -> Array:
        """``(rows, 2)`` serials."""
        return np.stack([numbers(self._table[name]) for name in ("serial", "other_serial")], 1)

    def where(self, is_wanted: Array) -> "Rows":
        return Rows([self._table.take(np.flatnonzero(is_wanted))])

    def column(self, name: str) -> list[Any]:
        return self._table[name].to_pylist()

    def cell(self, row: int, name: str) -> Any:
        return self._table[name][row].as_py()

    def passages_s(self, row: int) -> Array:
        return self._passages_s[self._starts[row] : self._starts[row + 1]]

    def edges(self, probabilities: Sequence[float | None]) -> Iterator[Edge]:
        """One for each row that is given a probability and has a passage."""
        ids = [list(map(sys.intern, self.column(name))) for name in ("track_id", "other_track_id")]
        rows = np.flatnonzero(np.diff(self._starts))
        starts, (starts_s, ends_s) = self._starts[rows], self._passages_s.transpose(2, 0, 1)
        shared_s = np.add.reduceat(ends_s - starts_s, starts).tolist()
        extents_s = (np.maximum.reduceat(ends_s, starts) - np.minimum.reduceat(starts_s, starts)).tolist()
        relations = self.column("relation")
        for row, shared, extents in zip(rows.tolist(), shared_s, extents_s, strict=True):
            if (probability := probabilities[row]) is not None:
                own, other = ids[0][row], ids[1][row]
                if own < other:
                    yield Edge((own, other), False, relations[row], probability, shared, extents, self, row)
                else:
                    yield Edge((other, own), True, relations[row], probability, shared[::-1], extents[::-1], self, row)

    def found(self, rows: Sequence[int]) -> Iterator[Found]:
        for first in range(0, len(rows), _BATCH_ROWS):
            batch = rows[first : first + _BATCH_ROWS]
            table = self._table.drop_columns(["is_match", "passages"]).take(np.array(batch, np.int64))
            for at, row in zip(batch, table.to_pylist(), strict=True):
                alignment_s = np.array([row.pop("alignment_s"), row.pop("other_alignment_s")], np.float32).T
                evidence = row.pop("evidence")
                row |= {} if evidence is None else {"evidence": tuple(evidence)}
                yield Found(**row, passages_s=self.passages_s(at), alignment_s=alignment_s)


def read(reader: Reader, files: Iterable[StoredFile]) -> Iterator[Found]:
    rows = Rows(map(reader.read, files))
    return rows.found(range(len(rows)))


def _write(folder: Folder, pieces: Iterable[pa.Table]) -> StoredFile:
    """Columns that a piece lacks are null."""
    with (
        folder.create("links", "parquet") as file,
        pq.ParquetWriter(file, SCHEMA, compression="zstd", write_page_checksum=True) as writer,
    ):
        held = SCHEMA.empty_table()
        for piece in pieces:
            held = pa.concat_tables([held, piece], promote_options="default").cast(SCHEMA)
            if len(held) >= _BATCH_ROWS:
                writer.write_table(held)
                held = SCHEMA.empty_table()
        writer.write_table(held)
    return file.stored


def extended(
    folder: Folder,
    reader: Reader,
    files: tuple[StoredFile, ...],
    links: Sequence[Found],
    *,
    replacing: Collection[int] = (),
) -> tuple[StoredFile, ...]:
    """With the new links in a last file, which takes in those before it that are not much larger.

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
    return (*files[:kept], _write(folder, chain(earlier, [table])))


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
        if stays(reader.read(file, list(ends))).all():
            return file
        return _write(folder, (group.filter(stays(group)) for group in reader.groups(file)))

    return tuple(map(cleaned, files)) if gone else files
