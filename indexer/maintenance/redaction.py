"""Taking passwords and signatures out of the URLs that release 0.2.0 and earlier stored whole.

Reading a ``tracks`` file hides them already (see :func:`indexer.store.tables.entries`), so it is only written again.
"""

import logging
from contextlib import suppress

from indexer.io.urls import given, lacks_secrets
from indexer.maintenance.verify import DAMAGED
from indexer.store import parquet, tables
from indexer.store.folder import OWN_NAME, Folder
from indexer.store.records import Entry
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")


def _with_secrets(entries: dict[int, Entry]) -> dict[int, Entry]:
    def has_secret(entry: Entry) -> bool:
        paths = (path for file in entry.files for path in (file.path, file.sheet.path if file.sheet else ""))
        return any(given(path) != path and not lacks_secrets(path) for path in paths)

    return {serial: entry for serial, entry in entries.items() if has_secret(entry)}


def _set_aside(folder: Folder) -> dict[str, dict[int, Entry] | None]:
    """The ``tracks`` files that a repair has kept, by name; None for one that cannot be read."""
    found: dict[str, dict[int, Entry] | None] = {}
    for name in (f"{DAMAGED}/{name}" for name in folder.names(DAMAGED) if name.startswith("tracks-")):
        found[name] = None
        with suppress(OSError, ValueError, KeyError):
            table = parquet.from_bytes(folder.read(name) or b"")
            found[name] = None if table is None else tables.entries(table)
    return found


def is_due(snapshot: Snapshot) -> bool:
    """Also if a killed writer has left a ``tracks`` file behind, which the next one deletes."""
    parts, folder = snapshot.manifest.parts, snapshot.folder
    return (
        len(list(filter(OWN_NAME.fullmatch, folder.names("tracks")))) > len(parts)
        or any(_with_secrets(snapshot.entries(part)) for part in parts)
        or any(_with_secrets(entries or {}) for entries in _set_aside(folder).values())
    )


def redact(writer: Writer) -> None:
    folder, count = writer.snapshot.folder, 0
    for part in writer.snapshot.manifest.parts:
        for serial, entry in _with_secrets(writer.snapshot.entries(part)).items():
            writer.put(serial, entry)
            count += 1
        writer.commit()
    if count:
        message = "%s: removed a password or signature from the URLs of %d track(s); your own backups still have them"
        log.warning(message, folder.name, count)
    for name, entries in _set_aside(folder).items():
        if entries and _with_secrets(entries):
            folder.swap(name, folder.version(name), parquet.to_bytes(tables.tracks_table(entries)))
        elif entries is None and count:
            log.warning("%s/%s: too damaged to clean, and may hold such secrets too; delete it", folder.name, name)
