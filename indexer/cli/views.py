"""Results as tables and sentences."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from indexer.cli.terminal import clock, say, table

if TYPE_CHECKING:
    from indexer.results import Comparison, Group, Info, IngestReport, Match, QueryResult, Track, Verification
    from segmenters.structure import Structure

_EVIDENCE = ("verdict", "probability", "score", "key", "tempo", "in query", "in track")


def _span(span_s: tuple[float, float] | None) -> str:
    return f"{clock(span_s[0])}-{clock(span_s[1])}" if span_s else ""


def _evidence(match: "Match") -> list[str]:
    """A rejected candidate's key, tempo and spans are only chance, so the table leaves them out."""
    if not match.is_match:
        return ["no", f"{match.probability:.2f}", f"{match.score:.1f}", "", "", "", ""]
    return [
        "same recording" if match.same_recording else "cover",
        f"{match.probability:.2f}",
        f"{match.score:.1f}",
        f"{match.transposition_semitones:+d}",
        f"x{match.tempo_ratio:.2f}",
        _span(match.query_span_s),
        _span(match.track_span_s),
    ]


def _named(track: "Match | Track") -> str:
    names = " - ".join(filter(None, (track.artist, track.title)))
    return f"{track.path} ({names})" if names else str(track.path)


def query(result: "QueryResult") -> None:
    ranked = list(enumerate(result.matches, 1))
    if not ranked:
        say(f"{result.query}: no match; the catalogue is empty")
    elif result.matches[0].is_match is None:
        say(f"{result.query}: nearest tracks (this stage gives no verdict)")
        table(["#", "score", "track"], [[rank, f"{match.score:.3f}", _named(match)] for rank, match in ranked])
    else:
        count = sum(bool(match.is_match) for match in result.matches)
        verdict = f"{count} match{'es' if count > 1 else ''}" if count else "no match; the nearest tracks were rejected"
        say(f"{result.query}: {verdict}")
        table(["#", *_EVIDENCE, "track"], [[rank, *_evidence(match), _named(match)] for rank, match in ranked])
    say()


def comparison(result: "Comparison") -> None:
    say(f"{result.query} and {result.path}: {'match' if result.is_match else 'no match'}")
    table([*_EVIDENCE[:-2], "in first", "in second"], [_evidence(result)])


def structure(found: "Structure") -> None:
    say(f"{found.path}: {clock(found.duration_s)}, {len(found.sections)} sections by {found.segmenter}")
    rows = [[clock(one.start_s, 1), clock(one.end_s, 1), one.label, one.function] for one in found.sections]
    table(["start", "end", "label", "function"], rows)
    say(f"thumbnails: {', '.join(map(_span, found.thumbnails))}")
    say()


def tracks(found: Sequence["Track"]) -> None:
    rows = [[track.track_id, clock(track.duration_s), track.artist, track.title, track.path] for track in found]
    table(["id", "length", "artist", "title", "path"], rows)


def groups(found: Sequence["Group"]) -> None:
    if not found:
        say("No two tracks of the catalogue are versions or copies of each other.")
        return
    rows = [
        [work, recording, "copy" if copy else "cover" if recording > 1 else "", track.track_id, _named(track)]
        for work, group in enumerate(found, 1)
        for recording, copies in enumerate(group.recordings, 1)
        for copy, track in enumerate(copies)
    ]
    table(["work", "recording", "relation", "id", "track"], rows)


def ingest(report: "IngestReport") -> None:
    if report.dry_run:
        for path in report.would_drop:
            say(f"would drop {path}")
        say("a dry run, so nothing has changed; the counts are what a real one would do")
    counts = {
        "replaced": report.replaced,
        "moved or copied": report.linked,
        "unchanged": report.unchanged,
        "removed": report.removed,
        "failed": len(report.failures),
    }
    others = "".join(f", {count} {name}" for name, count in counts.items() if count)
    say(f"{report.added} added{others}; the catalogue holds {report.tracks} track{'' if report.tracks == 1 else 's'}")


def info(found: "Info") -> None:
    rows: list[list[object]] = [
        ["tracks", f"{found.tracks} ({clock(found.duration_s)} of audio)"],
        ["segmenter", f"{found.segmenter}, {found.detail} detail"],
        ["index", found.index],
        ["size", f"{found.size_bytes / 1e6:.1f} MB in {found.parts} part(s)"],
        ["format", found.format_version],
    ]
    table(["catalogue", found.path], rows)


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
