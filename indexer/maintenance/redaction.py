"""Taking passwords and signatures out of the URLs that release 0.2.0 and earlier stored whole."""

import logging
from dataclasses import replace

from indexer.io.urls import redacted
from indexer.store.records import Entry, SourceFile
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")


def _file(file: SourceFile) -> SourceFile:
    sheet = file.sheet and replace(file.sheet, path=redacted(file.sheet.path))
    return replace(file, path=redacted(file.path), sheet=sheet)


def _paths(entry: Entry) -> list[tuple[str, str | None]]:
    return [(file.path, file.sheet and file.sheet.path) for file in entry.files]


def without_secrets(entry: Entry) -> Entry:
    """The signings of one URL become one file."""
    files = {file.path: file for file in map(_file, entry.files)}
    clean = replace(entry, files=tuple(files.values()))
    return entry if _paths(clean) == _paths(entry) else replace(entry, files=tuple(sorted(clean.files)))


def changes(snapshot: Snapshot) -> dict[int, Entry]:
    """The new entries of the tracks whose URLs hold a secret."""
    entries = (row for part in snapshot.manifest.parts for row in snapshot.entries(part).items())
    return {serial: clean for serial, entry in entries if (clean := without_secrets(entry)) is not entry}


def redact(writer: Writer) -> None:
    if changed := changes(writer.snapshot):
        for serial, entry in changed.items():
            writer.put(serial, entry)
        writer.commit()
        log.warning(
            "%s: removed a password or signature from the URLs of %d track(s); older copies of the catalogue keep them",
            *(writer.snapshot.folder.name, len(changed)),
        )
