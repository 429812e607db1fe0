"""Reading a catalogue as one manifest describes it."""

import os
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from descriptors import fingerprints, hearing, sequences, singing, windows
from descriptors.frames import Array
from descriptors.peaks import Peaks
from descriptors.words import Words
from indexer.errors import CatalogError, DamagedFileError, NoCatalogError, UnknownTrackError
from indexer.inputs.sources import Location, absolute
from indexer.inputs.urls import redacted
from indexer.jobs.task import THREADS
from indexer.results import Info, TrackWords
from indexer.settings import Settings
from indexer.store import manifest, migrate, tables
from indexer.store.cache import Cache, Embedder, embed_in_threads
from indexer.store.folder import Folder, StoredFile
from indexer.store.manifest import Manifest, Part, Ranges
from indexer.store.parquet import Reader
from indexer.store.records import Analysis, Entry
from segmenters.structure import Structure

T = TypeVar("T")

_MOST_VOICELESS_GROUPS = 256


class Snapshot:
    """A track is addressed by its *serial*: a number that the catalogue gives out once."""

    def __init__(self, reader: Reader, cache: Cache, described: Manifest) -> None:
        self.folder, self.reader, self.cache, self.manifest = reader.folder, reader, cache, described

    @cached_property
    def settings(self) -> Settings:
        file, weights = self.manifest.weights, None
        if file:
            if fault := self.folder.fault(file):
                raise self.folder.damaged(file, fault)
            weights = self.folder.read(file.name)
        return Settings.stored(self.manifest.segmenter, self.manifest.detail, weights)

    def part(self, serial: int) -> Part:
        return self.manifest.parts[bisect_right(self.manifest.parts, serial, key=lambda part: part.first_serial) - 1]

    def serials(self, part: Part) -> Array:
        """Those of a part's live tracks."""
        if part.tracks == part.end_serial - part.first_serial:
            return np.arange(part.first_serial, part.end_serial)
        return tables.numbers(self.reader.read(part.files["tracks"], ["serial"])["serial"])

    @cached_property
    def is_live(self) -> Array:
        """A flag for every serial ever given out. The snapshot of a shard has only that shard's tracks."""
        described = self.manifest
        flags = np.zeros(max([described.next_serial, *(part.end_serial for part in described.parts[-1:])]), bool)
        for serials in map(self.serials, described.parts):
            flags[serials[(serials >= self.first_serial) & (serials < described.next_serial)]] = True
        return flags

    @property
    def first_serial(self) -> int:
        return self.manifest.shards[0].first_serial

    def live_count(self, from_serial: int = 0) -> int:
        return int(np.count_nonzero(self.is_live[max(from_serial, self.first_serial) :]))

    @cached_property
    def shards(self) -> list["Snapshot"]:
        return [Snapshot(self.reader, self.cache, described) for described in self.manifest.by_shard()]

    def live_serials(self) -> list[int]:
        return np.flatnonzero(self.is_live).tolist()

    def _live(self, runs: Ranges) -> list[int]:
        return [serial for first, end in runs for serial in (first + np.flatnonzero(self.is_live[first:end])).tolist()]

    def to_relink(self) -> list[int]:
        """The tracks that have got other words or notes since they were searched for their links."""
        return self._live(self.manifest.relink)

    def ungrouped(self) -> int:
        """How many tracks are still to be searched for their links."""
        first = self.manifest.linked_serial
        return len(self.to_relink()) + sum(
            part.tracks if part.first_serial >= first else int((self.serials(part) >= first).sum())
            for part in self.manifest.parts
            if part.end_serial > first
        )

    def info(self) -> Info:
        described = self.manifest
        return Info(
            path=self.folder.url,
            format_version=described.format_version,
            tracks=described.tracks,
            duration_s=round(sum(part.duration_s for part in described.parts), 3),
            segmenter=described.segmenter,
            detail=described.detail,
            index="quantised" if any(table.quantiser for table in described.training.values()) else "exact",
            shards=len(described.shards),
            parts=len(described.parts),
            size_bytes=sum(file.size for file in described.files()),
            generation=described.generation,
            ungrouped=self.ungrouped(),
            upgrade_helps=self.upgrade_helps(),
            with_words=len(self.serials_with("words")),
            with_peaks=len(self.serials_with("peaks")),
            with_singing=len(self.serials_with("singing")),
            without_singing=len(self.unheard),
            has_voice=self.has_voice,
        )

    def entry(self, serial: int) -> Entry:
        return tables.entries(self.reader.rows(self.part(serial).files["tracks"], serial, required=False))[serial]

    def entries(self, part: Part) -> dict[int, Entry]:
        return tables.entries(self.reader.read(part.files["tracks"], tables.ENTRY_COLUMNS))

    def each_part(self, action: Callable[[StoredFile], T]) -> list[T]:
        """Run ``action`` on every ``tracks`` file, in threads."""
        with ThreadPoolExecutor(THREADS) as pool:
            return list(pool.map(action, (part.files["tracks"] for part in self.manifest.parts)))

    def columns(self, *names: str) -> list[pa.Table]:
        """Of each part's ``tracks`` table, with the serials."""
        return self.each_part(lambda file: self.reader.columns(file, *names))

    def search_texts(self, file: StoredFile) -> pa.ChunkedArray:
        """Of a ``tracks`` file."""
        return self.reader.columns(file, "search_text")["search_text"]

    def find_all(self, track: Location) -> list[int]:
        """The serials meant by an id, a path, or the start of an id. An image or its cue sheet means its songs."""
        from indexer.store import lookup  # a query with audio does without Arrow's compute functions

        name, path = redacted(str(track)), absolute(track)
        ways = (
            (lookup.with_id, name, lookup.IDS),
            (lookup.at_path, path, lookup.PATHS),
            (lookup.at_path_in_any_form, path, lookup.PATHS),
            (lookup.with_id_prefix, name, lookup.IDS),
        )
        for rows, wanted, columns in ways:
            found = [rows(table, wanted) for table in self.columns(*columns)]
            serials = [serial for in_part in found for serial in in_part]
            if serials[1:] and rows is lookup.with_id_prefix:
                raise self._several(f"{name}: the start of several ids, so give more digits", serials)
            if serials:
                return serials
        raise UnknownTrackError(f"{name}: no track in {self.folder.name} has this id or path")

    def find(self, track: Location) -> int:
        """The serial of the one track that :meth:`find_all` finds."""
        serials = self.find_all(track)
        if serials[1:]:
            raise self._several(f"{redacted(str(track))}: holds {len(serials)} tracks, so give an id", serials)
        return serials[0]

    def _several(self, message: str, serials: list[int]) -> UnknownTrackError:
        tracks = (self.entry(serial).to_track() for serial in serials[:5])
        shown = ", ".join(f"{track.track_id} ({track.title or track.path})" for track in tracks)
        return UnknownTrackError(f"{message}: {shown}" + (f" and {len(serials) - 5} more" if serials[5:] else ""))

    def page(self, search: str, offset: int, limit: int | None) -> tuple[int, list[Entry]]:
        """As :meth:`_page`, without the serials."""
        total, entries = self._page(search, offset, limit)
        return total, list(entries.values())

    def page_with_words(self, search: str) -> list[tuple[Entry, TrackWords | None]]:
        return [(entry, self.track_words(serial)) for serial, entry in self._page(search, 0, None)[1].items()]

    def _page(self, search: str, offset: int, limit: int | None) -> tuple[int, dict[int, Entry]]:
        """How many tracks have every word of ``search`` in their names and credits, and a stretch of them."""
        from indexer.store import lookup

        words = tables.path_bytes(search).decode(errors="replace").split()

        def rows_with_words(file: StoredFile) -> Array:
            return tables.numbers(lookup.with_words(self.search_texts(file), words)).astype(np.int64)

        def entries(part: Part, rows: Array | None, first: int, end: int) -> dict[int, Entry]:
            wanted = np.arange(first, end) if rows is None else rows[first:end]
            return tables.entries(pa.concat_tables(self.reader.entry_rows(part.files["tracks"], wanted)))

        total, stretches = 0, []
        hits = self.each_part(rows_with_words) if words else [None] * len(self.manifest.parts)
        for part, rows in zip(self.manifest.parts, hits, strict=True):
            count = part.tracks if rows is None else len(rows)
            first, end = max(offset - total, 0), count if limit is None else min(offset + limit - total, count)
            stretches += [(part, rows, first, end)] if first < end else []
            total += count
        with ThreadPoolExecutor(THREADS) as pool:
            by_part = pool.map(lambda stretch: entries(*stretch), stretches)
            return total, {serial: entry for found in by_part for serial, entry in found.items()}

    def locate(self, part: Part, name: str, embed: Embedder = embed_in_threads) -> tuple[Reader, StoredFile]:
        """A part's file of a table, and its reader. Window vectors that the part lacks are made in the user's cache."""
        if name == "windows" and name not in part.files:
            return self.cache.reader, self.cache.windows(self.reader, part, embed)
        return self.reader, part.files[name]

    def _rows(self, name: str, serial: int) -> pa.Table:
        reader, file = self.locate(self.part(serial), name)
        return reader.rows(file, serial)

    def structure(self, serial: int) -> Structure:
        return tables.structure(self._rows("sections", serial), self.entry(serial), self.manifest.segmenter)

    def structure_with_words(self, serial: int) -> Structure:
        """With its timeline too. Matching needs neither, and reads only the sections."""
        structure = self.structure(serial).with_timeline(self.attachment("timeline", serial))
        return replace(structure, words=self.words(serial))

    def sequence(self, serial: int) -> Array:
        return tables.sequence(self.reader.value(self.part(serial).files["sequences"], serial, "activations"))

    def has_old_sequence(self, serial: int) -> bool:
        return any(first <= serial < end for first, end in self.manifest.old_sequences)

    def with_old_sequences(self) -> list[int]:
        return self._live(self.manifest.old_sequences)

    def upgrade_helps(self) -> bool:
        """Whether it awaits migration, or a sample of the tracks that are old or unheard has a local file at hand."""
        kinds = self.with_old_sequences(), self.unheard if hearing.is_on() else []
        sample = (serial for serials in kinds for serial in serials[:: len(serials) // 8 + 1])
        paths = (file.path for serial in sample for file in self.entry(serial).files)
        return self.manifest.needs_migration or any(map(os.path.isfile, paths))

    def is_same_sound(self, serial: int, sequence: Array, *, shifted: bool = False) -> bool:
        """Whether a new ``sequence`` is of a stored track's samples, perhaps ``shifted`` by a codec's delay."""
        stored, is_old = self.sequence(serial), self.has_old_sequence(serial)
        return sequences.is_same_sound(sequence, stored, shifted=shifted, across_models=is_old)

    def _attached(self, name: str, part: Part) -> Array:
        serials = self.reader.serials(part.files[name]) if name in part.files else ()
        return np.arange(serials.start, serials.stop) if isinstance(serials, range) else np.array(serials, np.int64)

    def serials_with(self, name: str) -> Array:
        """The live tracks with a row in an optional table, in order."""
        serials = np.concatenate([np.zeros(0, np.int64), *(self._attached(name, part) for part in self.manifest.parts)])
        return serials[self.is_live[serials]]

    def attachment(self, name: str, serial: int) -> Any:
        """A track's record in an optional table, or None."""
        file = self.part(serial).files.get(name)
        return tables.records(name, self.reader.rows(file, serial, required=False)).get(serial) if file else None

    def words(self, serial: int) -> Words | None:
        return self.attachment("words", serial)

    def transcription_model(self) -> str | None:
        """The model of most transcripts in the newest part that has any."""
        for part in reversed(self.manifest.parts):
            if "words" in part.files:
                used = Counter(filter(None, self.reader.columns(part.files["words"], "model")["model"].to_pylist()))
                if used:
                    return used.most_common(1)[0][0]
        return None

    def track_words(self, serial: int) -> TrackWords | None:
        words = self.words(serial)
        return TrackWords.of(words, self.structure(serial).sections) if words else None

    def peaks(self, serial: int) -> Peaks | None:
        return self.attachment("peaks", serial)

    def singing(self, serial: int) -> singing.Singing | None:
        """None if the track was not heard; an instrumental's has no frames."""
        stored = self.attachment("singing", serial)
        return singing.unpack(stored) if stored else None

    @cached_property
    def unheard(self) -> list[int]:
        """The tracks that lack their singing. A score has none to lack."""
        lacking = self.is_live.copy()
        lacking[self.serials_with("singing")] = False
        for part in self.manifest.parts:
            if lacking[part.first_serial : part.end_serial].any():
                table = self.reader.columns(part.files["tracks"], "codec")
                is_score = [codec == "midi" for codec in table["codec"].to_pylist()]
                lacking[tables.numbers(table["serial"])[is_score]] = False
        return np.flatnonzero(lacking).tolist()

    @cached_property
    def has_voice(self) -> bool:
        """Whether a query's singing could match any track's. To bound the work, a long look counts as a yes."""
        groups = enumerate(self.vectors("singing", singing.VECTOR_SIZE))
        return any(len(serials) or number >= _MOST_VOICELESS_GROUPS for number, (serials, _) in groups)

    def attached(
        self, name: str, parts: Iterable[Part] | None = None, flag: str | None = None
    ) -> Iterator[tuple[int, Any]]:
        """Stream the live tracks' records in an optional table, with their serials: of some parts, or of all.

        ``flag`` names a column that must be true.
        """
        for part in self.manifest.parts if parts is None else parts:
            if file := part.files.get(name):
                for group in self.reader.flagged(file, flag) if flag else self.reader.groups(file):
                    yield from (row for row in tables.records(name, group).items() if self.is_live[row[0]])

    def vectors_of(self, name: str, serial: int) -> Array:
        """One track's ``windows`` or ``fingerprints``."""
        return tables.vectors(name, self._rows(name, serial), windows.SIZE if name == "windows" else fingerprints.SIZE)[
            1
        ]

    def vectors(self, name: str, size: int, *, from_serial: int = 0, step: int = 1) -> Iterator[tuple[Array, Array]]:
        """Stream the live tracks' vectors in a table, with their serials, as :func:`tables.vectors` gives them.

        A ``step`` above 1 takes only every so many row groups, as a sample.
        """
        for part in self.manifest.parts:
            if part.end_serial > from_serial and (name in part.files or name in tables.REQUIRED):
                reader, file = self.locate(part, name)
                for group in filter(len, reader.groups(file, step, tables.vector_columns(name))):
                    serials, values = tables.vectors(name, group, size)
                    wanted = self.is_live[serials] & (serials >= from_serial)
                    yield serials[wanted], values[wanted]

    def _rows_by_track(self, part: Part, name: str) -> Iterator[pa.Table]:
        reader, file = self.locate(part, name)
        for group in reader.groups(file):
            serials, firsts, counts = np.unique(tables.numbers(group["serial"]), return_index=True, return_counts=True)
            for serial, first, count in zip(serials, firsts, counts, strict=True):
                if self.is_live[serial]:
                    yield group.slice(first, count)

    def whole_tracks(self, part: Part) -> Iterator[tuple[Entry, Analysis]]:
        """All that a part holds about each live track, read once from start to end."""
        streams = (self._rows_by_track(part, name) for name in ("sections", "fingerprints", "windows", "sequences"))
        optional = {name: dict(self.attached(name, [part])) for name in tables.OPTIONAL}
        for (serial, entry), sections, prints, vectors, frames in zip(
            self.entries(part).items(), *streams, strict=True
        ):
            analysis = Analysis(
                tables.structure(sections, entry, self.manifest.segmenter),
                tables.vectors("fingerprints", prints, fingerprints.SIZE)[1],
                windows.pack(tables.vectors("windows", vectors, windows.SIZE)[1]),
                tables.sequence(frames["activations"][0].as_py()),
                is_old=self.has_old_sequence(serial),
                **{name: records.get(serial) for name, records in optional.items()},
            )
            yield entry, analysis


class Store:
    """A catalogue's location, and the newest snapshot seen there."""

    def __init__(self, location: Location) -> None:
        self.folder = Folder(location)
        self.is_read_only = False  # if set, no writer is opened, not even to mend an index
        self.reader = Reader(self.folder)
        self._cache = Cache(self.folder)
        self._old_reader = migrate.Reader(self.folder, self._cache)
        self._seen: tuple[bytes, Snapshot] | None = None

    def snapshot(self) -> Snapshot:
        data = self.folder.read(manifest.NAME)
        if data is None:
            if self.folder.read(manifest.BACKUP):
                raise CatalogError(
                    f"{self.folder.name}: {manifest.NAME} is missing; copy {manifest.BACKUP} to that name"
                )
            raise NoCatalogError(f"{self.folder.name}: no catalogue there; `coverdex ingest` makes one")
        seen = self._seen
        if seen is None or seen[0] != data:
            seen = self._seen = data, self.snapshot_of(data)
        return seen[1]

    def snapshot_of(self, data: bytes) -> Snapshot:
        return self.snapshot_with(migrate.parse(data, self.folder.name))

    def snapshot_with(self, described: Manifest) -> Snapshot:
        return Snapshot(self._old_reader if described.needs_migration else self.reader, self._cache, described)

    def read(self, action: Callable[[Snapshot], T]) -> T:
        """Run ``action`` on one snapshot; again on the next if a writer has meanwhile deleted one of its files."""
        snapshot = self.snapshot()
        while True:
            try:
                return action(snapshot)
            except DamagedFileError as error:
                snapshot = self._successor(snapshot, error)

    def each(self, serials: Iterable[int], action: Callable[[Snapshot, int], T]) -> Iterator[tuple[int, T]]:
        """Run ``action`` track by track, for jobs too long to start again. Tracks removed meanwhile are left out."""
        snapshot = self.snapshot()
        for serial in serials:
            while snapshot.is_live[serial]:
                try:
                    result = action(snapshot, serial)
                except DamagedFileError as error:
                    snapshot = self._successor(snapshot, error)
                else:
                    yield serial, result
                    break

    def _successor(self, snapshot: Snapshot, error: DamagedFileError) -> Snapshot:
        newer = self.snapshot()
        if newer.manifest.generation == snapshot.manifest.generation:
            raise error
        return newer
