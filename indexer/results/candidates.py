"""One track that a query or a scan has found, and the words for it in a terminal, notebook or picture."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from indexer.results.base import Result, track_name
from segmenters.display import clock, span
from segmenters.structure import Section

POSSIBLE = 0.2
"""From this probability, a candidate that is not accepted is worth a listen."""
EVIDENCE = ("verdict", "prob", "score", "key", "tempo", "in query", "in track")


@dataclass(frozen=True, kw_only=True)
class Quote(Result):
    """A line of the query and the line of the track that agrees with it. A time is None if the words have none."""

    query_text: str
    track_text: str
    query_start_s: float | None = None
    track_start_s: float | None = None
    query_transcribed: bool = False  # by a model, so it may be misheard
    track_transcribed: bool = False

    def __repr__(self) -> str:
        return f"<Quote {self.track_text[:60]!r}>"


@dataclass(frozen=True, kw_only=True)
class Passage(Result):
    """A stretch that two recordings share, and the track's sections that it covers."""

    query_span_s: tuple[float, float]
    track_span_s: tuple[float, float]
    sections: tuple[Section, ...] = ()

    def __repr__(self) -> str:
        return f"<Passage {span(self.query_span_s)} of the query, {span(self.track_span_s)} of the track>"


@dataclass(frozen=True, kw_only=True)
class Match(Result):
    """A candidate for a query, with the evidence. What a stage cannot know is None.

    The query is ``transposition_semitones`` above the track and ``tempo_ratio`` times as fast.
    ``alignment_s`` pairs moments of the query with the same moments of the track, along the best passage.
    Only an accepted match has a ``relation`` and ``passages``.
    """

    track_id: str
    path: str | None
    title: str | None = None
    artist: str | None = None
    score: float
    is_match: bool | None = None
    probability: float | None = None
    same_recording: bool | None = None
    transposition_semitones: int | None = None
    tempo_ratio: float | None = None
    query_span_s: tuple[float, float] | None = None
    track_span_s: tuple[float, float] | None = None
    alignment_s: tuple[tuple[float, float], ...] | None = None
    relation: str | None = None  # "copy", "edit", "speed", "version" or "passage"
    passages: tuple[Passage, ...] = ()
    differences_s: tuple[tuple[float, float], ...] = ()  # of the query: a voice added or removed, a word censored
    shares_only: tuple[str, ...] = ()  # such as ("chorus",), if the passages leave out the rest of the track
    work: str | None = None
    metadata: dict[str, str] = field(default_factory=dict, hash=False)  # joined, and the identifiers in its tags
    evidence: tuple[str, ...] = ()  # those of notes, singing, words, peaks and title that support a possible match
    lines: tuple[Quote, ...] = ()  # of their words, that agree
    work_id: str | None = field(default=None, compare=False)  # as in a track

    def __repr__(self) -> str:
        return f"<Match {self.track_id[:8]} {track_name(self, 36)!r}: {finding(self)}>"


@dataclass(frozen=True, kw_only=True)
class Play(Match):
    """One playing of a track. Times of the query count from the start of the scanned recording."""

    start_s: float
    end_s: float

    def __repr__(self) -> str:
        return f"<Play {span((self.start_s, self.end_s))} {track_name(self, 32)!r}: {finding(self)}>"


@dataclass(frozen=True, kw_only=True, repr=False)
class LivePlay(Play):
    """A play in a stream that is followed. Seconds count from the first audio that was read, gaps included.

    ``started_at`` and ``ended_at`` are by this machine's clock, in UTC, as in ``2030-01-31T07:59:58.250+00:00``.
    ``is_cut_off`` says that it was still playing when the audio ended, was lost or was no longer followed.
    """

    query: str
    started_at: str
    ended_at: str
    is_cut_off: bool


def verdict(match: Match) -> str:
    if match.probability is None:
        return ""
    if match.is_match:
        return match.relation or "match"
    return "possible" if match.probability >= POSSIBLE else "no"


def finding(match: Match) -> str:
    return f"score {match.score:.3f}" if match.probability is None else f"{verdict(match)}, p={match.probability:.2f}"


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
    shared = ", ".join(f"{span(passage.query_span_s)} = {span(passage.track_span_s)}" for passage in match.passages)
    return f"{shared}; differs at {', '.join(map(span, match.differences_s))}" if match.differences_s else shared


def played(plays: Sequence[Play], duration_s: float) -> str:
    return f"{len(plays) or 'no'} play{'' if len(plays) == 1 else 's'} in {clock(duration_s)}"


def outcome(matches: Sequence[Match], accepted: int | None) -> str:
    if not (matches or accepted):
        return "no match, and no track to show"
    if accepted is None:
        return "nearest tracks, with no verdict"
    possible = sum(verdict(match) == "possible" for match in matches)
    if not accepted:
        return f"no match; {possible} possible" if possible else "no match; the nearest were rejected"
    shown = sum(bool(match.is_match) for match in matches)
    count = f"{accepted} match{'es' if accepted > 1 else ''}"
    return count + (f", {shown} shown" if shown < accepted else f", {possible} possible" if possible else "")
