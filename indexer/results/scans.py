"""What is played in a long recording."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from indexer.results import wording
from indexer.results.base import Result
from indexer.results.matches import Match
from segmenters.formats.display import clock, html_table, short_name, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class Play(Match):
    """One playing of a track. Times of the query count from the start of the scanned recording."""

    start_s: float
    end_s: float

    def __repr__(self) -> str:
        return f"<Play {span((self.start_s, self.end_s))} {wording.name(self, 32)!r}: {wording.finding(self)}>"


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


@dataclass(frozen=True, kw_only=True)
class Scan(Result):
    """``plays`` come in order of time. What lies between them is talk, applause or music that the catalogue lacks."""

    query: str | None
    duration_s: float
    plays: tuple[Play, ...]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the plays on a timeline, on new axes unless some are given."""
        from indexer.results.charts import draw_plays, plays_height
        from segmenters.formats.drawing import new_axes

        return draw_plays(self, ax or new_axes(height=plays_height(self)))

    def __repr__(self) -> str:
        return f"<Scan {short_name(self.query, 28)!r}: {wording.played(self)}>"

    def _repr_html_(self) -> str:
        rows = [
            [clock(one.start_s), clock(one.end_s), wording.name(one, 80), *wording.evidence(one)] for one in self.plays
        ]
        caption = f"{short_name(self.query, 80)}: {wording.played(self)}"
        return html_table(caption, ["start", "end", "track", *wording.EVIDENCE], rows)
