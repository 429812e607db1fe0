"""Sections on Matplotlib axes."""

from collections.abc import Sequence
from functools import reduce

from matplotlib.axes import Axes
from matplotlib.colors import hsv_to_rgb

from segmenters.sections import NOT_MUSIC, SILENCE, Chord, Section, Span, Timeline

COLOURS = ("#77aadd", "#ee8866", "#44bb99", "#eedd88", "#bb99ee", "#ffaabb", "#99ddff", "#bbcc33", "#c9a27c", "#9aa7ad")
"""For A, B, C and so on, as on the page. Most are from Paul Tol's light scheme, which colour-blind eyes tell apart."""
_SILENT = "#e6e6e6"


def colour(label: str) -> str:
    if label in NOT_MUSIC:
        return _SILENT
    return COLOURS[(reduce(lambda total, letter: 26 * total + ord(letter) - 64, label.upper(), 0) - 1) % len(COLOURS)]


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
            details = [
                *section.name.split()[1:],
                *([f"{section.bars} bar{'s' * (section.bars > 1)}"] if section.bars else []),
            ]
            text = "\n".join([section.label, *(line for line in details if with_functions and len(line) <= letters)])
            axes.text(start_s + length_s / 2, row, text, ha="center", va="center", fontsize=7)


def _draw_chords(axes: Axes, row: float, chords: Sequence[Chord]) -> None:
    """Roots a fifth apart have neighbouring hues, and a minor chord is darker."""
    for chord in (chord for chord in chords if chord.label != "N"):
        root, quality = chord.label.split(":")
        fifths = "FCGDAEB".index(root[0]) + 7 * (root.count("#") - root.count("b", 1))
        shade = hsv_to_rgb((fifths % 12 / 12, 0.35, 0.98 if quality == "maj" else 0.8)).tolist()
        axes.broken_barh([(chord.start_s, chord.end_s - chord.start_s)], (row - 0.16, 0.32), color=shade, linewidth=0)
        name = root + "m" * (quality == "min")
        if 140 * (chord.end_s - chord.start_s) / chords[-1].end_s > len(name) + 0.2:
            axes.text((chord.start_s + chord.end_s) / 2, row, name, ha="center", va="center", fontsize=5.5)


def draw_dendrogram(axes: Axes, merges: Sequence[tuple[float, float, float]], duration_s: float) -> Axes:
    """Each merge is a start, a split and an end."""
    tops: dict[tuple[float, float], tuple[float, int]] = {}
    for start_s, split_s, end_s in merges:
        halves = (start_s, split_s), (split_s, end_s)
        (left_s, left), (right_s, right) = (tops.get(half, (sum(half) / 2, 0)) for half in halves)
        height = max(left, right) + 1
        axes.plot([left_s, left_s, right_s, right_s], [left, height, height, right], color="0.25", linewidth=0.6)
        tops[start_s, end_s] = (left_s + right_s) / 2, height
    axes.set(yticks=[], ylabel="dendrogram", xlabel="seconds", xlim=(0, duration_s))
    return axes


def draw_sections(
    axes: Axes, sections: tuple[Section, ...], thumbnails: Sequence[Span], timeline: Timeline, title: str
) -> Axes:
    """With a lane below them for each of bars, chords, thumbnails and preview that there is."""
    draw_lane(axes, 0, sections, with_functions=True)
    lanes = {
        "bars": timeline.downbeats_s,
        "chords": timeline.chords,
        "thumbnails": True,
        "preview": timeline.preview_s,
    }
    rows = {name: 0.68 + 0.38 * at for at, name in enumerate(filter(lanes.get, lanes))}
    if timeline.downbeats_s:
        axes.vlines(timeline.downbeats_s, rows["bars"] - 0.12, rows["bars"] + 0.12, color="0.3", linewidth=0.5)
    if timeline.chords:
        _draw_chords(axes, rows["chords"], timeline.chords)
    for name, spans in (("thumbnails", thumbnails), ("preview", [timeline.preview_s])):
        for start_s, end_s in filter(None, spans):
            axes.broken_barh([(start_s, end_s - start_s)], (rows[name] - 0.1, 0.2), color="0.3", ec="w")
    axes.set(yticks=[0, *rows.values()], yticklabels=["sections", *rows], ylim=(max(rows.values()) + 0.25, -0.5))
    axes.set(xlim=(0, sections[-1].end_s), xlabel="seconds")
    axes.set_title(literal(": ".join(filter(None, (title, timeline.summary)))))
    return axes
