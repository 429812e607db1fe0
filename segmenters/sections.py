"""The parts of a structure: sections with their functions and words, and the timeline of beats and chords."""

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


@dataclass(frozen=True)
class Chord:
    """``label`` is in Harte's syntax: ``A:min``, ``Bb:maj``, or ``N`` for no chord."""

    start_s: float
    end_s: float
    label: str


@dataclass(frozen=True, kw_only=True)
class Timeline:
    """Each field is None where the recording has no such thing, and for a track that was stored without it."""

    tempo_bpm: float | None = None
    beats_per_bar: int | None = None
    beats_s: tuple[float, ...] | None = None
    downbeats_s: tuple[float, ...] | None = None
    key: str | None = None  # as mir_eval spells it: "F# minor"
    chords: tuple[Chord, ...] | None = None  # from 0 to the end, without gaps
    preview_s: Span | None = None  # about 30 s that a listener would know the song by

    def bars(self, section: Section) -> int | None:
        """How many downbeats fall in a section. One that is a beat early counts, as the section may start late."""
        if not (self.beats_s and self.downbeats_s and self.tempo_bpm) or section.label in NOT_MUSIC:
            return None
        first, end = (
            bisect_right(self.downbeats_s, at_s - 60 / self.tempo_bpm) for at_s in (section.start_s, section.end_s)
        )
        beats = bisect_right(self.beats_s, section.end_s) - bisect_right(self.beats_s, section.start_s)
        has_pulse = beats * 60 / self.tempo_bpm > (section.end_s - section.start_s) / 2
        return end - first if has_pulse and end > first else None

    @property
    def places_in_bar(self) -> list[tuple[float, int]]:
        """Each beat's time and its place from 1. The beats before the first downbeat count back from it."""
        if not (self.beats_s and self.downbeats_s and self.beats_per_bar):
            return []
        ones, place, places = set(self.downbeats_s), -self.beats_s.index(self.downbeats_s[0]), []
        for beat_s in self.beats_s:
            place = 0 if beat_s in ones else place
            places.append((beat_s, 1 + (place % self.beats_per_bar if place < 0 else place)))
            place += 1
        return places

    @property
    def summary(self) -> str:
        """Such as "120 BPM in 4, F# minor"."""
        pulse = self.tempo_bpm and f"{self.tempo_bpm:.0f} BPM in {self.beats_per_bar}"
        return ", ".join(filter(None, (pulse or None, self.key)))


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
