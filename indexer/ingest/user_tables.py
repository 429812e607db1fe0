"""Loading a user's table, as text or as a workbook, within limits on size, time and memory."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from descriptors.inputs.errors import InputError
from descriptors.inputs.text import Row, decode_text, read_bounded, read_table
from descriptors.inputs.workbooks import Sheet, check_archive, is_workbook, read_workbook
from indexer.io.sources import open_audio
from indexer.jobs.isolation import Crew

log = logging.getLogger("coverdex")

LARGEST_BYTES = 256 << 20  # about two million rows of CSV
WORKBOOK_MEMORY_BYTES = 1 << 30
WORKBOOK_TIMEOUT_S = 600.0


@dataclass(frozen=True)
class _Unpacking:
    """A task for a child process."""

    data: bytes
    name: str
    required: Sequence[str]

    def perform(self) -> Sheet | str:
        try:
            return read_workbook(self.data, self.name, self.required)
        except InputError as error:
            return str(error)

    def failed(self, message: str) -> str:
        return message


def load_table(path: str, required: Sequence[str], encoding: str | None) -> Callable[[], Iterable[Row]]:
    """A function that gives the rows, as often as it is called. Any fault in the file is raised here and now."""
    with open_audio(path) as file:
        data = read_bounded(file, path, LARGEST_BYTES)
    if is_workbook(data):
        rows = _workbook_rows(_Unpacking(data, path, required))
        return lambda: rows
    text = decode_text(data, path, encoding)
    for _ in read_table(text, path, required):
        pass
    return lambda: read_table(text, path, required)


def _workbook_rows(task: _Unpacking) -> list[Row]:
    check_archive(task.data, task.name)
    crew = Crew()
    try:
        sheet = crew.perform(task, WORKBOOK_TIMEOUT_S, WORKBOOK_MEMORY_BYTES, remedy="; save it as CSV")
    finally:
        crew.dismiss()
    if not isinstance(sheet, Sheet):
        raise InputError(sheet)
    for warning in sheet.warnings:
        log.warning("%s", warning)
    return sheet.rows
