"""What a query, a comparison or a scan finds."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from indexer.results import candidates
from indexer.results.base import Result, track_name
from indexer.results.candidates import Match, Play
from segmenters.display import clock, html_table, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from descriptors.frames import Trace


@dataclass(frozen=True, kw_only=True)
class QueryResult(Result):
    """``matches`` come best first, whether or not any is accepted. ``accepted`` also counts those beyond ``top``."""

    query: str | None
    matches: tuple[Match, ...]
    accepted: int | None = None
    duration_s: float | None = None  # of the query

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the candidates' scores and verdicts, on ``ax`` or else on new axes."""
        from descriptors.plots import new_axes
        from indexer.results.charts import draw_matches

        title = f"{short_name(self.query)}: {candidates.outcome(self.matches, self.accepted)}"
        return draw_matches(self.matches, title, ax or new_axes(height=1.2 + 0.3 * len(self.matches)))

    def __repr__(self) -> str:
        return f"<QueryResult {short_name(self.query, 20)!r}: {candidates.outcome(self.matches, self.accepted)}>"

    def _repr_html_(self) -> str:
        rows = [[track_name(match, 80), *candidates.evidence(match)] for match in self.matches]
        return html_table(
            f"{short_name(self.query, 80)}: {candidates.outcome(self.matches, self.accepted)}",
            ["track", *candidates.EVIDENCE],
            rows,
        )


@dataclass(frozen=True, kw_only=True)
class Comparison(Match):
    """The verdict on two recordings: the first as the query, the second as the track."""

    query: str | None

    @property
    def cross_similarity(self) -> "Trace | None":
        """A row for each moment of the query and a column for each of the track. ``alignment_s`` is the path in it."""
        compute = vars(self).get("_similarity")  # no field, so that it stays out of JSON
        return compute() if compute else None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the alignment over the cross-similarity, on ``ax`` or else on new axes."""
        from descriptors.plots import new_axes
        from indexer.results.charts import draw_path

        axes, similarity = ax or new_axes(height=5.5, width=6), self.cross_similarity
        return draw_path(self, self.query, similarity.plot(axes) if similarity else axes)

    def __repr__(self) -> str:
        return (
            f"<Comparison {short_name(self.query, 18)!r} and {short_name(self.path, 18)!r}: {candidates.finding(self)}>"
        )

    def _repr_html_(self) -> str:
        caption = f"{short_name(self.query, 80)} and {short_name(self.path, 80)}"
        return html_table(caption, candidates.EVIDENCE, [candidates.evidence(self)])


@dataclass(frozen=True, kw_only=True)
class Scan(Result):
    """``plays`` come in order of time. What lies between them is talk, applause or music that the catalogue lacks."""

    query: str | None
    duration_s: float
    plays: tuple[Play, ...]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the plays on a timeline, on ``ax`` or else on new axes."""
        from descriptors.plots import new_axes
        from indexer.results.charts import draw_plays, plays_height

        return draw_plays(self.plays, self.query, self.duration_s, ax or new_axes(height=plays_height(self.plays)))

    def __repr__(self) -> str:
        return f"<Scan {short_name(self.query, 28)!r}: {candidates.played(self.plays, self.duration_s)}>"

    def _repr_html_(self) -> str:
        rows = [
            [clock(play.start_s), clock(play.end_s), track_name(play, 80), *candidates.evidence(play)]
            for play in self.plays
        ]
        caption = f"{short_name(self.query, 80)}: {candidates.played(self.plays, self.duration_s)}"
        return html_table(caption, ["start", "end", "track", *candidates.EVIDENCE], rows)
