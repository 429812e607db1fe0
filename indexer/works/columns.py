"""What the works of a snapshot need to know about its tracks, by track id. Each column is read when first needed."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import groupby
from typing import Any

from descriptors.words import Words
from indexer.inputs.names import folded
from indexer.inputs.tags import printable
from indexer.search.title_evidence import serials_by_title
from indexer.store import lookup
from indexer.store.records import Entry
from indexer.store.snapshot import Snapshot

_WHOLE_PART_SPEEDUP = 5  # for each track, of reading a whole part against reading one row


class TrackColumns:
    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot = snapshot
        self.ids = dict(self._column("track_id"))
        self.serials = {track_id: serial for serial, track_id in self.ids.items()}

    def _column(self, name: str) -> Iterator[tuple[int, Any]]:
        for table in self.snapshot.columns(name):
            if name in table.column_names:  # a part lacks the columns that were added after it was written
                yield from zip(table["serial"].to_pylist(), table[name].to_pylist(), strict=True)

    def _by_id(self, values: Iterable[tuple[int, Any]]) -> dict[str, Any]:
        return {self.ids[serial]: value for serial, value in values if value}

    @cached_property
    def durations_s(self) -> dict[str, float]:
        return self._by_id(self._column("duration_s"))

    @cached_property
    def tunings(self) -> dict[str, float]:
        """In semitones from A440, of the tracks that have one."""
        return {self.ids[serial]: value for serial, value in self._column("tuning_semitones") if value is not None}

    @cached_property
    def paths(self) -> dict[str, str]:
        return self._by_id(self._column("path"))

    @cached_property
    def works(self) -> dict[str, str]:
        """The names that the metadata gives."""
        return self._by_id((serial, folded(name or "")) for serial, name in self._column("work"))

    @cached_property
    def titles(self) -> dict[str, str]:
        """In tags or metadata."""
        return self._by_id(self._column("title"))

    @cached_property
    def title_keys(self) -> dict[str, str]:
        """Of the titles, or else of the file names."""
        return self._by_id(
            (serial, key) for key, serials in serials_by_title(self.snapshot).items() for serial in serials
        )

    @cached_property
    def iswcs(self) -> dict[str, str]:
        found = self.snapshot.each_part(lambda file: self.snapshot.reader.read(file, ["serial", "tags", "metadata"]))
        return self._by_id((serial, iswc_key(text)) for table in found for serial, text in lookup.iswcs(table))

    @cached_property
    def with_several_files(self) -> list[str]:
        return [
            self.ids[serial] for table in self.snapshot.columns("files") for serial in lookup.with_several_files(table)
        ]

    def found_by(self, search: str) -> set[str]:
        """The tracks that ``Catalog.list`` finds."""
        words, parts = printable(search).split(), self.snapshot.columns("search_text")
        found = (table["serial"].take(lookup.with_words(table["search_text"], words)) for table in parts if words)
        return {self.ids[serial] for serials in found for serial in serials.to_pylist()}

    def words(self, track_id: str) -> Words | None:
        return self.snapshot.words(self.serials[track_id])

    def entries(self, track_ids: Iterable[str]) -> Iterator[Entry]:
        """As they were added."""
        for part, run in groupby(sorted(map(self.serials.__getitem__, set(track_ids))), self.snapshot.part):
            serials = list(run)
            is_dense = len(serials) * _WHOLE_PART_SPEEDUP > part.tracks
            yield from map(self.snapshot.entries(part).__getitem__ if is_dense else self.snapshot.entry, serials)

    def in_order(self, track_ids: Iterable[str]) -> list[str]:
        """As they were added."""
        return sorted(track_ids, key=self.serials.__getitem__)


def iswc_key(text: str) -> str | None:
    """Without the dashes and dots of print. None if the text has no ISWC, as "n/a" has not."""
    code = re.search(r"T?(\d{10})", re.sub(r"[-.\s]", "", text.upper()))
    return f"T{code[1]}" if code and int(code[1]) else None
