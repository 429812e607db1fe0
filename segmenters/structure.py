"""What a segmentation is."""

from bisect import bisect_right
from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from descriptors.words import Words
from segmenters import display
from segmenters.sections import FUNCTIONS, NOT_MUSIC, SILENCE, Section, Span, words_by_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from descriptors.frames import Array

__all__ = ["FUNCTIONS", "NOT_MUSIC", "SILENCE", "Chord", "Merge", "Section", "Span", "Structure", "Timeline", "letter"]


@dataclass(frozen=True)
class Merge:
    """A node of a dendrogram: the groups on either side of ``split_s`` join."""

    start_s: float
    split_s: float
    end_s: float
    strength: float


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
        if not self.downbeats_s or not self.tempo_bpm or section.label in NOT_MUSIC:
            return None
        first, end = (
            bisect_right(self.downbeats_s, at_s - 60 / self.tempo_bpm) for at_s in (section.start_s, section.end_s)
        )
        return end - first or None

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


@dataclass(frozen=True, repr=False)
class Structure(Timeline):
    """``sections`` and each of ``levels`` (coarse to fine) run from 0 to ``duration_s`` without gaps."""

    path: str | None
    duration_s: float
    segmenter: str
    sections: tuple[Section, ...]
    levels: tuple[tuple[Section, ...], ...]
    thumbnails: tuple[Span, Span]
    dendrogram: tuple[Merge, ...] = ()  # in the order of merging; from ``timespan`` and ``metrical``
    track_id: str | None = None
    words: Words | None = None  # of an indexed track that has some
    thumbnail_sections: tuple[Section, ...] = ()  # filled in: the section in which each thumbnail starts

    def __post_init__(self) -> None:
        starts_s = [section.start_s for section in self.sections]
        own = tuple(self.sections[bisect_right(starts_s, start_s) - 1] for start_s, _ in self.thumbnails)
        object.__setattr__(self, "thumbnail_sections", own)

    def with_timeline(self, timeline: Timeline | None) -> "Structure":
        """With its fields, and with each section's bars counted."""
        if timeline is None:
            return self
        flat, *levels = (
            tuple(replace(section, bars=timeline.bars(section)) for section in level)
            for level in (self.sections, *self.levels)
        )
        return replace(self, sections=flat, levels=tuple(levels), **vars(timeline))

    @property
    def timeline(self) -> Timeline:
        return Timeline(**{field.name: getattr(self, field.name) for field in fields(Timeline)})

    def to_dict(self) -> dict[str, Any]:
        """It has ``words`` only if the track does, and then each section has its own too."""
        values = asdict(self)
        if not self.words:
            del values["words"]
        for section, text in zip(values["sections"], self.section_words, strict=False):
            section["words"] = text
        return values | {name: values.pop(name) for name in vars(self.timeline)}  # the long lists go last

    @property
    def section_words(self) -> list[str]:
        """The text of each section; no texts if the track has no words with times."""
        texts = words_by_section(self.words, [section.start_s for section in self.sections]) if self.words else []
        return texts if any(texts) else []

    @property
    def intervals(self) -> "Array":
        """``(sections, 2)`` starts and ends in seconds, as mir_eval takes them."""
        import numpy as np

        return np.array([(section.start_s, section.end_s) for section in self.sections], float)

    @property
    def labels(self) -> list[str]:
        """One for each of :attr:`intervals`."""
        return [section.label for section in self.sections]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the sections, bars, chords, thumbnails and preview on ``ax``, or else on new axes."""
        from descriptors.plots import new_axes
        from segmenters.drawing import draw_sections

        return draw_sections(ax or new_axes(height=2.4), self)

    def __repr__(self) -> str:
        name, length = display.short_name(self.path), display.clock(self.duration_s)
        return f"<Structure {name!r}, {length}, {len(self.sections)} sections>"

    @property
    def section_table(self) -> tuple[list[str], list[list[object]]]:
        """Headers and rows, for people to read."""
        headers, clock = ["start", "end", "label", "function", *(["bars"] if self.downbeats_s else [])], display.clock
        rows: list[list[object]] = [
            [clock(section.start_s, 1), clock(section.end_s, 1), section.label, section.function, section.bars]
            for section in self.sections
        ]
        return headers, [row[: len(headers)] for row in rows]

    def _repr_html_(self) -> str:
        caption = f"{display.short_name(self.path)}: {len(self.sections)} sections by {self.segmenter}"
        return display.html_table("; ".join(filter(None, (caption, self.summary))), *self.section_table)


def letter(index: int) -> str:
    """A, B, ..., Z, AA, AB, ..."""
    return (letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
