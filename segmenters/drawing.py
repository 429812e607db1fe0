"""Sections on Matplotlib axes."""

from collections.abc import Sequence
from functools import reduce

from matplotlib.axes import Axes

from segmenters.sections import SILENCE, Section, Span

COLOURS = ("#77aadd", "#ee8866", "#44bb99", "#eedd88", "#bb99ee", "#ffaabb", "#99ddff", "#bbcc33", "#c9a27c", "#9aa7ad")
"""For A, B, C and so on, as on the page. Most are from Paul Tol's light scheme, which colour-blind eyes tell apart."""
_SILENT = "#e6e6e6"


def colour(label: str) -> str:
    if label == SILENCE:
        return _SILENT
    return COLOURS[(reduce(lambda total, letter: 26 * total + ord(letter) - 64, label.upper(), 0) - 1) % len(COLOURS)]


def new_axes(*, height: float, width: float = 8.5) -> Axes:
    """Through pyplot, so that a notebook shows them."""
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def literal(text: str) -> str:
    """As Matplotlib shows it letter for letter: dollar signs would start a formula."""
    return text.replace("$", r"\$")


def draw_lane(axes: Axes, row: int, sections: tuple[Section, ...], *, with_functions: bool = False) -> None:
    spans = [(section.start_s, section.end_s - section.start_s) for section in sections]
    colours = [colour(section.label) for section in sections]
    axes.broken_barh(spans, (row - 0.45, 0.9), facecolors=colours, edgecolor="white", linewidth=0.8)
    for section, (start_s, length_s) in zip(sections, spans, strict=True):
        letters = 130 * length_s / sections[-1].end_s  # about how many fit
        if section.label != SILENCE and letters > 1.5 * len(section.label):
            fits = with_functions and section.function and len(section.function) <= letters
            text = f"{section.label}\n{section.function}" if fits else section.label
            axes.text(start_s + length_s / 2, row, text, ha="center", va="center", fontsize=7)


def draw_sections(axes: Axes, sections: tuple[Section, ...], spans: Sequence[Span], title: str) -> Axes:
    """With the thumbnails' ``spans`` below them."""
    draw_lane(axes, 0, sections, with_functions=True)
    thumbnails = [(start_s, end_s - start_s) for start_s, end_s in spans]
    axes.broken_barh(thumbnails, (0.6, 0.2), color="0.3", ec="w")
    axes.set(yticks=[0, 0.7], yticklabels=["sections", "thumbnails"], ylim=(0.95, -0.5))
    axes.set(xlim=(0, sections[-1].end_s), xlabel="seconds")
    axes.set_title(literal(title))
    return axes
