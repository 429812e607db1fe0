"""What a segmentation is."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from descriptors.words import Words
from segmenters import display
from segmenters.sections import FUNCTIONS, SILENCE, Section, Span, words_by_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from descriptors.frames import Array

__all__ = ["FUNCTIONS", "SILENCE", "Merge", "Section", "Span", "Structure", "letter"]


@dataclass(frozen=True)
class Merge:
    """A node of a dendrogram: the groups on either side of ``split_s`` join."""

    start_s: float
    split_s: float
    end_s: float
    strength: float


@dataclass(frozen=True, repr=False)
class Structure:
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

    def to_dict(self) -> dict[str, Any]:
        """It has ``words`` only if the track does, and then each section has its own too."""
        fields = asdict(self)
        if not self.words:
            del fields["words"]
        for section, text in zip(fields["sections"], self.section_words, strict=False):
            section["words"] = text
        return fields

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
        """Draw the sections and thumbnails on ``ax``, or else on new axes."""
        from segmenters.drawing import draw_sections, new_axes

        title = f"{display.short_name(self.path, 70)} ({self.segmenter})"
        return draw_sections(ax or new_axes(height=1.6), self.sections, self.thumbnails, title)

    def __repr__(self) -> str:
        name, length = display.short_name(self.path), display.clock(self.duration_s)
        return f"<Structure {name!r}, {length}, {len(self.sections)} sections>"

    def _repr_html_(self) -> str:
        rows = [
            [display.clock(section.start_s, 1), display.clock(section.end_s, 1), section.label, section.function]
            for section in self.sections
        ]
        caption = f"{display.short_name(self.path)}: {len(self.sections)} sections by {self.segmenter}"
        return display.html_table(caption, ["start", "end", "label", "function"], rows)


def letter(index: int) -> str:
    """A, B, ..., Z, AA, AB, ..."""
    return (letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
