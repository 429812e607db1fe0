"""Tables that fit the terminal. A pipe gets every column uncut, so that paths can be grepped."""

import os
import shutil
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING

from coverdex.cli.terminal import plain
from indexer.results.base import credit

if TYPE_CHECKING:
    from indexer.results import Match, Track

_GAP = "  "
_NAME_CELLS, _LEAST_CELLS = 30, 12


def width() -> int | None:
    """The terminal's columns, or those that ``COLUMNS`` asks for; None for a pipe."""
    return (
        shutil.get_terminal_size().columns if sys.stdout.isatty() or os.environ.get("COLUMNS", "").isdigit() else None
    )


def _cells(text: str) -> int:
    from rich.cells import cell_len

    return cell_len(text)


def squeezed(text: str, room: int, *, head: float = 0.5) -> str:
    """At most ``room`` cells wide; ``head`` is the share of them that goes to the text's start."""
    if _cells(text) <= room:
        return text
    start, end = text[: int(room * head)], text[-room:]
    while _cells(start) > int((room - 1) * head):
        start = start[:-1]
    while end and _cells(start) + 1 + _cells(end) > room:
        end = end[1:]
    return f"{start}…{end}"


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [[plain("" if cell is None else cell) for cell in row] for row in (headers, *rows)]
    widths = [max(map(_cells, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print(_GAP.join(cell + " " * (size - _cells(cell)) for cell, size in zip(line, widths, strict=True)).rstrip())
    sys.stdout.flush()


def _names(track: "Match | Track") -> tuple[str, ...]:
    """From the fullest to the shortest."""
    path, credited = str(track.path), credit(track)
    name, more = PurePath(path).name, f" ({credited})" if credited else ""
    return path + more, name + more, credited if track.title else name


def named_table(
    headers: Sequence[str], rows: Sequence[Sequence[object]], tracks: Sequence["Match | Track"], lesser: Sequence[str]
) -> None:
    """A table that ends in a column ``track``, to which the ``lesser`` columns give way, in that order."""
    columns = {header: [str(row[at]) for row in rows] for at, header in enumerate(headers)}
    forms = [list(map(plain, form)) for form in zip(*map(_names, tracks), strict=True)] or [[]]
    paths = [plain(track.path) for track in tracks]
    shown, limit = forms[0], width()
    if limit:

        def room() -> int:
            return limit - sum(max(map(_cells, [header, *cells])) + len(_GAP) for header, cells in columns.items())

        def needs(form: list[str]) -> int:
            return max(map(_cells, ["track", *form]))

        for header in lesser:
            if room() < min(needs(forms[-1]), _NAME_CELLS):
                columns.pop(header, None)
        left = max(room(), _LEAST_CELLS)
        shown = [squeezed(name, left) for name in next((form for form in forms if needs(form) <= left), forms[-1])]
        counts = Counter(shown)  # copies share their tags, and differ in their paths
        shown = [
            name if counts[name] == 1 else squeezed(path, left, head=0) for name, path in zip(shown, paths, strict=True)
        ]
    table([*columns, "track"], zip(*columns.values(), shown, strict=True))
