"""The command that gives a catalogue's tracks their words, and how found lines are shown."""

from contextlib import nullcontext
from typing import Annotated

import typer
from typer import Argument, Option

import coverdex
from coverdex.cli import terminal
from coverdex.cli.catalog import _TRACKS_HELP, _known
from coverdex.cli.options import CatalogPath, Json, Scheduler, Workers, show
from coverdex.cli.tables import named_table
from segmenters.display import clock

_MODEL_HELP = "A Whisper model on Hugging Face, or a folder. [default: the catalogue's, or openai/whisper-base]"


def transcribe(
    catalog: CatalogPath,
    tracks: Annotated[list[str] | None, Argument(metavar="[TRACK...]", help=f"{_TRACKS_HELP} [default: all]")] = None,
    model: Annotated[str | None, Option(metavar="NAME|FOLDER", help=_MODEL_HELP)] = None,
    device: Annotated[str, Option(metavar="NAME", help="cpu or cuda.")] = "cpu",
    workers: Workers = None,
    scheduler: Scheduler = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="Give up on a track after this long.")] = 3600,
    json: Json = False,
) -> None:
    """Transcribe the tracks that have no words yet."""
    from indexer.jobs.isolation import head_start

    early = (
        nullcontext() if scheduler else head_start("indexer.ingest.additions", "descriptors.transcription.transcriber")
    )
    with early, _known(opened := coverdex.Catalog(catalog), tracks or []) as known:
        with terminal.progress("tracks") as progress:
            report = opened.transcribe(
                known if tracks else None,
                model=model,
                device=device,
                workers=workers,
                scheduler=scheduler,
                timeout_s=timeout,
                progress=progress,
            )
        show(report, lambda one: terminal.say(one.summary), json)
        if report.failures:
            raise typer.Exit(1)


def found_lines(result: "coverdex.QueryResult") -> None:
    """The answer to ``query --words``."""
    count = len(result.matches)
    terminal.say(f"{result.query}: {count or 'no'} track{'s' * (count > 1)} with such a line")
    if count:
        rows = [
            [rank, f"{match.score:.2f}", clock(match.track_span_s[0]) if match.track_span_s else ""]
            for rank, match in enumerate(result.matches, 1)
        ]
        named_table(["#", "score", "at"], rows, result.matches, ["score"])
    for rank, match in enumerate(result.matches, 1):
        for quote in match.lines:
            terminal.say(f'{rank}: "{quote.track_text}"{" (machine-transcribed)" * quote.track_transcribed}')
    terminal.say()
