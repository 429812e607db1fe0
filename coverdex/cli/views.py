"""Results as tables and sentences."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING

from coverdex.cli.tables import named_table, squeezed, table, width
from coverdex.cli.terminal import plain, say
from indexer.results import candidates, upkeep
from indexer.results.base import track_name
from segmenters.display import clock, span

if TYPE_CHECKING:
    from indexer.results import (
        Comparison,
        Info,
        IngestReport,
        LivePlay,
        Match,
        QueryResult,
        Scan,
        Track,
        Verification,
    )
    from segmenters.structure import Structure

_LESSER = ("score", "in track", "in query", "tempo", "key", "prob")
_ID_DIGITS, _QUOTED = 8, 2


def short_ids(tracks: Sequence["Track"]) -> list[str]:
    """On a terminal, only as many digits as tell these tracks apart."""
    ids, digits = [track.track_id for track in tracks], _ID_DIGITS
    while len({one[:digits] for one in ids}) < len(set(ids)):
        digits += 1
    return [one[:digits] for one in ids] if width() else ids


def _heading(subject: str, finding: str) -> None:
    limit = width()
    say(f"{squeezed(plain(subject), max(limit - len(finding) - 2, 12), head=0) if limit else subject}: {finding}")


def query(result: "QueryResult") -> None:
    _heading(str(result.query), candidates.outcome(result.matches, result.accepted))
    ranked = list(enumerate(result.matches, 1))
    if ranked and result.accepted is None:
        named_table(["#", "score"], [[rank, f"{match.score:.3f}"] for rank, match in ranked], result.matches, ["score"])
    elif ranked:
        rows = [[rank, *candidates.evidence(match)] for rank, match in ranked]
        named_table(["#", *candidates.EVIDENCE], rows, result.matches, _LESSER)
        for rank, match in ranked:
            _passages(f"{rank}: ", match)
            _support(f"{rank}: ", match)
    say()


def _passages(lead: str, match: "Match") -> None:
    """Where they say more than the table does."""
    sharing = candidates.sharing(match) if match.relation in ("passage", "version") else ""
    is_repeated = match.relation == "copy" and len(match.passages) > 1
    if sharing or is_repeated or match.relation in ("edit", "passage"):
        text = f"{lead}{sharing or match.relation}: {candidates.passages(match)}"
        for line in textwrap.wrap(
            text, width() or len(text), subsequent_indent=" " * len(lead), break_on_hyphens=False
        ):
            say(line)


def _support(lead: str, match: "Match") -> None:
    """The kinds of evidence, unless it is the sound alone, and the lines that agree."""
    if {"words", "title"} & set(match.evidence):
        say(f"{lead}evidence: {', '.join(match.evidence)}")
    for quote in match.lines[:_QUOTED]:
        sides = (quote.query_text, quote.query_transcribed), (quote.track_text, quote.track_transcribed)
        ours, theirs = (f'"{text}"' + " (machine-transcribed)" * by_model for text, by_model in sides)
        say(f"{' ' * len(lead)}{ours} = {theirs}")


def scan(result: "Scan") -> None:
    _heading(str(result.query), candidates.played(result.plays, result.duration_s))
    if result.plays:
        rows = [[clock(one.start_s), clock(one.end_s), *candidates.evidence(one)] for one in result.plays]
        headers = ["start", "end", *candidates.EVIDENCE]
        kept = [at for at, header in enumerate(headers) if header != "in query"]
        named_table([headers[at] for at in kept], [[row[at] for at in kept] for row in rows], result.plays, _LESSER)
    say()


def live_play(play: "LivePlay") -> None:
    """One row that stands by itself, in local time."""
    started, ended = (datetime.fromisoformat(stamp).astimezone() for stamp in (play.started_at, play.ended_at))
    cut_off, name = " (cut off)" if play.is_cut_off else "", track_name(play, 80)
    say(f"{started:%Y-%m-%d %H:%M:%S}  {ended:%H:%M:%S}  {play.relation:7}  {play.probability:.2f}  {name}{cut_off}")


def comparison(result: "Comparison") -> None:
    _heading(f"{result.query} and {result.path}", "match" if result.is_match else "no match")
    table([*candidates.EVIDENCE[:-2], "in first", "in second"], [candidates.evidence(result)])
    _passages("", result)
    _support("", result)


def structure(found: "Structure") -> None:
    say(f"{found.path}: {clock(found.duration_s)}, {len(found.sections)} sections by {found.segmenter}")
    rows = [[clock(one.start_s, 1), clock(one.end_s, 1), one.label, one.function] for one in found.sections]
    table(["start", "end", "label", "function"], rows)
    say(f"thumbnails: {', '.join(map(span, found.thumbnails))}")
    say()


def _files(track: "Track") -> list["Track"]:
    """Itself, and its further identical files."""
    return [track, *(replace(track, path=path) for path in track.paths[1:])]


def tracks(found: Sequence["Track"]) -> None:
    files = [(one, track.file_relation(one.path) or clock(one.duration_s)) for track in found for one in _files(track)]
    listed = [one for one, _ in files]
    rows = [[short, length] for short, (_, length) in zip(short_ids(listed), files, strict=True)]
    if width():
        named_table(["id", "length"], rows, listed, ["length"])
    else:
        whole = [[*row, track.artist, track.title, track.path] for row, track in zip(rows, listed, strict=True)]
        table(["id", "length", "artist", "title", "path"], whole)


def ingest(report: "IngestReport") -> None:
    if report.dry_run:
        for path in report.would_drop:
            say(f"would drop {path}")
        say("a dry run, so nothing has changed; the counts are what a real one would do")
    say(f"{upkeep.changes(report)}; the catalogue holds {report.tracks} track{'' if report.tracks == 1 else 's'}")


def info(found: "Info") -> None:
    stored = {"with words": found.with_words, "with peaks": found.with_peaks}
    rows: list[list[object]] = [
        ["tracks", f"{found.tracks} ({clock(found.duration_s)} of audio)"],
        *[list[object]((name, f"{count} track(s)")) for name, count in stored.items() if count],
        ["segmenter", f"{found.segmenter}, {found.detail} detail"],
        ["index", found.index],
        ["size", f"{found.size_bytes / 1e6:.1f} MB in {found.parts} part(s)"],
        ["format", found.format_version],
    ]
    table(["catalogue", found.path], rows)
    if found.upgrade_helps:
        say("`coverdex upgrade` would move it to newer models, and add words and peaks where the audio is at hand.")


def verification(found: "Verification") -> None:
    for damage in found.damage:
        say(f"{damage.file}: {damage.cause}; {'repaired' if found.ok else damage.remedy}")
    if not found.damage:
        say(f"ok: all {found.files} files match their checksums")
    elif found.ok:
        say("The catalogue is sound again. Repeat your ingest command to restore any tracks set aside:")
        for path in found.to_ingest:
            say(f"  {path}")


def scores(found: dict[str, object]) -> None:
    rows = [[name, f"{value:.3f}" if isinstance(value, float) else value] for name, value in found.items()]
    table(["measure", "value"], [row for row in rows if isinstance(row[1], str | int)])
