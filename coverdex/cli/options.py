"""Arguments, options and behaviour that several commands share."""

import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer import Argument, Option

from coverdex.cli import terminal
from descriptors.errors import InputError, UsageError
from segmenters.methods import DEFAULT, METHODS

if TYPE_CHECKING:
    from indexer.reports.output import Output

T = TypeVar("T")

CatalogPath = Annotated[str, Argument(metavar="CATALOG", help="The catalogue's folder or URL.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object a line.")]
Segmenter = Annotated[
    str | None, Option(metavar="NAME", help=f"{', '.join(METHODS)}, or a package's. [default: {DEFAULT}]")
]
Detail = Annotated[str | None, Option(metavar="LEVEL", help="coarse, normal or fine sections. [default: normal]")]
Weights = Annotated[str | None, Option(metavar="FILE", help="From `train boundaries`; implies --segmenter cnn.")]
Format = Annotated[str, Option(metavar="NAME", help="json, jams, lab, csv, audacity, cue, chapters or rekordbox.")]
Stage = Annotated[str, Option(metavar="NAME", help="fingerprint, shortlist or align.")]
Shortlist = Annotated[int | None, Option(metavar="N", help="How many candidates to align. [default: 100]")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The code page of text files that are not Unicode.")]
Workers = Annotated[int | None, Option(metavar="N", help="Local workers. [default: one a core]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")]
Report = Annotated[str | None, Option(metavar="FILE", help="Write a table instead: .csv, .xlsx or .parquet.")]
Scores = Annotated[bool, Option("--scores", help="Take a folder's MIDI files as well as its audio.")]
Singing = Annotated[bool, Option("--singing/--no-singing", help="Use what the voice sings. It needs a model.")]
Force = Annotated[bool, Option("--force", help="Replace files that Coverdex did not write, or that were changed.")]
Wait = Annotated[float, Option(metavar="SECONDS", help="Wait this long, or inf, for another writer to finish.")]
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
    for item in results:
        terminal.emit(item)


def output_of(
    force: bool, catalog: str | None = None, inputs: Sequence[object] = (), encoding: str | None = None
) -> "Output":
    """The rules for a command's files. ``-`` among the inputs is standard input."""
    from indexer.reports.output import Output

    sources = [sys.stdin if source == "-" else source for source in inputs]
    return Output(overwrite=force, inputs=sources, encoding=encoding, catalog=catalog)


def check_plots(plot: str | None, count: int, output: "Output") -> None:
    """Those of all ``count`` inputs, before the first is analysed."""
    for number in range(1, count + 1):
        output.check_picture(numbered(plot, number, count))


@contextmanager
def reporting(
    out: str | None,
    output: "Output",
    kind: type,
    view: Callable[[Any], None],
    as_json: bool,
    *,
    always_shown: bool = False,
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
            terminal.note(f"written to {sheets.write_table(kept, out, output, kind)}")

    if out:
        output.check(out, sheets.WRITERS)
    try:
        yield report
    except BaseException:
        if kept:
            write()
        raise
    write()


def numbered(name: str | None, number: int, count: int) -> str | None:
    """A file of its own for each of several inputs."""
    stem, suffix = os.path.splitext(name or "")  # noqa: PTH122 (a Path would mangle a URL before it is refused)
    return f"{stem}-{number}{suffix}" if name and count > 1 else name or None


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
    for source in inputs:
        try:
            action(source)
        except InputError as error:
            logging.getLogger("coverdex").error("%s", error)
            failed = True
    if failed:
        raise typer.Exit(1)
