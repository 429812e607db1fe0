"""Checking every file of a catalogue against its checksum, and dropping what cannot be saved."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from indexer.errors import DamagedFileError
from indexer.results import Damage, Verification
from indexer.store import decisions, links
from indexer.store.folder import DAMAGED, Folder, StoredFile
from indexer.store.manifest import Part, Shard
from indexer.store.snapshot import Snapshot, Store
from indexer.store.tables import OPTIONAL
from indexer.store.writer import Writer, writing

log = logging.getLogger("coverdex")


def _faults(snapshot: Snapshot) -> dict[StoredFile, str]:
    return {file: fault for file in snapshot.manifest.files() if (fault := snapshot.folder.fault(file))}


def _damaged_decisions(snapshot: Snapshot) -> list[Damage]:
    name, fault = snapshot.folder.name, decisions.fault(snapshot.folder)
    remedy = f"run `coverdex verify {name} --repair`, which puts {decisions.BACKUP} in its place"
    return [Damage(file=f"{name}/{decisions.NAME}", cause=fault, remedy=remedy)] if fault else []


def _report(
    snapshot: Snapshot, faults: dict[StoredFile, str], more: list[Damage], *, ok: bool, to_ingest: list[str]
) -> Verification:
    name = snapshot.folder.name
    remedies = {
        file: f"restore it from a backup, or run `coverdex verify {name} --repair`, which sets aside this part's "
        f"{part.tracks} track(s), and ingest them again"
        for part in snapshot.manifest.parts
        for file in part.tables.values()
    }
    repair = f"restore it from a backup, or run `coverdex verify {name} --repair`, which keeps the tracks; then "
    for part in snapshot.manifest.parts:
        for table in part.files.keys() - part.tables.keys():
            remedies[part.files[table]] = repair + OPTIONAL[table].remedy.format(name=name)
    remedies |= dict.fromkeys(snapshot.manifest.links, f"run `coverdex verify {name} --repair`, then `coverdex groups`")
    if snapshot.manifest.work_ids:
        remedies[snapshot.manifest.work_ids] = repair + "some works get new ids"
    if snapshot.manifest.weights:
        remedies[snapshot.manifest.weights] = "copy the weights that the catalogue was made with to this name"
    damage = [
        Damage(file=f"{name}/{file.name}", cause=fault, remedy=remedies.get(file, f"run `coverdex reindex {name}`"))
        for file, fault in faults.items()
    ]
    files = len(list(snapshot.manifest.files()))
    return Verification(ok=ok, files=files, damage=(*damage, *more), to_ingest=tuple(to_ingest))


def verify(store: Store) -> Verification:
    snapshot = store.snapshot()
    faults = _faults(snapshot)
    if faults:  # a writer may have retired some files meanwhile
        named = set(store.snapshot().manifest.files())
        faults = {file: fault for file, fault in faults.items() if file in named}
    more = _damaged_decisions(snapshot)
    return _report(snapshot, faults, more, ok=not (faults or more), to_ingest=[])


def _without(part: Part, faults: dict[StoredFile, str]) -> Part:
    """Without its damaged optional tables."""
    sound = {name: file for name, file in part.files.items() if file not in faults}
    return replace(part, files=sound)


def _set_attachments_aside(writer: Writer, part: Part, faults: dict[StoredFile, str]) -> None:
    """Of a part that stays. The next ingest looks for lost words, though their files have not changed."""
    folder = writer.snapshot.folder
    for table in (table for table in OPTIONAL if part.files.get(table) in faults):
        _keep_copy(folder, part.files[table], faults)
        regain = OPTIONAL[table].remedy.format(name=folder.name)
        log.warning("%d track(s) lose any %s that they had; %s", part.tracks, table, regain)
        for serial, entry in writer.snapshot.entries(part).items() if table == "words" else ():
            writer.put(serial, replace(entry, files=tuple(replace(file, lyrics_stamp=None) for file in entry.files)))


def _keep_copy(folder: Folder, file: StoredFile, faults: dict[StoredFile, str]) -> None:
    if faults.get(file) != "missing":
        folder.copy(file, f"{DAMAGED}/{file.name.replace('/', '-')}")


def repair(store: Store, refresh_indexes: Callable[[Writer], None]) -> Verification:
    """Take damaged parts out of the catalogue, keeping copies of their files in ``damaged/``, and reindex."""
    with writing(store, defer_migration=True) as writer:
        snapshot, to_ingest = writer.snapshot, []
        faults, more = _faults(snapshot), _damaged_decisions(snapshot)
        if more:
            decisions.restore(snapshot.folder)
        broken = [part for part in snapshot.manifest.parts if faults.keys() & part.tables.values()]
        for part in broken:
            with suppress(DamagedFileError):
                to_ingest += [file.path for entry in snapshot.entries(part).values() for file in entry.files]
            for file in part.files.values():
                _keep_copy(snapshot.folder, file, faults)
        if snapshot.manifest.work_ids in faults:
            writer.publish(work_ids=None)
        if faults:
            for part in (part for part in snapshot.manifest.parts if part not in broken):
                _set_attachments_aside(writer, part, faults)
            writer.commit()
            sound = tuple(_without(part, faults) for part in writer.snapshot.manifest.parts if part not in broken)
            if faults.keys() & snapshot.manifest.links:  # which `groups` finds again
                writer.publish(parts=sound, shards=(Shard(),), training={}, links=(), linked_serial=0, relink=())
            else:
                lost = [serial for part in broken for serial in range(part.first_serial, part.end_serial)]
                left = links.without(snapshot.folder, snapshot.reader, snapshot.manifest.links, lost)
                writer.publish(parts=sound, shards=(Shard(),), training={}, links=left)
        writer.migrate()
        refresh_indexes(writer)
        return _report(snapshot, faults, more, ok=snapshot.manifest.weights not in faults, to_ingest=to_ingest)
