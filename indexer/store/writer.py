"""Changing a catalogue: stage changes, write new files, replace the manifest, delete what it no longer names."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from indexer.errors import CatalogError, NoCatalogError
from indexer.store import links, manifest, parquet, tables
from indexer.store.folder import OWN_NAME, Folder, StoredFile
from indexer.store.lock import LOCKS, WriterLock
from indexer.store.manifest import Manifest, Part
from indexer.store.records import Analysis, Entry
from indexer.store.snapshot import Snapshot, Store

PART_TRACKS = 4096
_MERGE_PARTS = 16
_SUBFOLDERS = ("", "index", "links", "models", *tables.SCHEMAS)
_DESKTOP_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


def write_part(folder: Folder, tracks: dict[int, tuple[Entry, Analysis]]) -> Part:
    """Write the files of a part from tracks in order of serial."""
    entries = {serial: entry for serial, (entry, _) in tracks.items()}
    ids = [entry.track_id for entry in entries.values()]
    content = tables.analysis_tables(list(tracks), ids, [analysis for _, analysis in tracks.values()])
    files = {name: parquet.write(folder, name, [table]) for name, table in content.items()}
    return _with_entries(folder, Part(min(tracks), max(tracks) + 1, len(tracks), 0, 0, files), entries)


def _with_entries(folder: Folder, part: Part, entries: dict[int, Entry]) -> Part:
    file = parquet.write(folder, "tracks", [tables.tracks_table(entries)])
    duration_s = round(sum(entry.duration_s for entry in entries.values()), 3)
    return replace(part, tracks=len(entries), duration_s=duration_s, files=part.files | {"tracks": file})


class Writer:
    """Holds the lock. Staged changes are seen by :meth:`entry` at once, and by readers after :meth:`commit`."""

    def __init__(self, store: Store, lock: WriterLock) -> None:
        self._store, self._lock = store, lock
        self.snapshot: Snapshot = store.snapshot()
        self._added: list[Analysis] = []
        self._entries: dict[int, Entry | None] = {}

    @property
    def staged(self) -> int:
        return len(self._entries)

    def entry(self, serial: int) -> Entry:
        return self._entries.get(serial) or self.snapshot.entry(serial)

    def add(self, entry: Entry, analysis: Analysis) -> int:
        serial = self.snapshot.manifest.next_serial + len(self._added)
        self._added.append(analysis)
        self._entries[serial] = entry
        return serial

    def put(self, serial: int, entry: Entry | None) -> None:
        """Change a track's entry, or remove the track."""
        self._entries[serial] = entry

    def commit(self) -> None:
        if not self._entries:
            return
        added, entries, self._added, self._entries = self._added, self._entries, [], {}
        snapshot, first = self.snapshot, self.snapshot.manifest.next_serial
        parts = []
        for part in snapshot.manifest.parts:
            changes = {at: entry for at, entry in entries.items() if part.first_serial <= at < part.end_serial}
            if not changes:
                parts.append(part)
            elif kept := {at: entry for at, entry in (snapshot.entries(part) | changes).items() if entry}:
                parts.append(_with_entries(snapshot.folder, part, kept))
        if new := {first + at: (entry, one) for at, one in enumerate(added) if (entry := entries.get(first + at))}:
            parts.append(write_part(snapshot.folder, new))
        removed = [serial for serial, entry in entries.items() if entry is None]
        left = links.without(snapshot.folder, snapshot.reader, snapshot.manifest.links, removed)
        self.publish(parts=tuple(parts), next_serial=first + len(added), links=left)

    def restructure(self, analyses: dict[int, Analysis]) -> None:
        """Commit new sections and fingerprints for stored tracks."""
        snapshot, parts = self.snapshot, list(self.snapshot.manifest.parts)
        for at, part in enumerate(parts):
            if serials := sorted(serial for serial in analyses if part.first_serial <= serial < part.end_serial):
                ids, files = [snapshot.entry(serial).track_id for serial in serials], dict(part.files)
                fresh = tables.analysis_tables(serials, ids, [analyses[serial] for serial in serials])
                for name in ("sections", "fingerprints"):
                    groups = (
                        tables.replaced(name, group, fresh[name]) for group in snapshot.reader.groups(files[name])
                    )
                    files[name] = parquet.write(snapshot.folder, name, groups)
                parts[at] = replace(part, files=files)
        if analyses:
            self.publish(parts=tuple(parts))

    def publish(self, **changes: Any) -> None:
        """Replace the manifest with one that differs in the given fields."""
        current = self.snapshot.manifest
        self._lock.check()
        if self._store.snapshot().manifest.generation != current.generation:
            raise CatalogError(f"{self._store.folder.name}: changed by another writer; run the command again")
        successor = replace(current, generation=current.generation + 1, **changes)
        _write_manifest(self._store.folder, successor)
        self.snapshot = self._store.snapshot()
        for file in set(current.files()) - set(successor.files()):
            self._store.folder.delete(file.name)

    def merge_small_parts(self) -> None:
        """Join the newest parts once there are many of about one size, so a long job leaves few files."""
        parts = self.snapshot.manifest.parts
        for largest in (PART_TRACKS // 16, PART_TRACKS // 2):
            first = max((at + 1 for at, part in enumerate(parts) if part.stored >= largest), default=0)
            if len(parts) - first >= _MERGE_PARTS:
                return self.compact(first)

    def compact(self, first_part: int = 0) -> None:
        """Rewrite parts into full ones, without the rows of removed tracks. Each is committed by itself."""
        runs: list[list[Part]] = []
        for part in self.snapshot.manifest.parts[first_part:]:
            if not runs or sum(one.tracks for one in runs[-1]) + part.tracks > PART_TRACKS:
                runs.append([])
            runs[-1].append(part)
        for run in runs:
            if len(run) > 1 or run[0].tracks < run[0].stored:
                files = {name: self._rewrite(name, run) for name in tables.SCHEMAS}
                tracks, duration_s = sum(part.tracks for part in run), round(sum(part.duration_s for part in run), 3)
                merged = Part(run[0].first_serial, run[-1].end_serial, tracks, tracks, duration_s, files)
                swapped = (merged if part in run else part for part in self.snapshot.manifest.parts)
                self.publish(parts=tuple(part for part, _ in groupby(swapped)))

    def _rewrite(self, name: str, parts: Sequence[Part]) -> StoredFile:
        def live_rows() -> Iterator[pa.Table]:
            for part in parts:
                for group in self.snapshot.reader.groups(part.files[name]):
                    live = self.snapshot.is_live[tables.numbers(group["serial"])]
                    yield tables.conformed(name, group if live.all() else group.take(np.flatnonzero(live)))

        return parquet.write(self.snapshot.folder, name, live_rows())

    def sweep(self) -> None:
        """Delete what an interrupted writer left behind."""
        self._lock.check()
        folder, named = self._store.folder, {file.name for file in self._store.snapshot().manifest.files()}
        for subfolder in _SUBFOLDERS:
            for name in filter(OWN_NAME.fullmatch, folder.names(subfolder)):
                if (path := f"{subfolder}/{name}".lstrip("/")) not in named:
                    folder.delete(path)


def _write_manifest(folder: Folder, described: Manifest) -> None:
    for name in (manifest.NAME, manifest.BACKUP):
        folder.replace(name, described.to_bytes())


def _is_vacant(folder: Folder) -> bool:
    """True of a missing or empty folder, and of one where creating a catalogue was cut short."""
    names = set(folder.names()) - _DESKTOP_LITTER
    return all(name == LOCKS or (OWN_NAME.fullmatch(name) and name.endswith(".tmp")) for name in names)


@contextmanager
def writing(store: Store, *, create: Manifest | None = None) -> Iterator[Writer]:
    """Lock the catalogue, first making it from ``create`` if there is none. Uncommitted changes are dropped."""
    folder = store.folder
    if create is None or not _is_vacant(folder):
        if create and not {manifest.NAME, manifest.BACKUP} & set(folder.names()):
            raise NoCatalogError(
                f"{folder.name}: holds other files and is not a catalogue; choose a new or empty folder"
            )
        store.snapshot()  # explains what is wrong before any lock file is made
    with WriterLock(folder) as lock:
        if create and folder.read(manifest.NAME) is None:
            _write_manifest(folder, create)
        writer = Writer(store, lock)
        writer.sweep()
        try:
            yield writer
        except BaseException:
            with suppress(CatalogError):
                writer.sweep()
            raise
