"""All that a part holds about each of its tracks, read once from start to end."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from descriptors import fingerprints, windows
from indexer.store import tables
from indexer.store.manifest import Part
from indexer.store.records import Analysis, Entry
from indexer.store.snapshot import Snapshot


def _rows_by_track(snapshot: Snapshot, part: Part, name: str) -> Iterator[pa.Table]:
    reader, file = snapshot.locate(part, name)
    for group in reader.groups(file):
        serials, firsts, counts = np.unique(tables.numbers(group["serial"]), return_index=True, return_counts=True)
        for serial, first, count in zip(serials, firsts, counts, strict=True):
            if snapshot.is_live[serial]:
                yield group.slice(first, count)


def whole_tracks(snapshot: Snapshot, part: Part) -> Iterator[tuple[Entry, Analysis]]:
    """The live ones, in order, with their optional records."""
    streams = (_rows_by_track(snapshot, part, name) for name in ("sections", "fingerprints", "windows", "sequences"))
    optional = {name: dict(snapshot.attached(name, [part])) for name in tables.OPTIONAL}
    for (serial, entry), sections, prints, vectors, frames in zip(
        snapshot.entries(part).items(), *streams, strict=True
    ):
        analysis = Analysis(
            tables.structure(sections, entry, snapshot.manifest.segmenter),
            tables.vectors("fingerprints", prints, fingerprints.SIZE)[1],
            windows.pack(tables.vectors("windows", vectors, windows.SIZE)[1]),
            tables.sequence(frames["activations"][0].as_py()),
            is_old=snapshot.has_old_sequence(serial),
            **{name: records.get(serial) for name, records in optional.items()},
        )
        yield entry, analysis
