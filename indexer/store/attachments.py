"""The optional tables of a part, ``words`` and ``peaks``: the way between their rows and records.

A part has at most one file of each, with one row for each track that has such data. Changing it leaves the part's
other files as they are.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import pyarrow as pa

from descriptors.peaks import Peaks
from descriptors.words import Line, Words
from indexer.store.tables import ATTACHED

Attachment = Words | Peaks


def table_of(name: str, ids: Mapping[int, str], records: Mapping[int, Attachment]) -> pa.Table:
    """From track ids and records by serial."""
    fields: Any = vars if name == "peaks" else asdict  # which copies, and is needed only for the lines
    rows = [{"serial": serial, "track_id": ids[serial], **fields(records[serial])} for serial in sorted(records)]
    return pa.Table.from_pylist(rows, ATTACHED[name])


def _record(name: str, row: dict[str, Any]) -> Attachment:
    if name == "peaks":
        return Peaks(row["packed"], row["is_dense"], row["is_indexed"])
    return Words(tuple(Line(**line) for line in row["lines"]), row["source"], row["model"], row["language"])


def records(name: str, table: pa.Table) -> dict[int, Any]:
    """By serial."""
    return {row["serial"]: _record(name, row) for row in table.to_pylist()}
