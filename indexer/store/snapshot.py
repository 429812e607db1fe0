"""Reading a catalogue as one manifest describes it."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np
import pyarrow as pa

from descriptors import windows
from descriptors.frames import Array
from indexer.errors import CatalogError, DamagedFileError, NoCatalogError, UnknownTrackError
from indexer.settings import Settings
from indexer.sources import Location, absolute
from indexer.store import manifest, tables
from indexer.store.folder import Folder
from indexer.store.manifest import Manifest, Part
from indexer.store.parquet import Reader
from indexer.store.records import Entry
from segmenters.structure import Structure

T = TypeVar("T")


class Snapshot:
    """A track is addressed by its *serial*: a number that the catalogue gives out once."""

    def __init__(self, folder: Folder, reader: Reader, described: Manifest) -> None:
        self.folder, self.reader, self.manifest = folder, reader, described

    @cached_property
    def settings(self) -> Settings:
        file, weights = self.manifest.weights, None
        if file:
            if fault := self.folder.fault(file):
                raise self.folder.damaged(file, fault)
            weights = self.folder.read(file.name)
        return Settings(self.manifest.segmenter, self.manifest.detail, weights)

    def part(self, serial: int) -> Part:
        return self.manifest.parts[bisect_right(self.manifest.parts, serial, key=lambda part: part.first_serial) - 1]

    def serials(self, part: Part) -> Array:
        """Those of a part's live tracks."""
        if part.tracks == part.end_serial - part.first_serial:
            return np.arange(part.first_serial, part.end_serial)
        return self.reader.read(part.files["tracks"], ["serial"])["serial"].to_numpy()

    @cached_property
    def is_live(self) -> Array:
        """A flag for every serial ever given out."""
        flags = np.zeros(self.manifest.next_serial, bool)
        for part in self.manifest.parts:
            flags[self.serials(part)] = True
        return flags

    def entry(self, serial: int) -> Entry:
        table = self.reader.whole(self.part(serial).files["tracks"])
        return tables.entries(table.slice(int(np.searchsorted(table["serial"].to_numpy(), serial)), 1))[serial]

    def entries(self, part: Part) -> dict[int, Entry]:
        return tables.entries(self.reader.read(part.files["tracks"]))

    def find(self, track: Location) -> int:
        """The serial of a track given by its id, by the path of one of its files, or by the start of its id."""
        import pyarrow.compute as pc

        name, path = str(track), tables.path_bytes(absolute(track))
        for part in self.manifest.parts:
            table = self.reader.whole(part.files["tracks"])
            row = pc.index(table["track_id"], name).as_py() if name.isascii() else -1
            if row < 0:
                files = table["files"].combine_chunks()
                at = pc.index(files.flatten().field("path"), path).as_py()
                row = pc.list_parent_indices(files)[at].as_py() if at >= 0 else -1
            if row >= 0:
                return int(table["serial"][row].as_py())
        return self._by_prefix(name)

    def _by_prefix(self, name: str) -> int:
        import pyarrow.compute as pc

        serials: list[int] = []
        if re.fullmatch(r"[0-9a-fA-F]{4,}", name):
            for part in self.manifest.parts:
                table = self.reader.whole(part.files["tracks"])
                serials += table["serial"].filter(pc.starts_with(table["track_id"], name.lower())).to_pylist()
        if not serials:
            raise UnknownTrackError(f"{name}: no track in {self.folder.name} has this id or path")
        if len(serials) > 1:
            shown = ", ".join(f"{one.track_id} ({one.files[0].path})" for one in map(self.entry, serials[:5]))
            more = f" and {len(serials) - 5} more" if serials[5:] else ""
            raise UnknownTrackError(f"{name}: the start of several ids, so give more digits: {shown}{more}")
        return serials[0]

    def page(self, search: str, offset: int, limit: int | None) -> tuple[int, list[Entry]]:
        """How many tracks have every word of ``search`` in their names, and a stretch of them."""
        import pyarrow.compute as pc

        total, found = 0, list[Entry]()
        words = tables.path_bytes(search).decode(errors="replace").split()
        for part in self.manifest.parts:
            first, wanted = max(offset - total, 0), None if limit is None else limit - len(found)
            if not words and (first >= part.tracks or wanted == 0):
                total += part.tracks
                continue
            table = self.reader.whole(part.files["tracks"])
            for word in words:
                columns = [table[name] for name in ("track_id", "path", "title", "artist", "album", "work")]
                text = pc.binary_join_element_wise(*columns, " ", null_handling="skip")
                table = table.filter(pc.match_substring(text, word, ignore_case=True))
            found += tables.entries(table.slice(first, wanted)).values()
            total += len(table)
        return total, found

    def _rows(self, name: str, serial: int) -> pa.Table:
        return self.reader.rows(self.part(serial).files[name], serial)

    def structure(self, serial: int) -> Structure:
        return tables.structure(self._rows("sections", serial), self.entry(serial), self.manifest.segmenter)

    def sequence(self, serial: int) -> Array:
        return np.frombuffer(self._rows("sequences", serial)["activations"][0].as_py(), np.uint8).reshape(-1, 3, 12)

    def vectors(self, name: str, size: int, *, from_serial: int = 0, step: int = 1) -> Iterator[tuple[Array, Array]]:
        """Stream the live tracks' ``windows`` or ``fingerprints``: serials and float vectors.

        A ``step`` above 1 takes only every so many row groups, as a sample.
        """
        for part in self.manifest.parts:
            if part.end_serial > from_serial:
                for group in self.reader.groups(part.files[name], step):
                    serials, values = tables.vectors(name, group, size)
                    wanted = self.is_live[serials] & (serials >= from_serial)
                    yield serials[wanted], windows.unpack(values[wanted]) if name == "windows" else values[wanted]


class Store:
    """A catalogue's location, and the newest snapshot seen there."""

    def __init__(self, location: Location) -> None:
        self.folder = Folder(location)
        self.reader = Reader(self.folder)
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
            seen = self._seen = data, Snapshot(self.folder, self.reader, manifest.parse(data, self.folder.name))
        return seen[1]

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
