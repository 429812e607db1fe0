"""The interface every segmenter implements: ``propose(features, options) -> Proposal``."""

from dataclasses import dataclass

from descriptors.frames import Array, Frames, Trace
from segmenters.structure import AFFINITY, BOUNDARY_STRENGTH, Merge

DETAILS = {"coarse": 1.8, "normal": 1.0, "fine": 0.5}
MOST_FRAMES = 1600
"""A method that compares all frames with each other takes coarser frames rather than more than this."""


@dataclass(frozen=True)
class Options:
    detail: str = "normal"
    weights: bytes | None = None  # an ONNX model in place of the shipped one
    beats_s: tuple[float, ...] | None = None  # in place of tracked beats
    keeps_working: bool = False  # whether the structure gets the proposal's working

    @property
    def scale(self) -> float:
        """How many times longer than usual the sections should be."""
        return DETAILS[self.detail]


@dataclass(frozen=True, eq=False)
class Cut:
    """Inner boundaries in order, and perhaps a cluster number for each span: one more than there are boundaries."""

    boundaries_s: Array
    clusters: Array | None = None


@dataclass(frozen=True, eq=False)
class Proposal:
    """What a method found. Whatever it leaves out, :mod:`segmenters.assembly` fills in."""

    flat: Cut
    levels: tuple[Cut, ...] = ()  # the method's own hierarchy, coarse to fine
    finer: Cut | None = None  # a subdivision to go below the derived hierarchy
    dendrogram: tuple[Merge, ...] = ()
    working: tuple[Trace, ...] = ()  # curves and matrices that it had to compute anyway, for people to inspect


def curve(frames: Frames, name: str = BOUNDARY_STRENGTH) -> Trace:
    return Trace(frames.values, frames.times_s, name)


def matrix(values: Array, times_s: Array, name: str = AFFINITY) -> Trace:
    return Trace(values, times_s, name, column_times_s=times_s)


def bounded_rate_hz(rate_hz: float, duration_s: float) -> float:
    return min(rate_hz, MOST_FRAMES / duration_s)
