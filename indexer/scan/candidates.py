"""What may be a play: a track, and the stretch of the recording that matches it."""

from dataclasses import dataclass, replace

import numpy as np

from descriptors.frames import Array
from indexer.matching.landmarks import PeakMatch
from indexer.matching.pairs import Pair
from segmenters.structure import Span

GAP_S = 25.0  # a solo or a voice-over that parts two passages of one play


@dataclass(frozen=True, eq=False)
class Candidate:
    """Its pair's times count from the start of the recording."""

    serial: int
    pair: Pair
    by_peaks: PeakMatch | None = None
    cells: Array | None = None  # the recording's prominent peaks that it explains, if peaks found it

    @property
    def span_s(self) -> Span:
        if self.by_peaks:  # its passages leave out a voice-over
            return self.by_peaks.pieces[0].query_span_s[0], self.by_peaks.pieces[-1].query_span_s[1]
        paths_s = self.pair.shared.passages_s
        return float(min(path_s[0, 0] for path_s in paths_s)), float(max(path_s[-1, 0] for path_s in paths_s))

    @property
    def length_s(self) -> float:
        return self.span_s[1] - self.span_s[0]


def overlap_s(span_s: Span, other_s: Span) -> float:
    """Negative for the gap between two that do not meet."""
    return min(span_s[1], other_s[1]) - max(span_s[0], other_s[0])


def moved(pair: Pair, by_s: float) -> Pair:
    shared, step_s = pair.shared, np.array([by_s, 0])
    paths_s = tuple(path_s + step_s for path_s in shared.passages_s)
    return replace(pair, shared=replace(shared, passages_s=paths_s, path_s=shared.path_s + step_s))


def span_of(path_s: Array, side: int = 0) -> Span:
    return path_s[0, side], path_s[-1, side]


def starts_again(earlier_s: Span, later_s: Span) -> bool:
    """Whether two spans of a track are mostly the same, and so belong to two plays of it."""
    shorter_s = min(end_s - start_s for start_s, end_s in (earlier_s, later_s))
    return 2 * overlap_s(earlier_s, later_s) > shorter_s and later_s[0] < earlier_s[0] + GAP_S
