"""A track's words, whether a person wrote them down or a model transcribed them."""

from dataclasses import dataclass

SOURCES = METADATA, FILE, TAGS, SCORE, TRANSCRIPT = "metadata", "file", "tags", "score", "transcript"
"""Where words come from, the most trusted first. ``file`` is an ``.lrc`` or ``.txt`` beside the audio."""


@dataclass(frozen=True)
class Line:
    """Times count from the track's start, and are None where the source gives none."""

    text: str
    start_s: float | None = None
    end_s: float | None = None


@dataclass(frozen=True)
class Words:
    """A transcript without lines records that the track was transcribed and no voice was found."""

    lines: tuple[Line, ...]
    source: str
    model: str | None = None  # that made a transcript
    language: str | None = None

    @property
    def text(self) -> str:
        return "\n".join(line.text for line in self.lines)

    @property
    def is_transcribed(self) -> bool:
        return self.source == TRANSCRIPT
