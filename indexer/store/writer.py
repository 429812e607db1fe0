"""Changing a catalogue: stage changes, write new files, replace the manifest, delete what it no longer names."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa

from descriptors.peaks import Peaks
from descriptors.words import Words
from indexer.errors import CatalogError, NoCatalogError
from indexer.store import attachments, links, lookup, manifest, parquet, tables
from indexer.store.attachments import Attachment
from indexer.store.commits import CommitFile
from indexer.store.folder import OWN_NAME, Folder, StoredFile
from indexer.store.lock import LOCKS, WriterLock
from indexer.store.manifest import Manifest, Part
from indexer.store.records import Analysis, Entry
from indexer.store.snapshot import Snapshot, Store

log = logging.getLogger("coverdex")

PART_TRACKS = 4096
_MERGE_PARTS = 16
_SUBFOLDERS = ("", "index", "links", "models", *tables.ALL_SCHEMAS)
_DESKTOP_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


def write_part(folder: Folder, tracks: dict[int, tuple[Entry, Analysis]]) -> Part:
    """Write the files of a part from tracks in order of serial."""
    entries = {serial: entry for serial, (entry, _) in tracks.items()}
    ids = [entry.track_id for entry in entries.values()]
    content = tables.analysis_tables(list(tracks), ids, [analysis for _, analysis in tracks.values()])
    files = {name: parquet.write(folder, name, [table]) for name, table in content.items()}
    return _with_entries(folder, Part(min(tracks), max(tracks) + 1, len(tracks), 0, 0, files), entries)


def _with_entries(folder: Folder, part: Part, entries: dict[int, Entry]) -> Part:
    file = parquet.write(folder, "tracks", [lookup.with_search_text(tables.tracks_table(entries))])
    duration_s = round(sum(entry.duration_s for entry in entries.values()), 3)
    return replace(part, tracks=len(entries), duration_s=duration_s, files=part.files | {"tracks": file})


def ranges(serials: Iterable[int]) -> tuple[tuple[int, int], ...]:
    """First and end serials of each unbroken run."""
    runs = (list(run) for _, run in groupby(enumerate(sorted(set(serials))), lambda pair: pair[1] - pair[0]))
    return tuple((run[0][1], run[-1][1] + 1) for run in runs)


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
        self._attached: dict[str, dict[int, Attachment | None]] = {}

    def _committed(self) -> Snapshot:
        """Of the manifest that this writer read or wrote, and never of a later writer's."""
        folder = self._store.folder
        if self._manifest.data is None:
            raise CatalogError(f"{folder.name}: {manifest.NAME} has just been deleted")
        return Snapshot(folder, self._store.reader, manifest.parse(self._manifest.data, folder.name))

    @property
    def staged(self) -> int:
        return len(set(self._entries).union(*self._attached.values()))

    def entry(self, serial: int) -> Entry:
        return self._entries.get(serial) or self.snapshot.entry(serial)

    def add(self, entry: Entry, analysis: Analysis) -> int:
        serial = self.snapshot.manifest.next_serial + len(self._added)
        self._added.append(analysis)
        self._entries[serial] = entry
        if analysis.peaks:
            self.put_peaks(serial, analysis.peaks)
        if analysis.words:
            self.put_words(serial, analysis.words)
        return serial

    def put(self, serial: int, entry: Entry | None) -> None:
        """Change a track's entry, or remove the track."""
        self._entries[serial] = entry

    def put_words(self, serial: int, words: Words | None) -> None:
        """Change a track's words, or remove them."""
        self._attached.setdefault("words", {})[serial] = words

    def put_peaks(self, serial: int, peaks: Peaks | None) -> None:
        self._attached.setdefault("peaks", {})[serial] = peaks

    def words(self, serial: int) -> Words | None:
        staged: dict[int, Any] = self._attached.get("words", {})
        if serial in staged or serial >= self.snapshot.manifest.next_serial:
            return staged.get(serial)
        return self.snapshot.words(serial)

    def _with_attached(self, part: Part, name: str, staged: dict[int, Attachment | None]) -> Part:
        changed = [serial for serial in staged if part.first_serial <= serial < part.end_serial]
        if not changed:
            return part
        reader, files = self.snapshot.reader, dict(part.files)
        live = reader.columns(files["tracks"], "track_id").to_pydict()
        ids = dict(zip(live["serial"], live["track_id"], strict=True))
        table = attachments.table_of(name, ids, {at: one for at in changed if at in ids and (one := staged[at])})
        if name in files:
            old = tables.conformed(name, reader.read(files.pop(name)))
            table = pa.concat_tables([old.filter(~np.isin(tables.numbers(old["serial"]), changed)), table])
        if len(table):
            files[name] = parquet.write(self.snapshot.folder, name, [table.sort_by("serial")])
        return replace(part, files=files)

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
        if new := {first + at: (entry, one) for at, one in enumerate(added) if (entry := entries.get(first + at))}:
            parts.append(write_part(snapshot.folder, new))
        for name, staged in attached.items():
            parts = [self._with_attached(part, name, staged) for part in parts]
        reworded = (serial for serial in attached.get("words", ()) if serial < snapshot.manifest.linked_serial)
        relink = ranges([*snapshot.to_relink(), *reworded])
        removed = [serial for serial, entry in entries.items() if entry is None]
        left = links.without(snapshot.folder, snapshot.reader, snapshot.manifest.links, removed)
        self.publish(parts=tuple(parts), next_serial=first + len(added), links=left, relink=relink)

    def replace_analyses(self, analyses: dict[int, Analysis]) -> None:
        """Commit them for stored tracks. One whose sequence changes is searched for its links again."""
        snapshot, parts = self.snapshot, list(self.snapshot.manifest.parts)
        changed = [at for at, one in analyses.items() if not np.array_equal(one.sequence, snapshot.sequence(at))]
        for at, part in enumerate(parts):
            if serials := sorted(serial for serial in analyses if part.first_serial <= serial < part.end_serial):
                ids, files = [snapshot.entry(serial).track_id for serial in serials], dict(part.files)
                fresh = tables.analysis_tables(serials, ids, [analyses[serial] for serial in serials])
                for name in fresh if set(changed) & set(serials) else ("sections", "fingerprints"):
                    groups = (
                        tables.replaced(name, group, fresh[name]) for group in snapshot.reader.groups(files[name])
                    )
                    files[name] = parquet.write(snapshot.folder, name, groups)
                parts[at] = replace(part, files=files)
        if analyses:
            linked = (serial for serial in changed if serial < snapshot.manifest.linked_serial)
            self.publish(parts=tuple(parts), relink=ranges([*snapshot.to_relink(), *linked]))

    def publish(self, **changes: Any) -> None:
        """Replace the manifest with one that differs in the given fields."""
        current = self.snapshot.manifest
        successor = replace(current, generation=current.generation + 1, **changes)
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
            if not runs or sum(one.tracks for one in runs[-1]) + part.tracks > PART_TRACKS:
                runs.append([])
            runs[-1].append(part)
        for run in runs:
            if len(run) > 1 or run[0].tracks < run[0].stored:
                names = (name for name in tables.ALL_SCHEMAS if any(name in part.files for part in run))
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
            for subfolder in _SUBFOLDERS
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
def writing(store: Store, *, create: Manifest | None = None) -> Iterator[Writer]:
    """Lock the catalogue, first making it from ``create`` if there is none. Uncommitted changes are dropped."""
    folder = store.folder
    if folder.is_read_only:
        raise CatalogError(f"{folder.name}: the service does not change a catalogue")
    folder.check_writable()
    if create is None or not _is_vacant(folder):
        if create and not {manifest.NAME, manifest.BACKUP} & set(folder.names()):
            raise NoCatalogError(
                f"{folder.name}: holds other files and is not a catalogue; choose a new or empty folder"
            )
        store.snapshot()  # explains what is wrong before any lock file is made
    with WriterLock(folder) as lock:
        writer = Writer(store, lock, create)
        writer.sweep(fence=lock.took_over)
        try:
            yield writer
        except BaseException:
            with suppress(CatalogError):
                writer.sweep()
            raise
