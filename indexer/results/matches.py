"""What a query or a comparison finds."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from indexer.results import candidates, names, wording
from indexer.results.base import Result
from indexer.results.candidates import Match
from segmenters.display import html_table, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class QueryResult(Result):
    """``matches`` come best first, whether or not any is accepted. ``accepted`` also counts those beyond ``top``."""

    query: str | None
    matches: tuple[Match, ...]
    accepted: int | None = None
    duration_s: float | None = None  # of the query

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the candidates' scores and verdicts, on ``ax`` or else on new axes."""
        from indexer.results.charts import draw_matches
        from segmenters.drawing import new_axes

        title = f"{short_name(self.query)}: {wording.outcome(self.matches, self.accepted)}"
        return draw_matches(self.matches, title, ax or new_axes(height=1.2 + 0.3 * len(self.matches)))

    def __repr__(self) -> str:
        return f"<QueryResult {short_name(self.query, 20)!r}: {wording.outcome(self.matches, self.accepted)}>"

    def _repr_html_(self) -> str:
        rows = [[names.name(match, 80), *wording.evidence(match)] for match in self.matches]
        return html_table(
            f"{short_name(self.query, 80)}: {wording.outcome(self.matches, self.accepted)}",
            ["track", *wording.EVIDENCE],
            rows,
        )


@dataclass(frozen=True, kw_only=True)
class Comparison(Match):
    """The verdict on two recordings: the first as the query, the second as the track."""

    query: str | None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the alignment, on ``ax`` or else on new axes."""
        from indexer.results.charts import draw_path
        from segmenters.drawing import new_axes

        return draw_path(self, self.query, ax or new_axes(height=5, width=6))

    def __repr__(self) -> str:
        return (
            f"<Comparison {short_name(self.query, 18)!r} and {short_name(self.path, 18)!r}: {candidates.finding(self)}>"
        )

    def _repr_html_(self) -> str:
        caption = f"{short_name(self.query, 80)} and {short_name(self.path, 80)}"
        return html_table(caption, wording.EVIDENCE, [wording.evidence(self)])
