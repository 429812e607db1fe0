"""The commands that sort a catalogue into works."""

from typing import Annotated

from typer import Argument, Option

import coverdex
from coverdex import cli
from coverdex.cli import terminal
from coverdex.cli.options import CatalogPath, Force, Json, Report, Scheduler, Wait, Workers, output_of, reporting, show
from descriptors.errors import UsageError

_Track = Annotated[str, Argument(metavar="TRACK", help="An id or its first digits, or the path of an indexed file.")]
_Undo = Annotated[bool, Option("--undo", help="Take back whatever was decided on this pair.")]


def groups(
    catalog: CatalogPath,
    titles: Annotated[bool, Option("--titles", help="Tracks of one title need less evidence.")] = False,
    disagreements: Annotated[
        bool, Option("--disagreements", help="List only where titles or ISWCs disagree with the music.")
    ] = False,
    duplicates: Annotated[
        bool, Option("--duplicates", help="List each recording's files, and say which are spare. Deletes nothing.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Report = None,
    force: Force = False,
    wait: Wait = 0,
    json: Json = False,
) -> None:
    """Sort a catalogue into works. Only new tracks are searched."""
    if duplicates and disagreements:
        raise UsageError("--duplicates and --disagreements are two lists; choose one")
    name = "duplicates" if duplicates else "disagreements" if disagreements else "groups"
    kind = coverdex.Duplicates if duplicates else coverdex.Disagreement if disagreements else coverdex.Group
    with reporting(out, output_of(force, catalog), kind, getattr(cli.views, name), json) as report:
        verb = getattr(coverdex.Catalog(catalog, wait_s=wait), name)
        with terminal.progress("tracks") as progress:
            found = verb(titles=titles, workers=workers, scheduler=scheduler, progress=progress)
        report(found)


def links(catalog: CatalogPath, out: Report = None, force: Force = False, wait: Wait = 0, json: Json = False) -> None:
    """List the accepted, possible and decided pairs."""
    with reporting(out, output_of(force, catalog), coverdex.Link, cli.views.links, json) as report:
        report(coverdex.Catalog(catalog, wait_s=wait).links())


def link(
    catalog: CatalogPath, track: _Track, other: _Track, undo: _Undo = False, wait: Wait = 0, json: Json = False
) -> None:
    """Decide that two tracks are one work."""
    show(coverdex.Catalog(catalog, wait_s=wait).link(track, other, undo=undo), cli.views.decision, json)


def unlink(
    catalog: CatalogPath, track: _Track, other: _Track, undo: _Undo = False, wait: Wait = 0, json: Json = False
) -> None:
    """Decide that two tracks are not one work."""
    show(coverdex.Catalog(catalog, wait_s=wait).unlink(track, other, undo=undo), cli.views.decision, json)
