"""The commands that sort a catalogue into works."""

from typing import Annotated

from typer import Argument, Option

import coverdex
from coverdex import cli
from coverdex.cli import terminal
from coverdex.cli.options import CatalogPath, Force, Json, Report, Scheduler, Workers, output_of, reporting, show

_Track = Annotated[str, Argument(metavar="TRACK", help="An id or its first digits, or the path of an indexed file.")]
_Undo = Annotated[bool, Option("--undo", help="Take back whatever was decided on this pair.")]


def groups(
    catalog: CatalogPath,
    titles: Annotated[bool, Option("--titles", help="Tracks of one title need less evidence.")] = False,
    disagreements: Annotated[
        bool, Option("--disagreements", help="List only where titles or ISWCs disagree with the music.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Report = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Sort a catalogue into works. Only new tracks are searched."""
    kind, view = (
        (coverdex.Disagreement, cli.views.disagreements) if disagreements else (coverdex.Group, cli.views.groups)
    )
    with reporting(out, output_of(force, catalog), kind, view, json) as report:
        opened = coverdex.Catalog(catalog)
        verb = opened.disagreements if disagreements else opened.groups
        with terminal.progress("tracks") as progress:
            found = verb(titles=titles, workers=workers, scheduler=scheduler, progress=progress)
        report(found)


def links(catalog: CatalogPath, out: Report = None, force: Force = False, json: Json = False) -> None:
    """List the accepted, possible and decided pairs."""
    with reporting(out, output_of(force, catalog), coverdex.Link, cli.views.links, json) as report:
        report(coverdex.Catalog(catalog).links())


def link(catalog: CatalogPath, track: _Track, other: _Track, undo: _Undo = False, json: Json = False) -> None:
    """Decide that two tracks are one work."""
    show(coverdex.Catalog(catalog).link(track, other, undo=undo), cli.views.decision, json)


def unlink(catalog: CatalogPath, track: _Track, other: _Track, undo: _Undo = False, json: Json = False) -> None:
    """Decide that two tracks are not one work."""
    show(coverdex.Catalog(catalog).unlink(track, other, undo=undo), cli.views.decision, json)
