"""Descriptors on Matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, PowerNorm
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

Array = NDArray[Any]

_MOST_COLUMNS, _MOST_CURVES = 2000, 3
_UPRIGHT: dict[str, Any] = {"origin": "lower", "aspect": "auto"}


def new_axes(*, height: float, width: float = 8.5) -> Axes:
    """Through pyplot, so that a notebook shows them."""
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def _evenly(values: Array, times_s: Array) -> tuple[np.ma.MaskedArray, tuple[float, float]]:
    """Axis 0 on a regular grid, masked where there is no frame; and the span of that grid."""
    step_s = float(np.median(np.diff(times_s))) if len(times_s) > 1 else 1.0
    grid_s = np.linspace(times_s[0], times_s[-1], min(round(np.ptp(times_s) / step_s) + 1, _MOST_COLUMNS))
    nearest = np.searchsorted((times_s[1:] + times_s[:-1]) / 2, grid_s)
    picture = np.ma.array(values[nearest], dtype=np.float32)
    picture[np.abs(times_s[nearest] - grid_s) > 1.5 * step_s] = np.ma.masked
    return picture, (times_s[0] - step_s / 2, times_s[-1] + step_s / 2)


def _ticks(labels: Sequence[str]) -> tuple[list[int], list[str]]:
    places = [at for at, label in enumerate(labels) if label]
    return places, [labels[at] for at in places]


def draw_frames(axes: Axes, values: Array, times_s: Array, name: str, labels: Sequence[str]) -> Axes:
    """A curve for each of a few columns, and a picture of many."""
    axes.set(xlabel="seconds", ylabel=name)
    if not len(values):
        return axes
    columns = values.reshape(len(values), -1)
    if columns.shape[1] > _MOST_CURVES:
        if columns.min() < 0:  # the first MFCC would leave the others black
            columns = (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-9)
        picture, span_s = _evenly(columns, times_s)
        low, high = np.quantile(columns, [0.01, 0.995])
        extent = (*span_s, -0.5, columns.shape[1] - 0.5)
        axes.imshow(picture.T, "magma", Normalize(low, high), extent=extent, interpolation="nearest", **_UPRIGHT)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        if labels:
            axes.set_yticks(*_ticks(labels), fontsize=8)
    else:
        lines = axes.plot(times_s, columns, linewidth=0.9)
        axes.margins(x=0)
        if labels:
            axes.legend(lines, labels, loc="upper right", ncols=len(labels), fontsize=8)
            axes.margins(y=0.2)
    return axes


def draw_similarity(axes: Axes, values: Array, times_s: Array, column_times_s: Array, name: str) -> Axes:
    """Darker is more alike. An affinity spans many powers of ten, so its logarithm is drawn."""
    shades = np.log(values + 1e-6) if values.min() >= 0 else values
    rows, row_span_s = _evenly(shades, times_s)
    picture, column_span_s = _evenly(rows.T, column_times_s)
    low, high = np.quantile(shades, [0.35, 0.998])
    extent = (*column_span_s, *row_span_s)
    axes.imshow(picture.T, "Greys", Normalize(low, high), extent=extent, **_UPRIGHT)
    axes.set(xlabel="seconds", ylabel="seconds", title=name)
    return axes


def draw_table(axes: Axes, values: Array, name: str, sides: Sequence[tuple[str, Sequence[str]]]) -> Axes:
    """``sides`` has a name and labels for the rows and for the columns. A single row of values becomes bars."""
    if values.ndim == 1:
        axes.bar(range(len(values)), values)
    else:
        rows, limit = values.reshape(-1, values.shape[-1]), np.abs(values).max() or 1
        colours = ("RdBu_r", Normalize(-limit, limit)) if values.min() < 0 else ("magma", PowerNorm(0.5, 0, limit))
        image = axes.imshow(rows, *colours, interpolation="nearest", **_UPRIGHT)
        axes.figure.colorbar(image, ax=axes)
    for axis, (side, labels) in zip((axes.xaxis, axes.yaxis), sides[::-1], strict=False):
        axis.set_ticks(*_ticks(labels), fontsize=8)
        axis.set_label_text(side)
    axes.set_title(name)
    return axes
