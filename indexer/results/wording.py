"""What a match is called, in the terminal, in a notebook and in a picture alike."""

from typing import TYPE_CHECKING

from segmenters.formats.display import clock, short_name, shortened, span

if TYPE_CHECKING:
    from indexer.results import IngestReport, Match, QueryResult, Scan, Track

POSSIBLE = 0.2
"""From this probability, a candidate that is not accepted is worth a listen."""

EVIDENCE = ("verdict", "prob", "score", "key", "tempo", "in query", "in track")


def verdict(match: "Match") -> str:
    if match.probability is None:
        return ""
    if match.is_match:
        return match.relation or "match"
    return "possible" if match.probability >= POSSIBLE else "no"


def finding(match: "Match") -> str:
    return f"score {match.score:.3f}" if match.probability is None else f"{verdict(match)}, p={match.probability:.2f}"


def evidence(match: "Match") -> list[str]:
    """The cells under ``EVIDENCE``. A rejected candidate's key, tempo and spans are only chance, so they are blank."""
    if match.probability is None:
        return ["", "", f"{match.score:.3f}", "", "", "", ""]
    cells = [verdict(match), f"{match.probability:.2f}", f"{match.score:.1f}"]
    if cells[0] == "no":
        return [*cells, "", "", "", ""]
    key, tempo = f"{match.transposition_semitones:+d}", f"x{match.tempo_ratio:.2f}"
    return [*cells, key, tempo, span(match.query_span_s), span(match.track_span_s)]


def sharing(match: "Match") -> str:
    return f"shares the {' and the '.join(match.shares_only)} only" if match.shares_only else ""


def passages(match: "Match") -> str:
    return ", ".join(f"{span(one.query_span_s)} = {span(one.track_span_s)}" for one in match.passages)


def played(scan: "Scan") -> str:
    return f"{len(scan.plays) or 'no'} play{'' if len(scan.plays) == 1 else 's'} in {clock(scan.duration_s)}"


def credit(track: "Match | Track") -> str:
    """Artist and title, as far as they are known."""
    return " - ".join(filter(None, (track.artist, track.title)))


def name(track: "Match | Track", most: int) -> str:
    return shortened(credit(track), most) if track.title else short_name(track.path, most)


def outcome(result: "QueryResult") -> str:
    if not result.matches:
        return "no match; the catalogue is empty"
    if result.accepted is None:
        return "nearest tracks, with no verdict"
    possible = sum(verdict(match) == "possible" for match in result.matches)
    if not result.accepted:
        return f"no match; {possible} possible" if possible else "no match; the nearest were rejected"
    shown = sum(bool(match.is_match) for match in result.matches)
    count = f"{result.accepted} match{'es' if result.accepted > 1 else ''}"
    return count + (f", {shown} shown" if shown < result.accepted else f", {possible} possible" if possible else "")


def changes(report: "IngestReport") -> str:
    counts = {
        "replaced": report.replaced,
        "moved or copied": report.linked,
        "analysed again": report.reanalysed,
        "transcribed": report.transcribed,
        "unchanged": report.unchanged,
        "removed": report.removed,
        "failed": len(report.failures),
    }
    return f"{report.added} added" + "".join(f", {count} {name}" for name, count in counts.items() if count)
