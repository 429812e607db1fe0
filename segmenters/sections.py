"""A section of a track, and the functions that one can have."""

from dataclasses import dataclass

SILENCE = "silence"
FUNCTIONS = ("intro", "verse", "chorus", "bridge", "instrumental", "outro", SILENCE)

Span = tuple[float, float]


@dataclass(frozen=True)
class Section:
    """A span of a track. Sections with one ``label`` are repeats; ``function`` is an estimate."""

    start_s: float
    end_s: float
    label: str
    function: str | None = None
