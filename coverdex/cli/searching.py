"""The commands that search a catalogue."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path
from typing import IO, Annotated, Any

import typer
from typer import Argument, Option

import coverdex
from coverdex import cli
from coverdex.cli import terminal
from coverdex.cli.options import (
    CatalogPath,
    Encoding,
    Force,
    Json,
    Plot,
    Report,
    Scheduler,
    Scores,
    Shortlist,
    Singing,
    Stage,
    Workers,
    check_plots,
    for_each,
    numbered,
    output_of,
    recordings,
    reporting,
    show,
)
from descriptors.errors import InputError, UsageError
from segmenters.display import clock

log = logging.getLogger("coverdex")

_LONG_S = 480  # few songs last longer


def query(
    catalog: CatalogPath,
    audio: Annotated[
        list[str] | None, Argument(metavar="[AUDIO...]", help="Recordings, folders or lists; - is standard input.")
    ] = None,
    track: Annotated[
        str | None, Option("--track", metavar="TRACK", help="Query with an indexed track instead.")
    ] = None,
    section: Annotated[str | None, Option(metavar="NAME", help="Only this of it: chorus, B or 1:05-1:30.")] = None,
    words: Annotated[str | None, Option(metavar="TEXT", help="Find the tracks that have this line instead.")] = None,
    titles: Annotated[bool, Option("--titles", help="Take equal titles as evidence too.")] = False,
    singing: Singing = True,
    lyrics: Annotated[
        bool | None,
        Option("--lyrics/--no-lyrics", help="Transcribe a query that has no written words, or ignore all words."),
    ] = None,
    top: Annotated[int, Option(metavar="K", help="How many tracks to show.")] = 10,
    min_probability: Annotated[float | None, Option(metavar="P", help="Leave out less likely tracks.")] = None,
    stage: Stage = "align",
    shortlist: Shortlist = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    scores: Scores = False,
    encoding: Encoding = None,
    out: Report = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Find the other versions of recordings."""
    if bool(audio) + (track is not None) + (words is not None) != 1 or (section is not None and track is None):
        raise UsageError("name recordings, or else --words, or an indexed --track and perhaps its --section")
    opened, failed = coverdex.Catalog(catalog, scheduler=scheduler), False
    options: dict[str, Any] = {"top": top, "stage": stage, "shortlist": shortlist, "min_probability": min_probability}
    options |= {"titles": titles, "singing": singing, "lyrics": lyrics}

    def piped(recording: IO[bytes]) -> "coverdex.QueryResult | coverdex.Failure":
        try:
            return opened.query(recording, **options)
        except InputError as error:
            return coverdex.Failure(path="-", message=str(error))

    def answers() -> Iterator["coverdex.QueryResult | coverdex.Failure"]:
        if not audio:
            yield opened.query(track=track, section=section, words=words, **options)
        for is_path, run in groupby(recordings(audio or []), lambda source: isinstance(source, str)):
            inputs: list[Any] = list(run)
            if not is_path:
                yield piped(inputs[0])
                continue
            with terminal.progress("files", among_results=not out) as progress:
                yield from opened.query_all(
                    inputs,
                    workers=workers,
                    scheduler=scheduler,
                    scores=scores,
                    encoding=encoding,
                    progress=progress,
                    **options,
                )

    output = output_of(force, catalog, audio or (), encoding)
    with reporting(
        out, output, coverdex.QueryResult, cli.views.query if words is None else cli.views.found_lines, json
    ) as report:
        for answer in answers():
            if isinstance(answer, coverdex.Failure):
                log.error("%s", answer.message)
                report(answer, shown=False)
                failed = True
                continue
            report(answer)
            if (answer.duration_s or 0) > _LONG_S and section is None:
                log.info(
                    "%s lasts %s; `coverdex scan` lists what is played in it",
                    answer.query,
                    clock(answer.duration_s or 0),
                )
    if failed:
        raise typer.Exit(1)


def scan(
    catalog: CatalogPath,
    audio: Annotated[
        list[str], Argument(metavar="AUDIO...", help="Concerts, mixes or broadcasts; - is standard input.")
    ],
    out: Annotated[
        str | None,
        Option(metavar="FILE", help="Write .csv, .xlsx, .parquet, a .cue sheet or Audacity's labels (.txt)."),
    ] = None,
    follow: Annotated[
        bool,
        Option(
            "--follow",
            help="Keep reading one pipe, growing file or Icecast or HLS stream, and print each play as it ends. "
            "--out is then appended to, and is .csv or .jsonl.",
        ),
    ] = False,
    singing: Singing = True,
    lyrics: Annotated[
        bool, Option("--lyrics/--no-lyrics", help="Transcribe too, if the catalogue has words: much slower.")
    ] = False,
    scheduler: Scheduler = None,
    plot: Plot = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """List every play of a catalogue's tracks in long recordings."""
    from indexer.reports import scans

    opened = coverdex.Catalog(catalog, scheduler=scheduler)
    options: dict[str, Any] = {"singing": singing, "lyrics": lyrics, "overwrite": force}
    if follow:
        if audio[1:] or plot:
            raise UsageError("--follow takes one source and no --plot; start one command for each station")
        with _deferred_interrupt() as stop:
            for play in opened.follow(recordings(audio)[0], out=out, stop=stop, **options):
                show(play, cli.views.live_play, json)
        return
    output = output_of(force, catalog, audio)
    is_list = Path(out or "").suffix.lower() in scans.LISTS
    for number in range(1, len(audio) + 1):
        if name := numbered(out, number, len(audio) if is_list else 1):
            output.check(name, scans.SUFFIXES)
    check_plots(plot, len(audio), output)

    def scan_recording(counted: tuple[int, str | IO[bytes]]) -> None:
        listed, picture = (numbered(name, counted[0], len(audio)) for name in (out if is_list else None, plot))
        with terminal.progress("%") as progress:
            found = opened.scan(counted[1], out=listed, plot=picture, progress=progress, **options)
        report(found)

    with reporting(None if is_list else out, output, coverdex.Scan, cli.views.scan, json, always_shown=True) as report:
        for_each(enumerate(recordings(audio), 1), scan_recording)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM sets the event, and interrupts after the block. A second interrupts at once."""
    stop = threading.Event()
    numbers = [
        number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) is signal.default_int_handler
    ]

    def restore() -> None:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)

    def request(*_: object) -> None:
        restore()
        stop.set()

    for number in numbers:
        signal.signal(number, request)
    try:
        yield stop
    finally:
        restore()
    if stop.is_set():
        raise KeyboardInterrupt
