"""The columns of ``tracks`` by which ingest knows a file again, searched without making a record of each track."""

from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from descriptors.frames import Array
from indexer.store.lookup import rows_equal
from indexer.store.snapshot import Snapshot
from indexer.store.tables import numbers

_IDS = ["track_id", "audio_id", "duration_s"]


class TrackKeys:
    """As they were in one snapshot. Each search reads about 130 bytes a track from memory, and gives serials."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        found = pa.concat_tables(snapshot.each_part(lambda file: snapshot.reader.read(file, ["files"])))
        files, self._serials = found["files"], np.flatnonzero(snapshot.is_live)
        self._file_serials = np.repeat(self._serials, numbers(pc.list_value_length(files)))
        self._paths, sizes, _ = pc.list_flatten(files).flatten()
        self._sizes = numbers(sizes)

    @cached_property
    def ids(self) -> pa.Table:
        """Needed only once a file has been read."""
        snapshot = self._snapshot
        return pa.concat_tables(snapshot.reader.read(part.files["tracks"], _IDS) for part in snapshot.manifest.parts)

    def with_id(self, column: str, value: str) -> Array:
        return self._serials[rows_equal(self.ids[column], value)]

    def at_path(self, path: bytes) -> Array:
        return self._file_serials[rows_equal(self._paths, path)]

    def of_size(self, size: int) -> Array:
        return self._file_serials[self._sizes == size]

    def without_audio_id(self, shortest_s: float, longest_s: float) -> Array:
        rows = numbers(pc.indices_nonzero(pc.is_null(self.ids["audio_id"])))
        durations_s = numbers(self.ids["duration_s"])[rows]
        return self._serials[rows[(durations_s >= shortest_s) & (durations_s <= longest_s)]]
