"""Arrays that travel with their frame rate or their times, and with the names of their axes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Array = NDArray[Any]

RATE_HZ = 16_000
"""Every recording is analysed as mono audio at this sample rate."""
PITCH_CLASSES = ("C", "C#", "D", "D#", "E", "F", "F#", "G", "G#", "A", "A#", "B")


class Timed:
    """``values`` with a row for each of ``times_s``. ``labels`` name the columns, if they have names."""

    values: Array
    name: str = ""
    labels: Sequence[str] = ()
    times_s: Array

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw it over time, on ``ax`` or else on new axes."""
        from descriptors.plots import draw_frames, new_axes

        return draw_frames(ax or new_axes(height=2.6), self.values, self.times_s, self.name, self.labels)

    def __repr__(self) -> str:
        return f"<{self.name or type(self).__name__} {self.shape}>"


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Timed):
    """A method's curve or matrix, at any times. The columns of a similarity matrix have times too."""

    values: Array
    times_s: Array
    name: str = ""
    labels: Sequence[str] = ()
    column_times_s: Array | None = None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        from descriptors.plots import draw_similarity, new_axes

        if self.column_times_s is None:
            return super().plot(ax)
        axes = ax or new_axes(height=5.5, width=5.7)
        return draw_similarity(axes, self.values, self.times_s, self.column_times_s, self.name)


class LabelledArray(np.ndarray):
    """An array without a time axis. What is computed from it, or cut out of it, is a plain array."""

    name = ""
    sides: Sequence[tuple[str, Sequence[str]]] = ()  # the name and labels of the rows, then of the columns

    @classmethod
    def of(cls, values: Array, name: str, *sides: tuple[str, Sequence[str]]) -> "LabelledArray":
        array = values.view(cls)
        array.name, array.sides = name, sides
        return array

    @property
    def values(self) -> Array:
        return np.asarray(self)

    def __getitem__(self, key: Any) -> Any:
        return self.values[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw it, on ``ax`` or else on new axes."""
        from descriptors.plots import draw_table, new_axes

        axes = ax or new_axes(height=4, width=8.5 if self.ndim > 2 else 4.8)
        return draw_table(axes, self.values, self.name, self.sides)


@dataclass(frozen=True, eq=False, repr=False)
class Frames(Timed):
    """Values with time on axis 0. Frame ``i`` is centred on ``i / rate_hz`` seconds."""

    values: Array
    rate_hz: float
    name: str = ""
    labels: Sequence[str] = ()

    @property
    def times_s(self) -> Array:  # type: ignore[override]
        return np.arange(len(self)) / self.rate_hz

    def named(self, name: str, labels: Sequence[str] = ()) -> "Frames":
        return replace(self, name=name, labels=labels)

    def between(self, start_s: float, end_s: float) -> "Frames":
        """The frames of a span; at least one."""
        first = min(round(start_s * self.rate_hz), len(self) - 1)
        return Frames(self.values[first : max(first + 1, round(end_s * self.rate_hz))], self.rate_hz)

    def at_rate(self, rate_hz: float) -> "Frames":
        """Average (or repeat) the frames onto another centred grid; any ratio works."""
        step = self.rate_hz / rate_hz
        count = int((len(self) - 1) / step + 1e-6) + 1
        edges = (np.arange(count + 1) - 0.5) * step + 0.5
        if step % 2 or count < 3:
            return Frames(span_means(self.values, edges), rate_hz)
        return Frames(_decimated(self.values, int(step), count), rate_hz)


def _decimated(values: Array, step: int, count: int) -> Array:
    """The usual case, an even ``step``, where all spans but the first and last are one weighted sum."""
    half, weights = step // 2, np.array([0.5, *[1] * (step - 1), 0.5], np.float32) / step
    means = np.empty((count, *values.shape[1:]), np.float32)
    spans = sliding_window_view(values[half:].reshape(len(values) - half, -1), step + 1, axis=0)[::step][: count - 2]
    means[1:-1] = (weights @ spans.swapaxes(1, 2)).reshape(means[1:-1].shape)
    means[:1] = span_means(values[: half + 1], np.array([0, half + 0.5]))
    means[-1:] = span_means(values[(count - 1) * step - half :], np.array([0.5, step + 0.5]))
    return means


def span_means(values: Array, edges: Array) -> Array:
    """Mean of ``values`` along axis 0 between consecutive ``edges``.

    Edges count frames and may be fractional: frame ``i`` covers ``[i, i + 1)``. An empty span gives 0.
    """
    edges = np.clip(edges, 0, len(values))
    whole = np.minimum(edges.astype(np.int64), len(values) - 1)
    column = (-1,) + (1,) * (values.ndim - 1)
    sums = np.add.reduceat(values, whole, dtype=np.result_type(values, np.float32))[:-1]
    sums[np.diff(whole) <= 0] = 0
    sums = sums + np.diff((edges - whole).reshape(column) * values[whole], axis=0)
    return (sums / np.maximum(np.diff(edges), 1e-9).reshape(column)).astype(np.float32)


def unit_rows(values: Array, *, floor: float = 1e-9) -> Array:
    """Scale the last axis to unit length. Rows shorter than ``floor`` shrink instead of blowing up."""
    return values / np.maximum(np.linalg.norm(values, axis=-1, keepdims=True), floor)


def centred(values: Array, *, floor: float = 1e-9) -> Array:
    """Unit rows without their means, whose inner products are correlations."""
    return unit_rows(values - values.mean(axis=-1, keepdims=True), floor=floor)


def moving_mean(values: Array, size: int, *, axis: int = 0, ends: Literal["symmetric", "edge"] = "symmetric") -> Array:
    """Centred, as SciPy's ``uniform_filter1d`` is, which takes a query longer to import than to run."""
    padding = [(size // 2, (size - 1) // 2) if at == axis else (0, 0) for at in range(values.ndim)]
    sums, count = np.pad(values, padding, ends).swapaxes(0, axis), values.shape[axis]
    total, done = np.zeros_like(sums[:count]), 0
    for bit in range(size.bit_length()):  # sums of 1, 2, 4... neighbours make up any number
        sums = sums[: -(1 << bit - 1)] + sums[1 << bit - 1 :] if bit else sums
        if size >> bit & 1:
            total += sums[done : done + count]
            done += 1 << bit
    total /= size
    return total.swapaxes(0, axis)


def ranges(firsts: Array, counts: Array) -> tuple[Array, Array]:
    """For ranges of ``counts`` numbers from ``firsts``: the range that each number belongs to, and the number."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (firsts - np.cumsum(counts) + counts)[owners]
