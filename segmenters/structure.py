"""What a segmentation is."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from descriptors.words import Words
from segmenters import display
from segmenters.sections import FUNCTIONS, NOT_MUSIC, SILENCE, Chord, Section, Span, Timeline, words_by_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from descriptors.frames import Array, Trace

__all__ = ["FUNCTIONS", "NOT_MUSIC", "SILENCE", "Chord", "Merge", "Section", "Span", "Structure", "Timeline", "letter"]
AFFINITY, BOUNDARY_STRENGTH = "affinity", "boundary strength"


@dataclass(frozen=True)
class Merge:
    """A node of a dendrogram: the groups on either side of ``split_s`` join."""

    start_s: float
    split_s: float
    end_s: float
    strength: float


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

    def with_working(self, traces: "Iterable[Trace]") -> "Structure":
        """The working is no field, so that it stays out of JSON, tables and comparisons."""
        structure = replace(self)
        object.__setattr__(structure, "_working", {trace.name: trace for trace in traces})
        return structure

    @property
    def working(self) -> "dict[str, Trace]":
        """The method's own curves and matrices, by name. A stored structure has none."""
        return dict(vars(self).get("_working", {}))

    @property
    def affinity(self) -> "Trace | None":
        return self.working.get(AFFINITY)

    @property
    def boundary_strength(self) -> "Trace | None":
        return self.working.get(BOUNDARY_STRENGTH)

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

        title = f"{display.short_name(self.path, 50)} ({self.segmenter})"
        return draw_sections(ax or new_axes(height=2.4), self.sections, self.thumbnails, self.timeline, title)

    def plot_dendrogram(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the dendrogram on ``ax``, or else on new axes."""
        from descriptors.plots import new_axes
        from segmenters.drawing import draw_dendrogram

        merges = [(merge.start_s, merge.split_s, merge.end_s) for merge in self.dendrogram]
        return draw_dendrogram(ax or new_axes(height=2.4), merges, self.duration_s)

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
