"""Joining a user's CSV to the catalogue's tracks by path."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from descriptors.inputs.errors import InputError
from descriptors.inputs.text import Row, decode_text, read_table
from indexer.ingest.ledger import Ledger, path_words
from indexer.ingest.walk import resolve
from indexer.results import Failure
from indexer.sources import Location, absolute, open_audio
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")


class Metadata:
    """Reads the whole file at once, so that a fault in it shows before any audio is analysed."""

    def __init__(self, location: Location, encoding: str | None) -> None:
        self._path = absolute(location)
        with open_audio(self._path) as file:
            self._text = decode_text(file.read(), self._path, encoding)
        for _ in self._rows():
            pass

    def _rows(self) -> Iterator[Row]:
        return read_table(self._text, self._path, ["path"])

    def _serial(self, row: Row, ledger: Ledger) -> int | None:
        """The track at the row's path, or else the only one whose path ends like it."""
        words = path_words(row.cells.get("path", ""))
        serial = ledger.serial_at(resolve(row.cells["path"], self._path)) if words else None
        if serial is not None or not words:
            return serial
        alike = {serial for path, serial in ledger.namesakes(words[-1]) if path_words(path)[-len(words) :] == words}
        if len(alike) > 1:
            raise InputError(f"{len(alike)} tracks end in {row.cells['path']!r}; give more of the path")
        return next(iter(alike), None)

    def join(self, ledger: Ledger, writer: Writer) -> Iterator[Failure | None]:
        """Stage the rows one by one. Each yields what was wrong with it, or None."""
        seen: dict[str, tuple[int, int]] = {}
        strays = []
        for row in self._rows():
            fields = {key: value for key, value in row.cells.items() if key != "path"}
            try:
                serial = self._serial(row, ledger)
                if serial is None:
                    strays.append(row.line)
                    continue
                line, content = seen.setdefault(row.cells["path"], (row.line, hash(repr(fields))))
                if content != hash(repr(fields)):
                    raise InputError(f"contradicts line {line}, which has the same path and is used instead")
            except InputError as error:
                yield Failure(path=self._path, message=f"{self._path}, line {row.line}: {error}")
                continue
            entry = writer.entry(serial)
            if entry.metadata | fields != entry.metadata:
                writer.put(serial, replace(entry, metadata=entry.metadata | fields))
            yield None
        if strays:
            lines = ", ".join(map(str, strays[:5])) + (f" and {len(strays) - 5} more" if strays[5:] else "")
            log.warning("%s, line %s: no track in the catalogue has that path", self._path, lines)
