"""Loading a user's table, as text, a workbook or Parquet, within limits on size, time and memory."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from descriptors.errors import InputError
from indexer.inputs.sources import open_audio
from indexer.inputs.tables import (
    Row,
    Worksheet,
    header_key,
    is_workbook,
    keyed_rows,
    read_parquet,
    read_table,
    read_workbook,
)
from indexer.inputs.text import decode_text, read_bounded
from indexer.jobs.isolation import ProcessPool

log = logging.getLogger("coverdex")

LARGEST_BYTES = 256 << 20  # about two million rows of CSV
WORKBOOK_MEMORY_BYTES = 3 << 30
WORKBOOK_TIMEOUT_S = 600.0


@dataclass(frozen=True)
class _TableTask:
    """A task for a child process."""

    data: bytes
    name: str
    required: Sequence[str]

    def perform(self) -> Worksheet | str:
        try:
            return read_workbook(self.data, self.name, self.required) if is_workbook(self.data) else self._parquet()
        except InputError as error:
            return str(error)

    def _parquet(self) -> Worksheet:
        names, records = read_parquet(self.data, self.name)
        headers = list(map(header_key, names))
        if not set(self.required) <= set(headers):
            raise InputError(f"{self.name}: expected the column(s) {', '.join(self.required)}")
        return Worksheet(list(keyed_rows(enumerate(records, 1), self.name, headers, 1)), [])


@dataclass(frozen=True)
class UserTable:
    rows: Callable[[], Iterable[Row]]  # gives them as often as it is called
    is_text: bool


def load_table(path: str, required: Sequence[str], encoding: str | None) -> UserTable:
    """Any fault in the file is raised here and now."""
    with open_audio(path) as file:
        data = read_bounded(file, path, LARGEST_BYTES)
    if is_workbook(data) or (data.startswith(b"PAR1") and b"\0" in data):
        rows = _unpacked_rows(_TableTask(data, path, required))
        return UserTable(lambda: rows, is_text=False)
    text = decode_text(data, path, encoding)
    for _ in read_table(text, path, required):
        pass
    return UserTable(lambda: read_table(text, path, required), is_text=True)


def _unpacked_rows(task: _TableTask) -> list[Row]:
    children = ProcessPool()
    try:
        sheet = children.perform(task, WORKBOOK_TIMEOUT_S, WORKBOOK_MEMORY_BYTES, remedy="; save it as CSV")
    finally:
        children.dismiss()
    if not isinstance(sheet, Worksheet):
        raise InputError(str(sheet))
    for warning in sheet.warnings:
        log.warning("%s", warning)
    return sheet.rows
