"""Changing a catalogue: stage changes, write new files, replace the manifest, delete what it no longer names."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from descriptors.peaks import Peaks
from descriptors.words import Words
from indexer.errors import CatalogError, NoCatalogError
from indexer.inputs.sources import Location
from indexer.store import links, manifest, migrate, parquet, tables
from indexer.store.cache import Embedder, embed_in_threads
from indexer.store.folder import OWN_NAME, Folder, StoredFile
from indexer.store.lock import LOCKS, CommitFile, WriterLock
from indexer.store.manifest import FORMAT_VERSION, Manifest, Part, Shard, table_of, with_serials
from indexer.store.records import Analysis, Entry
from indexer.store.snapshot import Snapshot, Store

log = logging.getLogger("coverdex")

PART_TRACKS = 4096
_MERGE_PARTS = 16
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

    def __init__(self, store: Store, lock: WriterLock, create: Manifest | None = None) -> None:
        self._store, self._lock = store, lock
        self._manifest = CommitFile(store.folder, manifest.NAME, manifest.BACKUP, lock)
        if create and self._manifest.data is None:
            self._manifest.commit(create.to_bytes())
        self.snapshot: Snapshot = self._committed()
        self._added: list[Analysis] = []
        self._entries: dict[int, Entry | None] = {}
        self._attached: dict[str, dict[int, Any]] = {}

    def _committed(self) -> Snapshot:
        """Of the manifest that this writer read or wrote, and never of a later writer's."""
        folder = self._store.folder
        if self._manifest.data is None:
            raise CatalogError(f"{folder.name}: {manifest.NAME} has just been deleted")
        return self._store.snapshot_of(self._manifest.data)

    @property
    def staged(self) -> int:
        return len(set(self._entries).union(*self._attached.values()))

    def entry(self, serial: int) -> Entry:
        return self._entries.get(serial) or self.snapshot.entry(serial)

    def add(self, entry: Entry, analysis: Analysis) -> int:
        serial = self.snapshot.manifest.next_serial + len(self._added)
        self._added.append(analysis)
        self._entries[serial] = entry
        for name in tables.OPTIONAL:
            if record := getattr(analysis, name):
                self.attach(name, serial, record)
        return serial

    def put(self, serial: int, entry: Entry | None) -> None:
        """Change a track's entry, or remove the track."""
        self._entries[serial] = entry

    def remove(self, tracks: Iterable[Location]) -> list[Entry]:
        """Remove the tracks with these ids or paths, and commit. If one is unknown, none is removed."""
        entries = {serial: self.entry(serial) for track in tracks for serial in self.snapshot.find_all(track)}
        for serial in entries:
            self.put(serial, None)
        self.commit()
        return list(entries.values())

    def attach(self, name: str, serial: int, record: Any) -> None:
        """Change a track's record in an optional table. None removes it."""
        self._attached.setdefault(name, {})[serial] = record
        if name == "timeline" and record:
            self.put(serial, replace(self.entry(serial), tempo_bpm=record.tempo_bpm, key=record.key))

    def attachment(self, name: str, serial: int) -> Any:
        staged = self._attached.get(name, {})
        if serial in staged or serial >= self.snapshot.manifest.next_serial:
            return staged.get(serial)
        return self.snapshot.attachment(name, serial)

    def put_words(self, serial: int, words: Words | None) -> None:
        self.attach("words", serial, words)

    def put_peaks(self, serial: int, peaks: Peaks | None) -> None:
        self.attach("peaks", serial, peaks)

    def words(self, serial: int) -> Words | None:
        return self.attachment("words", serial)

    def _with_attached(self, part: Part, name: str, staged: dict[int, Any]) -> Part:
        own = {serial: record for serial, record in staged.items() if part.first_serial <= serial < part.end_serial}
        return replace(part, files=parquet.with_records(self.snapshot.reader, part.files, name, own)) if own else part

    def _relink(self, changed: Iterable[int]) -> manifest.Ranges:
        current = self.snapshot.manifest
        return with_serials(current.relink, (serial for serial in changed if serial < current.linked_serial))

    def _stale_shards(self, changed: Mapping[str, Collection[int]]) -> tuple[Shard, ...]:
        """Marks the FAISS files that hold vectors which have been replaced: serials by table."""

        def marked(shard: Shard) -> Shard:
            stale = {
                name: replace(index, is_stale=True)
                for name, index in shard.vectors.items()
                if any(shard.first_serial <= serial < index.end_serial for serial in changed.get(table_of(name), ()))
            }
            return replace(shard, vectors=shard.vectors | stale)

        return tuple(map(marked, self.snapshot.manifest.shards))

    def commit(self) -> None:
        if not self.staged:
            return
        added, entries, attached = self._added, self._entries, self._attached
        self._added, self._entries, self._attached = [], {}, {}
        snapshot, first = self.snapshot, self.snapshot.manifest.next_serial
        parts = []
        for part in snapshot.manifest.parts:
            changes = {at: entry for at, entry in entries.items() if part.first_serial <= at < part.end_serial}
            if not changes:
                parts.append(part)
            elif kept := {at: entry for at, entry in (snapshot.entries(part) | changes).items() if entry}:
                parts.append(_with_entries(snapshot.folder, part, kept))
        if new := {
            first + at: (entry, analysis) for at, analysis in enumerate(added) if (entry := entries.get(first + at))
        }:
            parts.append(write_part(snapshot.folder, new))
        for name, staged in attached.items():
            parts = [self._with_attached(part, name, staged) for part in parts]
        removed = [serial for serial, entry in entries.items() if entry is None]
        old = (first + at for at, analysis in enumerate(added) if analysis.is_old)
        self.publish(
            parts=tuple(parts),
            next_serial=first + len(added),
            links=links.without(snapshot.folder, snapshot.reader, snapshot.manifest.links, removed),
            relink=self._relink(
                serial for name, staged in attached.items() if name not in ("peaks", "timeline") for serial in staged
            ),
            old_sequences=with_serials(snapshot.manifest.old_sequences, old, without=removed),
            shards=self._stale_shards(attached),
        )

    def replace_analyses(self, analyses: dict[int, Analysis]) -> None:
        """Commit the required tables of stored tracks. One whose sequence changes is searched for its links again."""
        if not analyses:
            return
        snapshot, parts = self.snapshot, list(self.snapshot.manifest.parts)
        changed = {at for at, new in analyses.items() if not np.array_equal(new.sequence, snapshot.sequence(at))}
        for at, part in enumerate(parts):
            if serials := sorted(serial for serial in analyses if part.first_serial <= serial < part.end_serial):
                ids, files = [snapshot.entry(serial).track_id for serial in serials], dict(part.files)
                fresh = tables.analysis_tables(serials, ids, [analyses[serial] for serial in serials])
                for name in fresh if changed.intersection(serials) else ("sections", "fingerprints"):
                    groups = snapshot.reader.groups(files[name])
                    rows = (tables.replaced(name, group, fresh[name]) for group in groups)
                    files[name] = parquet.write(snapshot.folder, name, rows)
                parts[at] = replace(part, files=files)
        self.publish(
            parts=tuple(parts),
            relink=self._relink(changed),
            old_sequences=with_serials(snapshot.manifest.old_sequences, without=analyses),
            shards=self._stale_shards({"fingerprints": analyses, "windows": changed}),
        )

    def migrate(self, embed: Embedder = embed_in_threads) -> None:
        """Finish the migration, if there is one. It may leave no index: ``indexing.refresh`` makes that."""
        snapshot = self.snapshot

        def window_rows(part: Part) -> Iterator[pa.Table]:
            reader, file = snapshot.locate(part, "windows", embed)
            return reader.groups(file)

        if isinstance(snapshot.reader, migrate.Reader):
            for changes in migrate.remaining_commits(snapshot.reader, snapshot.manifest, window_rows):
                self.publish(**changes)
            snapshot.cache.clear()

    def publish(self, **changes: Any) -> None:
        """Replace the manifest with one that differs in the given fields."""
        current = self.snapshot.manifest
        successor = replace(current, generation=current.generation + 1, format_version=FORMAT_VERSION, **changes)
        if successor.has("singing"):
            successor = replace(successor, models=successor.models | manifest.singing_models())
        try:
            self._manifest.commit(successor.to_bytes())
        finally:  # the commit stands even if its backup fails
            self.snapshot = self._committed()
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
            if not runs or sum(held.tracks for held in runs[-1]) + part.tracks > PART_TRACKS:
                runs.append([])
            runs[-1].append(part)
        for run in runs:
            if len(run) > 1 or run[0].tracks < run[0].stored:
                names = (name for name in tables.TABLES if any(name in part.files for part in run))
                files = {name: self._rewrite(name, run) for name in names}
                tracks, duration_s = sum(part.tracks for part in run), round(sum(part.duration_s for part in run), 3)
                merged = Part(run[0].first_serial, run[-1].end_serial, tracks, tracks, duration_s, files)
                swapped = (merged if part in run else part for part in self.snapshot.manifest.parts)
                self.publish(parts=tuple(part for part, _ in groupby(swapped)))

    def _rewrite(self, name: str, parts: Sequence[Part]) -> StoredFile:
        def live_rows() -> Iterator[pa.Table]:
            for part in parts:
                for group in self.snapshot.reader.groups(part.files[name]) if name in part.files else ():
                    live = self.snapshot.is_live[tables.numbers(group["serial"])]
                    yield tables.conformed(name, group if live.all() else group.take(np.flatnonzero(live)))

        return parquet.write(self.snapshot.folder, name, live_rows())

    def sweep(self, *, fence: bool = False) -> None:
        """Delete what an interrupted writer left behind.

        On object storage, a commit that names those files may still be on its way. An empty commit goes first, so
        that the late one fails its condition. ``fence`` asks for that even if there is nothing to delete.
        """
        folder = self._store.folder
        found = {
            f"{subfolder}/{name}".lstrip("/")
            for subfolder in ("", "index", "links", "works", "models", *tables.TABLES)
            for name in filter(OWN_NAME.fullmatch, folder.names(subfolder))
        }
        self._lock.check()  # after the listing, which then holds no file of a later writer
        unnamed = found - {file.name for file in self._store.snapshot().manifest.files()}
        if not folder.is_local and (unnamed or fence):
            self.publish()
        for name in sorted(unnamed):
            folder.delete(name)


def _is_vacant(folder: Folder) -> bool:
    """True of a missing or empty folder, and of one where creating a catalogue was cut short."""
    names = set(folder.names()) - _DESKTOP_LITTER
    return all(name == LOCKS or (OWN_NAME.fullmatch(name) and name.endswith(".tmp")) for name in names)


@contextmanager
def writing(
    store: Store, *, create: Manifest | None = None, defer_migration: bool = False, dry_run: bool = False
) -> Iterator[Writer]:
    """Lock the catalogue, first making it from ``create`` if there is none. Uncommitted changes are dropped.

    An older catalogue is migrated. With ``defer_migration`` the caller runs :meth:`Writer.migrate`. A ``dry_run``
    leaves the catalogue as it is, and must not commit.
    """
    folder = store.folder
    if store.is_read_only:
        raise CatalogError(f"{folder.name}: opened read-only")
    folder.check_writable()
    if create is None or not _is_vacant(folder):
        if create and not {manifest.NAME, manifest.BACKUP} & set(folder.names()):
            raise NoCatalogError(
                f"{folder.name}: holds other files and is not a catalogue; choose a new or empty folder"
            )
        store.snapshot()  # explains what is wrong before any lock file is made
    with WriterLock(folder) as lock:
        writer = Writer(store, lock, create)
        if dry_run:
            yield writer
            return
        if writer.snapshot.manifest.needs_migration:
            log.warning(
                "%s: migrating it to format %d, which earlier releases cannot open", folder.name, FORMAT_VERSION
            )
            writer.publish()  # before the sweep, which deletes files that the former manifest names
        writer.sweep(fence=lock.took_over)
        try:
            if not defer_migration:
                writer.migrate()
            yield writer
        except BaseException:
            with suppress(CatalogError):
                writer.sweep()
            raise
