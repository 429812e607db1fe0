"""One track that a query or a scan has found, and the verdict on it."""

from dataclasses import dataclass, field

from indexer.results.base import Result
from indexer.results.lyrics import Quote
from indexer.results.names import name
from segmenters.display import span
from segmenters.structure import Section

POSSIBLE = 0.2
"""From this probability, a candidate that is not accepted is worth a listen."""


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
    shares_only: tuple[str, ...] = ()  # such as ("chorus",), if the passages leave out the rest of the track
    work: str | None = None
    metadata: dict[str, str] = field(default_factory=dict, hash=False)  # joined, and the identifiers in its tags
    evidence: tuple[str, ...] = ()  # of "notes", "words", "peaks" and "title", those that support it if it is possible
    lines: tuple[Quote, ...] = ()  # of their words, that agree

    def __repr__(self) -> str:
        return f"<Match {self.track_id[:8]} {name(self, 36)!r}: {finding(self)}>"


@dataclass(frozen=True, kw_only=True)
class Play(Match):
    """One playing of a track. Times of the query count from the start of the scanned recording."""

    start_s: float
    end_s: float

    def __repr__(self) -> str:
        return f"<Play {span((self.start_s, self.end_s))} {name(self, 32)!r}: {finding(self)}>"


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
