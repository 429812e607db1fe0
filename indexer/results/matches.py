"""What a query or a comparison finds."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from indexer.results import wording
from indexer.results.base import Result
from indexer.results.lyrics import Quote
from segmenters.formats.display import html_table, short_name, span
from segmenters.structure import Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        return f"<Match {self.track_id[:8]} {wording.name(self, 36)!r}: {wording.finding(self)}>"


@dataclass(frozen=True, kw_only=True)
class QueryResult(Result):
    """``matches`` come best first, whether or not any is accepted. ``accepted`` also counts those beyond ``top``."""

    query: str | None
    matches: tuple[Match, ...]
    accepted: int | None = None
    duration_s: float | None = None  # of the query

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the candidates' scores and verdicts, on new axes unless some are given."""
        from indexer.results.charts import draw_matches
        from segmenters.formats.drawing import new_axes

        return draw_matches(self, ax or new_axes(height=1.2 + 0.3 * len(self.matches)))

    def __repr__(self) -> str:
        return f"<QueryResult {short_name(self.query, 20)!r}: {wording.outcome(self)}>"

    def _repr_html_(self) -> str:
        rows = [[wording.name(match, 80), *wording.evidence(match)] for match in self.matches]
        return html_table(f"{short_name(self.query, 80)}: {wording.outcome(self)}", ["track", *wording.EVIDENCE], rows)


@dataclass(frozen=True, kw_only=True)
class Comparison(Match):
    """The verdict on two recordings: the first as the query, the second as the track."""

    query: str | None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the alignment, on new axes unless some are given."""
        from indexer.results.charts import draw_path
        from segmenters.formats.drawing import new_axes

        return draw_path(self, ax or new_axes(height=5, width=6))

    def __repr__(self) -> str:
        return f"<Comparison {short_name(self.query, 18)!r} and {short_name(self.path, 18)!r}: {wording.finding(self)}>"

    def _repr_html_(self) -> str:
        caption = f"{short_name(self.query, 80)} and {short_name(self.path, 80)}"
        return html_table(caption, wording.EVIDENCE, [wording.evidence(self)])
