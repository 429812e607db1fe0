"""The ``work_ids`` table: the ids of the works that each track has belonged to. A removed track keeps its row."""

import pyarrow as pa

from indexer.store import parquet
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer

History = dict[str, tuple[str, ...]]  # by track id, the latest last

_SCHEMA = pa.schema({"track_id": pa.string(), "work_ids": pa.list_(pa.string())})


def read(snapshot: Snapshot) -> History:
    file = snapshot.manifest.work_ids
    return {row["track_id"]: tuple(row["work_ids"]) for row in snapshot.reader.read(file).to_pylist()} if file else {}


def write(writer: Writer, history: History) -> None:
    with writer.snapshot.folder.create("works", "parquet") as file:
        file.write(parquet.to_bytes(pa.table([list(history), list(history.values())], schema=_SCHEMA)))
    writer.publish(work_ids=file.stored)
