"""The commands that need no catalogue."""

from pathlib import Path
from typing import IO, Annotated

import typer
from typer import Argument, Option

import coverdex
from coverdex import cli
from coverdex.cli import catalog, searching, terminal
from coverdex.cli.options import (
    Detail,
    Force,
    Json,
    Plot,
    Segmenter,
    Singing,
    Weights,
    check_plots,
    for_each,
    numbered,
    output_of,
    recordings,
    show,
)
from descriptors.errors import UsageError


def segment(
    audio: Annotated[list[str], Argument(metavar="AUDIO...", help="Recordings; - is standard input.")],
    segmenter: Segmenter = None,
    detail: Detail = None,
    weights: Weights = None,
    beats: Annotated[str | None, Option(metavar="FILE", help="Beat times in seconds, one a line.")] = None,
    singing: Singing = True,
    out: Annotated[str | None, Option(metavar="DIR", help="Also export to this folder.")] = None,
    format: Annotated[
        str | None, Option(metavar="NAME", help="For --out: json, jams, lab, csv, audacity, cue or chapters.")
    ] = None,
    plot: Plot = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Find the sections of recordings."""
    from indexer.inputs.annotations import read_beats
    from indexer.reports.exports import check_exports

    if beats and len(audio) > 1:
        raise UsageError("--beats belongs to one recording; give one at a time")
    if format and not out:
        raise UsageError("--format needs --out, the folder to write to")
    output = output_of(force, inputs=[*audio, beats, weights])
    check_plots(plot, len(audio), output)
    if out:
        check_exports(audio, out, format or "json", output)
    beats_s = read_beats(Path(beats)) if beats else None

    def segment_recording(counted: tuple[int, str | IO[bytes]]) -> None:
        number, path = counted
        found = coverdex.segment(
            path,
            segmenter=segmenter,
            detail=detail,
            weights=weights,
            beats_s=beats_s,
            singing=singing,
            out=out,
            format=format or "json",
            plot=numbered(plot, number, len(audio)),
            overwrite=force,
        )
        show(found, cli.views.structure, json)

    for_each(enumerate(recordings(audio), 1), segment_recording)


def compare(
    first: Annotated[str, Argument(metavar="AUDIO", help="Key and tempo are given for this one...")],
    second: Annotated[str, Argument(metavar="AUDIO", help="...relative to this one.")],
    singing: Singing = True,
    lyrics: Annotated[bool, Option("--lyrics", help="Compare their words too, transcribing them if need be.")] = False,
    plot: Plot = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Say whether two recordings are versions of one work."""
    query, track = recordings([first, second])
    found = coverdex.compare(query, track, singing=singing, lyrics=lyrics, plot=plot, overwrite=force)
    show(found, cli.views.comparison, json)


def demo(
    music: Annotated[str | None, Argument(metavar="[MUSIC_DIR]", help="Your own music instead of ours.")] = None,
    out: Annotated[str, Option(metavar="DIR", help="The folder to work in.")] = "coverdex-demo",
    force: Force = False,
    json: Json = False,
) -> None:
    """Ingest, query and export a small collection."""
    import shlex

    from coverdex.demo import excerpts, synthesise, workspace
    from indexer.reports.output import local_path

    def announce(*words: object) -> None:
        (terminal.note if json else terminal.say)("$ coverdex " + shlex.join(map(str, words)))

    folder, output = workspace(local_path(out)), output_of(force, inputs=[music])
    location, structure = (str(folder / (f"my-{name}" if music else name)) for name in ("catalog", "structure"))
    source, metadata, queries = (music, None, []) if music else synthesise(folder, output)
    announce("ingest", location, source, *(["--metadata", metadata] if metadata else []), "--no-singing")
    try:
        catalog.ingest(location, [source], metadata=metadata, singing=False, json=json)  # which downloads nothing
    except typer.Exit as ingested:
        status = ingested.exit_code
    queries = queries or excerpts(coverdex.Catalog(location).list(limit=3), folder, output)
    if not queries:
        raise typer.Exit(1)
    announce("query", location, *queries, "--top", 2)
    searching.query(location, queries, top=2, json=json)
    announce("export", location, "--out", structure, "--format", "jams")
    catalog.export(location, structure, format="jams", force=force, json=json)
    terminal.note(f"To hear the matches: coverdex serve {shlex.quote(location)}")
    raise typer.Exit(status)
