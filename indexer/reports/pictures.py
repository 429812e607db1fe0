"""The pictures behind ``--plot``."""

import warnings
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from indexer.reports.output import Output
from indexer.results import Comparison, Scan
from indexer.results.charts import plays_height
from segmenters.drawing import draw_lane
from segmenters.structure import AFFINITY, Structure


def _save(figure: Figure, path: Path, output: Output) -> None:
    with output.write(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(file, dpi=110, format=path.suffix.lower()[1:] or "png")


def draw_structure(structure: Structure, path: Path, output: Output) -> None:
    """Sections and levels above the method's working. The matrices that it fused stand side by side at the bottom."""
    traces = [trace for trace in structure.working.values() if trace.column_times_s is None or trace.name == AFFINITY]
    unfused = [trace for trace in structure.working.values() if trace not in traces]
    heights = [1.5, 0.24 * len(structure.levels) + 0.1, *([2.2] if structure.dendrogram else [])]
    heights += [7.4 if trace.name == AFFINITY else 1.4 for trace in traces]
    figure = Figure((8.5, sum(heights) + 1 + 2.4 * bool(unfused)), layout="constrained")
    parts: Any = figure.subfigures(2, height_ratios=[sum(heights), 2.3]) if unfused else (figure, figure)
    upper, lower = parts
    top, levels, *panels = upper.subplots(len(heights), sharex=True, height_ratios=heights)
    for row, level in enumerate(structure.levels):
        draw_lane(levels, row, level)
    count = len(structure.levels)
    levels.set(yticks=range(count), yticklabels=[f"level {row + 1}" for row in range(count)], ylim=(count - 0.5, -0.5))
    if structure.dendrogram:
        structure.plot_dendrogram(panels.pop(0))
    for axes, trace in zip(panels, traces, strict=True):
        trace.plot(axes)
        for section in structure.sections[1:]:
            axes.axvline(section.start_s, color="tab:red", linewidth=0.7, linestyle=":")
    structure.plot(top)
    for axes in upper.axes[:-1]:
        axes.set_xlabel("")
    upper.axes[-1].set_xlabel("seconds")
    for axes, trace in zip(lower.subplots(1, len(unfused), sharey=True) if unfused else (), unfused, strict=True):
        trace.plot(axes).set(xlabel="", ylabel="")
    _save(figure, path, output)


def draw_alignment(comparison: Comparison, path: Path, output: Output) -> None:
    figure = Figure((8, 7.5), layout="constrained")
    comparison.plot(figure.subplots())
    _save(figure, path, output)


def draw_scan(scan: Scan, path: Path, output: Output) -> None:
    figure = Figure((10, plays_height(scan.plays)), layout="constrained")
    scan.plot(figure.subplots())
    _save(figure, path, output)
