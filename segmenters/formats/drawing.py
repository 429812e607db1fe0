"""Sections on Matplotlib axes."""

from matplotlib import colormaps
from matplotlib.axes import Axes

from segmenters.formats.display import short_name
from segmenters.structure import SILENCE, Section, Structure

_COLOURS = [colormaps["tab20"](index) for index in (*range(1, 20, 2), *range(0, 20, 2)) if index not in (14, 15)]


def new_axes(*, height: float, width: float = 8.5) -> Axes:
    """Through pyplot, so that a notebook shows them."""
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def literal(text: str) -> str:
    """As Matplotlib shows it letter for letter: dollar signs would start a formula."""
    return text.replace("$", r"\$")


def draw_lane(axes: Axes, row: int, sections: tuple[Section, ...], *, with_functions: bool = False) -> None:
    order = list(dict.fromkeys(section.label for section in sections if section.label != SILENCE))
    spans = [(section.start_s, section.end_s - section.start_s) for section in sections]
    colours = ["0.9" if one.label == SILENCE else _COLOURS[order.index(one.label) % len(_COLOURS)] for one in sections]
    axes.broken_barh(spans, (row - 0.45, 0.9), facecolors=colours, edgecolor="white", linewidth=0.8)
    for section, (start_s, length_s) in zip(sections, spans, strict=True):
        letters = 130 * length_s / sections[-1].end_s  # about how many fit
        if section.label != SILENCE and letters > 1.5 * len(section.label):
            text = section.label + (f"\n{(section.function or '')[: int(letters)]}" if with_functions else "")
            axes.text(start_s + length_s / 2, row, text, ha="center", va="center", fontsize=7)


def draw_sections(structure: Structure, axes: Axes) -> Axes:
    draw_lane(axes, 0, structure.sections, with_functions=True)
    thumbnails = [(start_s, end_s - start_s) for start_s, end_s in structure.thumbnails]
    axes.broken_barh(thumbnails, (0.6, 0.2), color="0.3", ec="w")
    axes.set(yticks=[0, 0.7], yticklabels=["sections", "thumbnails"], ylim=(0.95, -0.5))
    axes.set(xlim=(0, structure.duration_s), xlabel="seconds")
    axes.set_title(f"{literal(short_name(structure.path, 70))} ({structure.segmenter})")
    return axes
