"""A section of a track, the functions that one can have, and the words that are sung in it."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from descriptors.words import Words

SILENCE, SPEECH = "silence", "speech"
NOT_MUSIC = (SILENCE, SPEECH)
"""Such a section has this word as its label and as its function."""
FUNCTIONS = ("intro", "verse", "chorus", "bridge", "instrumental", "outro", *NOT_MUSIC)

Span = tuple[float, float]


@dataclass(frozen=True)
class Section:
    """A span of a track. Sections with one ``label`` are repeats; ``function`` is an estimate."""

    start_s: float
    end_s: float
    label: str
    function: str | None = None
    bars: int | None = None  # how many it lasts, if it has a beat

    @property
    def name(self) -> str:
        """Such as "B chorus"."""
        return self.label if self.function in (None, self.label) else f"{self.label} {self.function}"


_PICKUP_S = 1.0  # a line often starts just before its section does
_LONGEST_LINE_S = 5.0  # LRC gives no ends, so its lines last until the next, even across a solo


def words_by_section(words: Words, starts_s: Sequence[float]) -> list[str]:
    """The text of each section. A line belongs where its middle lies, and one without a time nowhere."""
    lines: list[list[str]] = [[] for _ in starts_s]
    for line in words.lines:
        if line.start_s is not None:
            middle_s = line.start_s + _PICKUP_S if line.end_s is None else (line.start_s + line.end_s) / 2
            if not words.is_transcribed:
                middle_s = min(middle_s, line.start_s + _LONGEST_LINE_S / 2)
            lines[max(bisect_right(starts_s, middle_s) - 1, 0)].append(line.text)
    return ["\n".join(texts) for texts in lines]
