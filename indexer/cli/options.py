"""Arguments, options and behaviour that several commands share."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Annotated, Any, TypeVar

import typer
from typer import Argument, Option

from descriptors.inputs.errors import InputError, UsageError
from indexer.cli import terminal
from segmenters.methods import DEFAULT, METHODS

T = TypeVar("T")

CatalogPath = Annotated[str, Argument(metavar="CATALOG", help="The catalogue's folder or URL.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]
Segmenter = Annotated[str | None, Option(metavar="NAME", help=f"{', '.join(METHODS)}. [default: {DEFAULT}]")]
Detail = Annotated[str | None, Option(metavar="LEVEL", help="coarse, normal or fine sections. [default: normal]")]
Weights = Annotated[str | None, Option(metavar="FILE", help="From `train boundaries`; implies --segmenter cnn.")]
Format = Annotated[str, Option(metavar="NAME", help="json, jams, lab, csv or audacity.")]
Stage = Annotated[str, Option(metavar="NAME", help="fingerprint, shortlist or align.")]
Shortlist = Annotated[int | None, Option(metavar="N", help="How many candidates to align. [default: 100]")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The code page of text files that are not Unicode.")]
Workers = Annotated[int | None, Option(metavar="N", help="Local workers. [default: one a core]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]
Report = Annotated[str | None, Option(metavar="FILE", help="Write a table instead: .csv, .xlsx or .parquet.")]
Scores = Annotated[bool, Option("--scores", help="Take a folder's MIDI files as well as its audio.")]
Plot = Annotated[str | None, Option(metavar="FILE", help="Draw a picture: PNG, SVG or PDF.")]


def group(summary: str) -> typer.Typer:
    """Plain help text: Rich's takes longer to load than the rest of the command."""
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def show(result: T, view: Callable[[T], None], as_json: bool) -> None:
    if not as_json:
        view(result)
        return
    results: Any = result if isinstance(result, list) else [result]
    for one in results:
        terminal.emit(one)


@contextmanager
def reporting(
    out: str | None, kind: type, view: Callable[[Any], None], as_json: bool, *, always_shown: bool = False
) -> Iterator[Callable[..., None]]:
    """Takes results as they come. With ``out`` they are written as one table, even if the command then fails."""
    from indexer.reports import sheets

    kept = list[Any]()

    def report(result: Any, *, shown: bool = True) -> None:
        if out:
            kept.extend(result if isinstance(result, list) else [result])
        if shown and (as_json or always_shown or not out):
            show(result, view, as_json)

    def write() -> None:
        if out:
            terminal.note(f"written to {sheets.write_table(kept, out, kind)}")

    if out:
        sheets.checked(out)
    try:
        yield report
    except BaseException:
        if kept:
            write()
        raise
    write()


def numbered(name: str | None, number: int, count: int) -> Path | None:
    """A file of its own for each of several inputs."""
    path = Path(name) if name else None
    return path.with_stem(f"{path.stem}-{number}") if path and count > 1 else path


def recordings(names: list[str]) -> list[str | IO[bytes]]:
    """With standard input in place of ``-``."""
    if names.count("-") > 1:
        raise UsageError("standard input holds one recording, so give - once")
    if "-" in names and (sys.stdin is None or sys.stdin.isatty()):
        raise UsageError("- reads a recording from standard input, but nothing is piped in")
    return [sys.stdin.buffer if name == "-" else name for name in names]


def for_each(inputs: Iterable[T], action: Callable[[T], object]) -> None:
    """Name each input that fails and go on with the rest; then exit with 1 if any did."""
    failed = False
    for one in inputs:
        try:
            action(one)
        except InputError as error:
            logging.getLogger("coverdex").error("%s", error)
            failed = True
    if failed:
        raise typer.Exit(1)
