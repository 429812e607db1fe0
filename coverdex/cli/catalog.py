"""The commands that fill, list and look after a catalogue."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import coverdex
from coverdex import cli
from coverdex.cli import terminal
from coverdex.cli.options import (
    CatalogPath,
    Detail,
    Encoding,
    Force,
    Format,
    Json,
    Report,
    Scheduler,
    Scores,
    Segmenter,
    Singing,
    Wait,
    Weights,
    Workers,
    for_each,
    output_of,
    reporting,
    show,
)
from descriptors.errors import UsageError

_MODEL_HELP = "A Whisper model on Hugging Face, or a folder. [default: the catalogue's, or openai/whisper-base]"
_TRACKS_HELP = "Ids or their first digits, or paths of indexed files."


@contextmanager
def _known(opened: "coverdex.Catalog", tracks: list[str]) -> Iterator[list[str]]:
    """The ids of those tracks that exist. The others are named, and make the exit status 1 afterwards."""
    known = list[list["coverdex.Track"]]()
    with suppress(typer.Exit):
        for_each(tracks, lambda track: known.append(opened.find(track)))
    yield [track.track_id for songs in known for track in songs]
    raise typer.Exit(int(len(known) < len(tracks)))


def ingest(
    catalog: CatalogPath,
    paths: Annotated[
        list[str] | None, Argument(metavar="[PATH...]", help="Files, folders, cue sheets, playlists, lists or URLs.")
    ] = None,
    segmenter: Segmenter = None,
    detail: Detail = None,
    weights: Weights = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    metadata: Annotated[
        str | None, Option(metavar="CSV|XLSX", help="A table (CSV or Excel) to join by its path column.")
    ] = None,
    prune: Annotated[bool, Option("--prune", help="Drop tracks whose files are gone.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="With --prune: say what would go, and change nothing.")] = False,
    stream: Annotated[int | None, Option(metavar="N", help="Which of a file's audio streams, from 0.")] = None,
    scores: Scores = False,
    reanalyse: Annotated[bool, Option("--reanalyse", help="Analyse indexed tracks again, from their audio.")] = False,
    exclude: Annotated[
        list[str] | None, Option(metavar="PATTERN", help="Skip the files and folders that match. Can be repeated.")
    ] = None,
    landmarks: Annotated[
        bool, Option("--landmarks", help="Index landmarks, to find tracks under speech: 35 kB a minute.")
    ] = False,
    singing: Singing = True,
    lyrics: Annotated[bool, Option("--lyrics", help="Transcribe the tracks that have no words.")] = False,
    model: Annotated[str | None, Option(metavar="NAME|FOLDER", help="With --lyrics: the Whisper model.")] = None,
    encoding: Encoding = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="Give up on a file after this long.")] = 600,
    wait: Wait = 0,
    json: Json = False,
) -> None:
    """Analyse what is new or changed, and add it to a catalogue."""
    if not (paths or metadata or prune or reanalyse or landmarks or lyrics):
        raise UsageError(
            "nothing to do: name a PATH, or give --metadata, --prune, --reanalyse, --landmarks or --lyrics"
        )
    from indexer.jobs.isolation import head_start

    early = head_start("indexer.ingest.reading", "indexer.inputs.decoding", "segmenters.assembly")
    with early if paths and not scheduler else nullcontext(), terminal.progress("files") as progress:
        report = coverdex.Catalog(catalog, wait_s=wait).ingest(
            paths or (),
            segmenter=segmenter,
            detail=detail,
            weights=weights,
            workers=workers,
            scheduler=scheduler,
            metadata=metadata,
            prune=prune,
            dry_run=dry_run,
            stream=stream,
            scores=scores,
            reanalyse=reanalyse,
            exclude=exclude or (),
            landmarks=landmarks,
            singing=singing,
            lyrics=lyrics,
            model=model,
            encoding=encoding,
            timeout_s=timeout,
            progress=progress,
        )
    show(report, cli.views.ingest, json)
    raise typer.Exit(1 if report.failures else 0)


def transcribe(
    catalog: CatalogPath,
    tracks: Annotated[list[str] | None, Argument(metavar="[TRACK...]", help=f"{_TRACKS_HELP} [default: all]")] = None,
    model: Annotated[str | None, Option(metavar="NAME|FOLDER", help=_MODEL_HELP)] = None,
    device: Annotated[str, Option(metavar="NAME", help="cpu or cuda.")] = "cpu",
    workers: Workers = None,
    scheduler: Scheduler = None,
    timeout: Annotated[float, Option(metavar="SECONDS", help="Give up on a track after this long.")] = 3600,
    wait: Wait = 0,
    json: Json = False,
) -> None:
    """Transcribe the tracks that have no words yet."""
    from indexer.jobs.isolation import head_start

    early = (
        nullcontext() if scheduler else head_start("indexer.ingest.additions", "descriptors.transcription.transcriber")
    )
    with early, _known(opened := coverdex.Catalog(catalog, wait_s=wait), tracks or []) as known:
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
        show(report, lambda counts: terminal.say(counts.summary), json)
        if report.failures:
            raise typer.Exit(1)


def export(
    catalog: CatalogPath,
    out: Annotated[str, Option(metavar="DIR|FILE", help="A folder, or one file: .csv, .xlsx, .parquet or .xml.")],
    tracks: Annotated[list[str] | None, Argument(metavar="[TRACK...]", help=f"{_TRACKS_HELP} [default: all]")] = None,
    format: Format = "json",
    force: Force = False,
    json: Json = False,
) -> None:
    """Write tracks' structure to files."""
    opened = coverdex.Catalog(catalog)
    with _known(opened, tracks or []) as known:
        written = opened.export(known if tracks else None, out=out, format=format, overwrite=force)
        if json:
            for path in written:
                terminal.emit({"file": str(path)})
        elif written == [Path(out)]:
            terminal.say(f"sections written to {out}")
        else:
            terminal.say(f"{len(written)} file{'' if len(written) == 1 else 's'} written to {out}")


def clip(
    catalog: CatalogPath,
    out: Annotated[str, Option(metavar="DIR", help="The folder for the clips.")],
    tracks: Annotated[list[str] | None, Argument(metavar="[TRACK...]", help=f"{_TRACKS_HELP} [default: all]")] = None,
    section: Annotated[
        str, Option(metavar="NAME", help="preview, thumbnails, a function (chorus), a letter, or times (1:05-1:30).")
    ] = "preview",
    seconds: Annotated[float | None, Option(metavar="N", help="Each clip's length. [default: the section's]")] = None,
    format: Annotated[str | None, Option(metavar="NAME", help="mp3, flac or wav. [default: by the source]")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """Cut previews, sections or thumbnails from the tracks' own files."""
    with _known(opened := coverdex.Catalog(catalog), tracks or []) as known:
        with terminal.progress("clips") as progress:
            results = opened.clip(
                known if tracks else None,
                out=out,
                section=section,
                seconds=seconds,
                format=format,
                overwrite=force,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
        clips = [result for result in results if isinstance(result, coverdex.Clip)]
        show(clips, lambda _: terminal.say(f"{len(clips)} clip{'' if len(clips) == 1 else 's'} written to {out}"), json)
        if len(clips) < len(results):
            raise typer.Exit(1)


def list_(
    catalog: CatalogPath,
    search: Annotated[str, Option(metavar="WORDS", help="Only tracks with these in their names.")] = "",
    words: Annotated[bool, Option("--words", help="Show each track's words, section by section.")] = False,
    out: Report = None,
    force: Force = False,
    json: Json = False,
) -> None:
    """List a catalogue's tracks."""
    opened = coverdex.Catalog(catalog)
    if words and out:
        raise UsageError("--words is for the terminal or --json; `coverdex export` writes words to files")
    if words:
        return _list_words(opened, search, json)
    with reporting(out, output_of(force, catalog), coverdex.Track, cli.views.tracks, json) as report:
        report(opened.list(search=search))


def _list_words(opened: "coverdex.Catalog", search: str, as_json: bool) -> None:
    for track, words in opened.list_words(search=search):
        if as_json:
            terminal.emit(track.to_dict() | {"words": words and words.to_dict()})
        else:
            cli.views.track_words(track, words)


def info(catalog: CatalogPath, json: Json = False) -> None:
    """Show a catalogue's size and settings."""
    show(coverdex.Catalog(catalog).info(), cli.views.info, json)


def remove(
    catalog: CatalogPath,
    tracks: Annotated[list[str], Argument(metavar="TRACK...", help=_TRACKS_HELP)],
    wait: Wait = 0,
    json: Json = False,
) -> None:
    """Remove tracks from a catalogue. Their audio is not touched."""
    opened = coverdex.Catalog(catalog, wait_s=wait)
    with _known(opened, tracks) as known:
        for track in opened.remove(known):
            show(track, lambda removed: terminal.say(f"removed {removed.track_id} {removed.path}"), json)


def verify(
    catalog: CatalogPath,
    repair: Annotated[bool, Option("--repair", help="Set damaged parts aside and rebuild the index.")] = False,
    wait: Wait = 0,
    json: Json = False,
) -> None:
    """Check a catalogue's files against their checksums."""
    found = coverdex.Catalog(catalog, wait_s=wait).verify(repair=repair)
    show(found, cli.views.verification, json)
    raise typer.Exit(0 if found.ok else 1)


def compact(catalog: CatalogPath, wait: Wait = 0, json: Json = False) -> None:
    """Merge small parts and free the space of removed tracks."""
    show(coverdex.Catalog(catalog, wait_s=wait).compact(), cli.views.info, json)


def reindex(
    catalog: CatalogPath, workers: Workers = None, scheduler: Scheduler = None, wait: Wait = 0, json: Json = False
) -> None:
    """Rebuild the search index from the Parquet tables."""
    show(coverdex.Catalog(catalog, wait_s=wait).reindex(workers=workers, scheduler=scheduler), cli.views.info, json)


def merge(
    catalog: CatalogPath,
    others: Annotated[list[str], Argument(metavar="OTHER...", help="Catalogues to take in. They are only read.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
    wait: Wait = 0,
    json: Json = False,
) -> None:
    """Add other catalogues' tracks, metadata, words and decisions to one. Needs no audio."""
    with terminal.progress("tracks") as progress:
        report = coverdex.Catalog(catalog, wait_s=wait).merge(
            others, workers=workers, scheduler=scheduler, progress=progress
        )
    show(report, lambda counts: terminal.say(counts.summary), json)


def upgrade(
    catalog: CatalogPath,
    singing: Singing = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
    wait: Wait = 0,
    json: Json = False,
) -> None:
    """Move a catalogue to the current format and models, and add what tracks lack where the audio is at hand."""
    opened = coverdex.Catalog(catalog, wait_s=wait)
    before = opened.info()
    with terminal.progress("tracks") as progress:
        found = opened.upgrade(singing=singing, workers=workers, scheduler=scheduler, progress=progress)
    if found.generation == before.generation and not found.upgrade_helps:
        terminal.note("the catalogue is up to date")
    show(found, cli.views.info, json)


def serve(
    catalog: CatalogPath,
    host: Annotated[str, Option(metavar="ADDRESS", help="Any but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0 picks a free one.")] = 8000,
    token: Annotated[str | None, Option(envvar="COVERDEX_TOKEN", help="The secret that clients must send.")] = None,
    allow_host: Annotated[list[str] | None, Option(metavar="NAME", help="A further name to answer to.")] = None,
    allow_review: Annotated[bool, Option("--allow-review", help="Let the page record link and unlink.")] = False,
    analyses: Annotated[int, Option(metavar="N", help="How many costly requests run at once.")] = 2,
    scheduler: Scheduler = None,
    json: Annotated[bool, Option("--json", hidden=True)] = False,  # every command takes it; this one has no result
) -> None:
    """Serve a catalogue as a web page and an HTTP API."""
    coverdex.Catalog(catalog, scheduler=scheduler).serve(
        host=host, port=port, token=token, allow_hosts=allow_host or (), allow_review=allow_review, analyses=analyses
    )
