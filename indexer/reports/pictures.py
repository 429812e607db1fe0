"""The pictures behind ``--plot``."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from descriptors.features import Features
from indexer.reports.output import Output
from indexer.results import Comparison, Scan
from indexer.results.charts import draw_plays, plays_height
from segmenters.drawing import draw_lane
from segmenters.methods.snf import fused_affinity
from segmenters.proposal import bounded_rate_hz
from segmenters.structure import Merge, Structure


def _save(figure: Figure, path: Path, output: Output) -> None:
    with output.write(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(file, dpi=110, format=path.suffix.lower()[1:] or "png")


def _dendrogram(axes: Axes, merges: tuple[Merge, ...]) -> None:
    tops: dict[tuple[float, float], tuple[float, int]] = {}
    for merge in merges:
        halves = (merge.start_s, merge.split_s), (merge.split_s, merge.end_s)
        (left_s, left), (right_s, right) = (tops.get(half, (sum(half) / 2, 0)) for half in halves)
        height = max(left, right) + 1
        axes.plot([left_s, left_s, right_s, right_s], [left, height, height, right], color="0.25", linewidth=0.6)
        tops[merge.start_s, merge.end_s] = (left_s + right_s) / 2, height
    axes.set(yticks=[], ylabel="dendrogram")


def draw_structure(structure: Structure, features: Features, path: Path, output: Output) -> None:
    """Sections and thumbnails, the levels, perhaps the dendrogram, and the fused self-similarity."""
    heights = [1.5, 0.24 * len(structure.levels) + 0.1, *([1.8] if structure.dendrogram else []), 7.4]
    figure = Figure((8.5, sum(heights) + 1), layout="constrained")
    top, levels, *tree, square = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    structure.plot(top).set_xlabel("")
    for row, level in enumerate(structure.levels):
        draw_lane(levels, row, level)
    count = len(structure.levels)
    levels.set(yticks=range(count), yticklabels=[f"level {row + 1}" for row in range(count)], ylim=(count - 0.5, -0.5))
    for axes in tree:
        _dendrogram(axes, structure.dendrogram)
    affinity = np.log(fused_affinity(features, bounded_rate_hz(3.0, features.duration_s)).values + 1e-6)
    low, high = np.quantile(affinity, [0.3, 0.995])
    extent = (0, structure.duration_s, structure.duration_s, 0)
    square.imshow(affinity, cmap="Greys", vmin=low, vmax=high, extent=extent, aspect="auto")
    for section in structure.sections[1:]:
        square.axvline(section.start_s, color="tab:orange", linewidth=0.6)
    square.set(xlabel="seconds", ylabel="self-similarity, seconds", xlim=extent[:2])
    _save(figure, path, output)


def draw_alignment(comparison: Comparison, path: Path, output: Output) -> None:
    figure = Figure((8, 7.5), layout="constrained")
    comparison.plot(figure.subplots())
    _save(figure, path, output)


def draw_scan(scan: Scan, path: Path, output: Output) -> None:
    figure = Figure((10, plays_height(scan.plays)), layout="constrained")
    draw_plays(scan.plays, scan.query, scan.duration_s, figure.subplots())
    _save(figure, path, output)
