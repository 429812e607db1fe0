"""The pictures behind ``--plot``."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from descriptors.features import Features
from descriptors.frames import Array
from descriptors.inputs.errors import CoverdexError, UsageError
from indexer.results import Comparison
from segmenters.methods.snf.fusion import fused_affinity
from segmenters.proposal import bounded_rate_hz
from segmenters.structure import SILENCE, Merge, Section, Structure

_COLOURS = [colormaps["tab20"](index) for index in (*range(1, 20, 2), *range(0, 20, 2)) if index not in (14, 15)]


def _name(path: str | None) -> str:
    """A file's name as Matplotlib shows it literally: dollar signs would start a formula."""
    name = "".join(letter if letter.isprintable() else "?" for letter in Path(path or "array").name)
    return (name if len(name) <= 70 else name[:67] + "...").replace("$", r"\$")


def _save(figure: Figure, path: Path) -> None:
    if path.suffix.lower()[1:] not in ("", *figure.canvas.get_supported_filetypes()):
        raise UsageError(f"{path}: cannot draw that kind of file; use .png, .svg or .pdf")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
            figure.savefig(path, dpi=110, format=path.suffix.lower()[1:] or "png")
    except OSError as error:
        raise CoverdexError(f"{path}: cannot write ({error.strerror})") from error


def _lane(axes: Axes, row: int, sections: tuple[Section, ...], *, with_functions: bool = False) -> None:
    order = list(dict.fromkeys(section.label for section in sections if section.label != SILENCE))
    spans = [(section.start_s, section.end_s - section.start_s) for section in sections]
    colours = ["0.9" if one.label == SILENCE else _COLOURS[order.index(one.label) % len(_COLOURS)] for one in sections]
    axes.broken_barh(spans, (row - 0.45, 0.9), facecolors=colours, edgecolor="white", linewidth=0.8)
    for section, (start_s, length_s) in zip(sections, spans, strict=True):
        letters = 130 * length_s / sections[-1].end_s  # about how many fit
        if section.label != SILENCE and letters > 1.5 * len(section.label):
            text = section.label + (f"\n{(section.function or '')[: int(letters)]}" if with_functions else "")
            axes.text(start_s + length_s / 2, row, text, ha="center", va="center", fontsize=7)


def _dendrogram(axes: Axes, merges: tuple[Merge, ...]) -> None:
    tops: dict[tuple[float, float], tuple[float, int]] = {}
    for merge in merges:
        halves = (merge.start_s, merge.split_s), (merge.split_s, merge.end_s)
        (left_s, left), (right_s, right) = (tops.get(half, (sum(half) / 2, 0)) for half in halves)
        height = max(left, right) + 1
        axes.plot([left_s, left_s, right_s, right_s], [left, height, height, right], color="0.25", linewidth=0.6)
        tops[merge.start_s, merge.end_s] = (left_s + right_s) / 2, height
    axes.set(yticks=[], ylabel="dendrogram")


def draw_structure(structure: Structure, features: Features, path: Path) -> None:
    """Sections and thumbnails, the levels, perhaps the dendrogram, and the fused self-similarity."""
    heights = [0.75, 0.24 * len(structure.levels) + 0.1, *([1.8] if structure.dendrogram else []), 7.4]
    figure = Figure((8.5, sum(heights) + 1), layout="constrained")
    top, levels, *tree, square = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    _lane(top, 0, structure.sections, with_functions=True)
    top.broken_barh(
        [(start_s, end_s - start_s) for start_s, end_s in structure.thumbnails], (0.6, 0.2), color="0.3", ec="w"
    )
    top.set(yticks=[0, 0.7], yticklabels=["sections", "thumbnails"], ylim=(0.95, -0.5))
    top.set_title(f"{_name(structure.path)} ({structure.segmenter})")
    for row, level in enumerate(structure.levels):
        _lane(levels, row, level)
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
    _save(figure, path)


def draw_alignment(comparison: Comparison, query: Array, track: Array, path: Path) -> None:
    """The two recordings' cross-similarity in the key and tempo found, and the best path through it."""
    from indexer.matching.alignment import Pair, Side, Variant

    pair = Pair(Side(query), Side(track), 2.5)
    similarity = pair.similarity(Variant((comparison.transposition_semitones or 0) % 12, comparison.tempo_ratio or 1))
    rows, columns = np.arange(len(similarity))[:, None], np.arange(similarity.shape[1])
    sheared = (columns + rows) % similarity.shape[1]  # diagonals become columns, to be smoothed along
    smooth = np.empty_like(similarity)
    smooth[rows, sheared] = uniform_filter1d(similarity[rows, sheared], 9, axis=0)
    figure = Figure((8, 7.5), layout="constrained")
    axes = figure.subplots()
    low, high = np.quantile(smooth, [0.4, 0.999])
    extent = (0, pair.track.duration_s, 0, pair.query.duration_s)
    inner = slice(pair.depth // 2, -(pair.depth // 2))
    axes.imshow(smooth[inner, inner], cmap="Greys", vmin=low, vmax=high, origin="lower", extent=extent, aspect="auto")
    query_s, track_s = np.array(comparison.alignment_s).T
    axes.plot(track_s, query_s, color="tab:orange", linewidth=4, alpha=0.55, label="best alignment")
    axes.legend(loc="upper left")
    verdict = "same recording" if comparison.same_recording else "cover" if comparison.is_match else "no match"
    axes.set(
        title=f"{verdict}: probability {comparison.probability:.2f}, "
        f"key {comparison.transposition_semitones:+d}, tempo x{comparison.tempo_ratio:.2f}",
        xlabel=f"{_name(comparison.path)} (seconds)",
        ylabel=f"{_name(comparison.query)} (seconds)",
    )
    _save(figure, path)
