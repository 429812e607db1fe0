"""Everything that reaches the terminal: lines, tables and progress.

Tags and file names are shown as text, never as markup or escape codes. Tables fit a terminal's width, and a pipe gets
every column uncut, so that paths can be grepped.
"""

import json
import logging
import os
import re
import shutil
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import PurePath
from typing import Any

from indexer.inputs.urls import redacted
from segmenters.display import clock

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_URL = re.compile(r"[A-Za-z][\w+.-]+://.*", re.DOTALL)
_LOG_EVERY_S = 30
GAP = "  "


def plain(text: object) -> str:
    """Spell out control characters, and the bytes of a name that is not UTF-8."""

    def spelled(found: re.Match[str]) -> str:
        code = ord(found[0])
        return f"\\x{code & 0xFF:02x}" if code < 0x100 or 0xDC80 <= code <= 0xDCFF else f"\\u{code:04x}"

    return _CONTROLS.sub(spelled, str(text))


def say(text: str = "") -> None:
    print(plain(text), flush=True)


def note(text: str) -> None:
    print(plain(text), file=sys.stderr, flush=True)


def emit(result: Any) -> None:
    print(json.dumps(result if isinstance(result, dict) else result.to_dict()), flush=True)


def without_secrets(text: str, arguments: Sequence[str]) -> str:
    """A message may quote an argument as it is, as its ``repr`` or as a path, even a URL that was given by mistake."""
    urls = [found[0] for argument in arguments if (found := _URL.search(argument))]
    for url in sorted(urls, key=len, reverse=True):
        if (public := redacted(url)) != url:
            for quoted in (url, repr(url)[1:-1], str(PurePath(url))):
                text = text.replace(quoted, public)
    return text


class Messages(logging.Handler):
    """Writes the log to standard error, without the secrets in the command's ``arguments``."""

    def __init__(self, arguments: Sequence[str]) -> None:
        super().__init__()
        self._arguments = [argument for argument in arguments if "://" in argument]

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        note(prefix + without_secrets(record.getMessage(), self._arguments))


def _bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = BarColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=4)
    bar.add_task("starting", total=None, visible=False)
    return bar


@contextmanager
def progress(unit: str, *, among_results: bool = False) -> Iterator[Callable[[Any], None]]:
    """A bar with rate and time left on a terminal. In a log, or ``among_results``, a line now and then."""
    bar = _bar() if sys.stderr.isatty() and not (among_results and sys.stdout.isatty()) else None
    logged_s = started_s = time.monotonic()

    def update(state: Any) -> None:
        nonlocal logged_s, started_s
        now_s, text = time.monotonic(), f"{state.done} %" if unit == "%" else f"{state.done}/{state.total} {unit}"
        if state.done:
            rate = state.done / (now_s - started_s)
            text += "" if unit == "%" else f", {rate:.1f} {unit}/s"
            text += f", {clock((state.total - state.done) / rate)} left"
        else:
            started_s = now_s  # the job may have waited for the lock
        if bar:
            bar.update(bar.task_ids[0], completed=state.done, total=state.total, description=text, visible=True)
        elif now_s - logged_s >= _LOG_EVERY_S or state.done == state.total:
            note(text)
            logged_s = now_s

    with bar or nullcontext():
        yield update


def width() -> int | None:
    """The terminal's columns, or those that ``COLUMNS`` asks for; None for a pipe."""
    return (
        shutil.get_terminal_size().columns if sys.stdout.isatty() or os.environ.get("COLUMNS", "").isdigit() else None
    )


def cells_wide(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def squeezed(text: str, room: int, *, head: float = 0.5) -> str:
    """At most ``room`` cells wide; ``head`` is the share of them that goes to the text's start."""
    if cells_wide(text) <= room:
        return text
    start, end = text[: int(room * head)], text[-room:]
    while cells_wide(start) > int((room - 1) * head):
        start = start[:-1]
    while end and cells_wide(start) + 1 + cells_wide(end) > room:
        end = end[1:]
    return f"{start}…{end}"


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [[plain("" if cell is None else cell) for cell in row] for row in (headers, *rows)]
    widths = [max(map(cells_wide, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print(
            GAP.join(cell + " " * (size - cells_wide(cell)) for cell, size in zip(line, widths, strict=True)).rstrip()
        )
    sys.stdout.flush()
