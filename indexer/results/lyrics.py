"""The lines that a match quotes, and what transcribing reports."""

from dataclasses import dataclass

from indexer.results.base import Result
from indexer.results.upkeep import Failure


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
class TranscriptionReport(Result):
    """Counts of the tracks asked for. Those in which no voice was found are not transcribed again either."""

    model: str
    transcribed: int
    without_voice: int  # of the transcribed ones
    skipped: int  # they had words already
    failures: tuple[Failure, ...]

    @property
    def summary(self) -> str:
        counts = {
            "already had words": self.skipped,
            "failed": len(self.failures),
        }
        voiceless = f" ({self.without_voice} without a voice)" if self.without_voice else ""
        others = (f"{count} {label}" for label, count in counts.items() if count)
        return ", ".join([f"{self.transcribed} transcribed{voiceless}", *others])

    def __repr__(self) -> str:
        return f"<TranscriptionReport: {self.summary}>"
