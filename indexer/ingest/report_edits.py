"""Finding what a user has edited in one of our own reports, so that nothing else in it becomes metadata."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from itertools import chain, islice

from indexer.inputs.tables import Row
from indexer.results import report_format
from indexer.results.report_format import COLUMNS, spreadsheet_text, unguarded
from indexer.store.records import Entry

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
