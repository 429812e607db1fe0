"""Joining a user's table to the catalogue's tracks: by path, or in one of our own reports by id.

Of a report, only what the user has edited becomes metadata.
"""

import logging
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from os.path import lexists
from urllib.parse import unquote

from descriptors.errors import InputError
from descriptors.words import METADATA
from indexer.ingest.file_index import FileIndex, path_words
from indexer.inputs.lyrics import parse_lyrics
from indexer.inputs.references import resolve
from indexer.inputs.sources import Location, absolute
from indexer.inputs.tables import Row, load_table
from indexer.inputs.urls import redacted
from indexer.results import Failure, report_format
from indexer.results.report_format import COLUMNS, spreadsheet_text, unguarded
from indexer.store.records import Entry
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")

_WHOLE = 1 << 30
_NAMES = ("title", "artist", "album", "work")
_COMPUTED = [set(columns) - {"track_id", "path", *_NAMES} for columns in COLUMNS.values()]
_RESERVED = {name for columns in COLUMNS.values() for name in columns} | {report_format.CHECK_COLUMN}
_TELLING_ROWS = 1000


def is_track_id(cell: str) -> bool:
    return re.fullmatch("[0-9a-f]{20}", cell) is not None


def is_as_written(cell: str, value: str | None) -> bool:
    """Whether a cell is ``value`` as a report has it, also once saved in a code page that lacks some of its letters."""
    if not value:
        return False
    return any(
        report_format.comparable(form) == report_format.comparable(cell)
        or ("?" in cell and _with_letters_lost(form, cell))
        for form in (value, spreadsheet_text(value))
    )


def _with_letters_lost(text: str, cell: str) -> bool:
    text = text.strip()
    for units in (list(text), [letter for letter in text for _ in range(1 + (letter > "\uffff"))]):  # as in UTF-16
        pairs = zip(units, cell, strict=False)
        if len(units) == len(cell) and all(a == b or (b == "?" and not a.isascii()) for a, b in pairs):
            return True
    return False


def from_tags(entry: Entry) -> dict[str, str]:
    """The tags that a report shows, unless joined metadata overrides them."""
    return {name: entry.tags[name] for name in _NAMES if name in entry.tags} | entry.to_track().identifiers


@dataclass(frozen=True)
class Edits:
    values: dict[str, str]
    outdated: list[str]  # the keys of unedited cells that the catalogue has another value for by now


@dataclass(frozen=True)
class Report:
    computed: frozenset[str]  # the columns that Coverdex fills, and that cannot be edited
    is_text: bool  # a CSV file, in which an apostrophe guards what a spreadsheet would change

    @classmethod
    def recognise(cls, rows: Iterable[Row], *, is_text: bool) -> "Report | None":
        """None for a table that the user made. A report may have lost columns and gained others."""
        sample = list(islice(rows, _TELLING_ROWS))
        headers = set(sample[0].headers if sample else ())
        has_ids = any(is_track_id(unguarded(row.cells.get("track_id", ""))) for row in sample)
        if not (has_ids or report_format.CHECK_COLUMN in headers or _has_our_columns(headers)):
            return None
        # A name such as "label" or "score" is ours only in the kind of report that has it.
        likeliest = max(_COMPUTED, key=lambda names: (len(names & headers), -len(names)))
        kinds = [names for names in _COMPUTED if names <= headers or (names is likeliest and len(names & headers) > 1)]
        technical = (name for name in _RESERVED if "_" in name)
        sung = ["words", "bars"] if {"start_s", "label"} <= headers else []  # of an export's sections
        return cls(frozenset(chain(["path"], technical, sung, *kinds)), is_text)

    def edits(self, row: Row, entry: Entry) -> Edits:
        """What a row says of its track that is neither the catalogue's value nor what the report was written with."""
        shown, check, found = (
            from_tags(entry) | entry.metadata,
            row.cells.get(report_format.CHECK_COLUMN, ""),
            Edits({}, []),
        )
        for column, cell in row.cells.items():
            key = _metadata_key(column, entry.metadata)
            if column in self.computed or is_as_written(cell, shown.get(key)):
                continue
            if column == "format" and cell == entry.to_track().format:
                continue
            readings = (cell, unguarded(cell))
            joined = [text for text in readings if report_format.was_written(check, key, text, as_joined=True)]
            if joined and key not in entry.metadata:  # the report is another catalogue's, and this one lacks the value
                found.values[key] = joined[0]
            elif joined or any(report_format.was_written(check, key, text, as_joined=False) for text in readings):
                found.outdated.append(key)
            else:
                found.values[key] = self._meant(cell, shown.get(key, ""))
        return found

    def _meant(self, cell: str, before: str) -> str:
        """An edited cell without our apostrophe, and with the line breaks and tabs that CSV had no place for."""
        if self.is_text or spreadsheet_text(before).startswith("'"):  # a workbook may have been a CSV report first
            cell = unguarded(cell)
        replaced = report_format.UNWRITABLE.findall(before)
        return re.sub("\ufffd", lambda _: replaced.pop(0), cell) if cell.count("\ufffd") == len(replaced) else cell


def _has_our_columns(headers: set[str]) -> bool:
    return any(len(names) > 2 and names <= headers for names in _COMPUTED)


def _metadata_key(column: str, known: Collection[str]) -> str:
    """A report calls the user's column ``label`` ``metadata_label``, since it has a ``label`` of its own."""
    if column in known:
        return column
    bare = column.removeprefix("metadata_")
    return bare if bare in _RESERVED else unguarded(column)


@dataclass(frozen=True, slots=True)
class _Fit:
    """The tracks that a row's path fits best."""

    serials: tuple[int, ...] = ()
    words: int = 0  # of the path's ending that they share, or _WHOLE
    spelling: int = 0  # equal for paths that a person would call the same
    one_file: bool = False


def _fewest_words(path: str) -> int:
    """How much of a path must match. One from another computer starts with folders that mean nothing here."""
    if "\\" in path or re.match(r"(?i)(file:/+)?[a-z]:/", path):
        return 1
    if path.lower().startswith(("/", "~/", "file:")):
        return _WHOLE if lexists(path) else 2  # it may be this computer's own, and name a file that has gone
    return _WHOLE


def _shared_ending(ours: list[str], theirs: list[str]) -> int:
    shortest = min(len(ours), len(theirs))
    return next((count for count in range(shortest) if ours[~count] != theirs[~count]), shortest)


def _listed_lines(lines: list[int]) -> str:
    return ", ".join(map(str, lines[:5])) + (f" and {len(lines) - 5} more" if lines[5:] else "")


class Metadata:
    """Reads the whole file at once, so that a fault in it shows before any audio is analysed."""

    def __init__(self, location: Location, encoding: str | None) -> None:
        self._path = absolute(location)
        table = load_table(self._path, ["path"], encoding)
        self._rows, self._report = table.rows, Report.recognise(table.rows(), is_text=table.is_text)

    def _fit_row(self, row: Row, file_index: FileIndex) -> _Fit:
        """A report's id comes first: it follows the audio, and tells the songs of an album's image apart."""
        path = row.cells.get("path", "")
        if not self._report:
            return self._fit(path, file_index)
        track_id = unguarded(row.cells.get("track_id", ""))
        if is_track_id(track_id) and (serial := file_index.serial_of(track_id)) is not None:
            return _Fit((serial,), _WHOLE)
        return self._fit(unguarded(path) if self._report.is_text else path, file_index)

    def _fit(self, path: str, file_index: FileIndex) -> _Fit:
        """The track at the path, or else those whose own paths share the longest ending with it."""
        path = path.strip('"')  # as Explorer's "Copy as path" writes it
        words = path_words(unquote(path) if path.lower().startswith("file:") else redacted(path))
        if not words:
            return _Fit()
        if (serial := file_index.serial_at(resolve(path, self._path))) is not None:
            return _Fit((serial,), _WHOLE)
        shared = [
            (_shared_ending(words, path_words(other)), other, serial)
            for other, serial in file_index.namesakes(words[-1])
        ]
        most = max((count for count, _, _ in shared), default=0)
        if most < min(len(words), _fewest_words(path)):
            return _Fit()
        best = [(other, serial) for count, other, serial in shared if count == most]
        serials, one_file = tuple({serial for _, serial in best}), len({other for other, _ in best}) == 1
        return _Fit(serials, _WHOLE if most == len(words) else most, hash(tuple(words)), one_file)

    def join(self, file_index: FileIndex, writer: Writer) -> Iterator[Failure | None]:
        """Stage the table's changes. Each row or changed track yields what was wrong with it, or None."""
        rows = self._placed(file_index)
        return self._join_edits(rows, self._report, writer) if self._report else self._join_cells(rows, writer)

    def _failure(self, row: Row, fault: object) -> Failure:
        return Failure(path=self._path, message=f"{self._path}, line {row.line}: {fault}")

    def _placed(self, file_index: FileIndex) -> Iterator[tuple[Row, int] | Failure]:
        """Each row that means a track, with the track's serial."""
        fits = [self._fit_row(row, file_index) for row in self._rows()]
        claims, strays, by_name = _best_claims(fits), [], []
        for row, fit in zip(self._rows(), fits, strict=True):
            try:
                serial = _serial(redacted(row.cells.get("path", "")), fit, claims)
            except InputError as error:
                yield self._failure(row, error)
                continue
            if serial is not None:
                by_name += [row.line] if fit.words == 1 else []
                yield row, serial
            elif "path" in row.cells or not self._report:  # a report has a row for a query without a match
                strays.append(row.line)
        if strays:
            log.warning("%s, line %s: no track in the catalogue has that path", self._path, _listed_lines(strays))
        if by_name:
            log.info(
                "%s, line %s: joined by the file's name alone, as its folder differs",
                self._path,
                _listed_lines(by_name),
            )

    def _join_cells(self, rows: Iterator[tuple[Row, int] | Failure], writer: Writer) -> Iterator[Failure | None]:
        """Of a table that the user made, every cell is joined."""
        seen: dict[str, tuple[int, int]] = {}
        for placed in rows:
            if isinstance(placed, Failure):
                yield placed
                continue
            row, serial = placed
            fields = {key: value for key, value in row.cells.items() if key != "path"}
            line, content = seen.setdefault(row.cells["path"], (row.line, hash(repr(fields))))
            if content != hash(repr(fields)):
                yield self._failure(row, f"contradicts line {line}, which has the same path and is used instead")
                continue
            entry = writer.entry(serial)
            for key, value in (entry.tags | entry.metadata).items():
                if fields.get(key) == spreadsheet_text(value):  # copied from a report
                    fields[key] = value
            self._store(writer, serial, entry.metadata | fields)
            yield None

    def _join_edits(
        self, rows: Iterator[tuple[Row, int] | Failure], report: Report, writer: Writer
    ) -> Iterator[Failure | None]:
        """A track may have many rows in a report, so all are compared with the catalogue before it changes."""
        edits: dict[int, dict[str, tuple[str, int]]] = {}
        outdated: list[tuple[int, str, int]] = []
        for placed in rows:
            if isinstance(placed, Failure):
                yield placed
                continue
            row, serial = placed
            found = report.edits(row, writer.entry(serial))
            outdated += [(serial, key, row.line) for key in found.outdated]
            for key, value in found.values.items():
                first, line = edits.setdefault(serial, {}).setdefault(key, (value, row.line))
                if first != value:
                    yield self._failure(row, f"its {key} contradicts line {line}, which is the same track and is used")
        for serial, edited in edits.items():
            entry = writer.entry(serial)
            tags, fields = from_tags(entry), {key: value for key, (value, _) in edited.items()}
            reverted = {key for key, value in fields.items() if value == tags.get(key)}
            merged = entry.metadata | fields
            self._store(writer, serial, {key: value for key, value in merged.items() if key not in reverted})
            yield None
        if lines := sorted({line for serial, key, line in outdated if key not in edits.get(serial, ())}):
            log.info(
                "%s, line %s: the catalogue has changed since this was written, and keeps its newer values; "
                "to impose the table's, delete its column %s",
                *(self._path, _listed_lines(lines), report_format.CHECK_COLUMN),
            )

    def _store(self, writer: Writer, serial: int, metadata: dict[str, str]) -> None:
        """Lyrics become the track's words."""
        entry = writer.entry(serial)
        if "lyrics" in metadata:
            words, stored = parse_lyrics(metadata["lyrics"], METADATA), writer.words(serial)
            if words != stored and (words or (stored and stored.source == METADATA)):
                writer.put_words(serial, words)
            metadata = {key: value for key, value in metadata.items() if key != "lyrics"}
        if metadata != entry.metadata:
            writer.put(serial, replace(entry, metadata=metadata))


def _best_claims(fits: list[_Fit]) -> dict[int, tuple[int, int | None]]:
    """For each track, the closest fit of any row, and that row's spelling: None if different paths fit as well."""
    claims: dict[int, tuple[int, int | None]] = {}
    for fit in fits:
        if len(fit.serials) == 1:
            words, spelling = claims.get(fit.serials[0], (0, None))
            if fit.words > words or (fit.words == words and fit.spelling != spelling):
                claims[fit.serials[0]] = fit.words, fit.spelling if fit.words > words else None
    return claims


def _serial(path: str, fit: _Fit, claims: dict[int, tuple[int, int | None]]) -> int | None:
    """A path that fits only in part gives way to a row that fits the track better: every album has a 01.mp3."""
    serials = [serial for serial in fit.serials if fit.words >= claims.get(serial, (0, None))[0]]
    if not serials:
        return None
    if len(fit.serials) > 1:
        if fit.one_file:
            remedy = "put this in its cue sheet, or in the table that `list --out` writes"
            raise InputError(f"{path} holds {len(fit.serials)} tracks, so it names none; {remedy}")
        raise InputError(f"{len(fit.serials)} tracks end in {path!r}, or like it; give more of the path")
    if fit.words < _WHOLE and claims[serials[0]][1] is None:
        raise InputError(f"{path} and another row's path end alike and fit one track; give the track's own path")
    return serials[0]
