"""What a match is called, in the terminal, in a notebook and in a picture alike."""

from collections.abc import Sequence

from indexer.results.candidates import Match, Play, verdict
from segmenters.display import clock, span

EVIDENCE = ("verdict", "prob", "score", "key", "tempo", "in query", "in track")


def evidence(match: Match) -> list[str]:
    """The cells under ``EVIDENCE``. A rejected candidate's key, tempo and spans are only chance, so they are blank."""
    if match.probability is None:
        return ["", "", f"{match.score:.3f}", "", "", "", ""]
    cells = [verdict(match), f"{match.probability:.2f}", f"{match.score:.1f}"]
    if cells[0] == "no":
        return [*cells, "", "", "", ""]
    key, tempo = f"{match.transposition_semitones:+d}", f"x{match.tempo_ratio:.2f}"
    return [*cells, key, tempo, span(match.query_span_s), span(match.track_span_s)]


def sharing(match: Match) -> str:
    return f"shares the {' and the '.join(match.shares_only)} only" if match.shares_only else ""


def passages(match: Match) -> str:
    return ", ".join(f"{span(one.query_span_s)} = {span(one.track_span_s)}" for one in match.passages)


def played(plays: Sequence[Play], duration_s: float) -> str:
    return f"{len(plays) or 'no'} play{'' if len(plays) == 1 else 's'} in {clock(duration_s)}"


def outcome(matches: Sequence[Match], accepted: int | None) -> str:
    if not matches:
        return "no match; the catalogue is empty"
    if accepted is None:
        return "nearest tracks, with no verdict"
    possible = sum(verdict(match) == "possible" for match in matches)
    if not accepted:
        return f"no match; {possible} possible" if possible else "no match; the nearest were rejected"
    shown = sum(bool(match.is_match) for match in matches)
    count = f"{accepted} match{'es' if accepted > 1 else ''}"
    return count + (f", {shown} shown" if shown < accepted else f", {possible} possible" if possible else "")
