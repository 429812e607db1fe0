"""What is played in a long recording."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from indexer.results import names, wording
from indexer.results.base import Result
from indexer.results.candidates import Play
from segmenters.display import clock, html_table, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Scan(Result):
    """``plays`` come in order of time. What lies between them is talk, applause or music that the catalogue lacks."""

    query: str | None
    duration_s: float
    plays: tuple[Play, ...]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the plays on a timeline, on ``ax`` or else on new axes."""
        from indexer.results.charts import draw_plays, plays_height
        from segmenters.drawing import new_axes

        return draw_plays(self.plays, self.query, self.duration_s, ax or new_axes(height=plays_height(self.plays)))

    def __repr__(self) -> str:
        return f"<Scan {short_name(self.query, 28)!r}: {wording.played(self.plays, self.duration_s)}>"

    def _repr_html_(self) -> str:
        rows = [
            [clock(one.start_s), clock(one.end_s), names.name(one, 80), *wording.evidence(one)] for one in self.plays
        ]
        caption = f"{short_name(self.query, 80)}: {wording.played(self.plays, self.duration_s)}"
        return html_table(caption, ["start", "end", "track", *wording.EVIDENCE], rows)
