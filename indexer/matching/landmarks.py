"""Finding one recording in another by their spectral peaks: every airing, its cuts, and where it is censored.

Landmarks vote for lags, as in Wang (2003). The votes only propose: the evidence is the likelihood ratio of all peaks
at those lags. For a copy at another tempo or pitch, the track's peaks are rescaled first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from descriptors.frames import Array, ranges
from descriptors.peaks import RATE_HZ
from indexer.matching.peak_agreement import Side
from indexer.matching.peak_tracing import Piece, Tracer
from indexer.matching.relations import COPY, EDIT, PASSAGE, SPEED, Shared, covered_s
from indexer.matching.rescaling import UNSCALED, Scale
from indexer.matching.settings import SETTINGS

VOTING_FRAMES = round(10 * RATE_HZ)
_WINDOW_LAGS, _MOST_LAGS, _MOST_HITS = 6, 256, 2_000_000  # these bound the work for loops and long recordings
_RIVAL_FRAMES = round(20 * RATE_HZ)
_MOST_OF, _FOLLOWS_S = 0.6, 2.0


class Votes(NamedTuple):
    """Lags with enough votes in some group of landmarks, such as one window's. The most votes come first."""

    groups: Array
    lags: Array
    counts: Array

    def best(self) -> list[int]:
        """Each group's few best lags. All the first come before any second, so that a loop crowds out nothing."""
        order = np.argsort(self.groups, kind="stable")
        leaders, ranks = np.searchsorted(self.groups[order], self.groups[order]), np.empty(len(order), np.int64)
        ranks[order] = np.arange(len(order)) - leaders
        kept = np.flatnonzero(ranks < _WINDOW_LAGS)
        return distinct(self.lags[kept[np.argsort(ranks[kept], kind="stable")]].tolist())


def distinct(lags: Sequence[int]) -> list[int]:
    """In their order, without any that is within a frame of an earlier one."""
    kept: dict[int, None] = {}
    for lag in lags:
        if len(kept) < _MOST_LAGS and kept.keys().isdisjoint((lag - 1, lag, lag + 1)):
            kept[lag] = None
    return list(kept)


def tally(groups: Array, lags: Array) -> Votes:
    """From one group and lag for each landmark that was found. A lag also has the votes of the next one."""
    cells = np.sort(groups << 32 | lags + (1 << 31))
    enough = SETTINGS.peaks.least_votes - 1
    starts = np.unique(cells[:-enough][cells[enough:] - cells[:-enough] <= 1])
    before, own, after, beyond = np.diff(np.searchsorted(cells, starts + np.arange(-1, 4)[:, None]), axis=0)
    best = np.flatnonzero((after > before) | (before == 0))
    best = best[beyond[best] <= own[best]]
    best = best[np.argsort(-(own + after)[best], kind="stable")]
    cells = (starts + (after > own))[best]
    return Votes(cells >> 32, (cells & 0xFFFFFFFF) - (1 << 31), (own + after)[best])


def _places(wanted: Array, ordered: Array) -> tuple[Array, Array]:
    """Where each of the ``wanted`` keys begins among the ``ordered`` ones, and how often it is there."""
    firsts = np.searchsorted(ordered, wanted)
    return firsts, np.searchsorted(ordered, wanted, "right") - firsts


def _equal_keys(keys: Array, track_keys: Array) -> tuple[Array, Array]:
    """Indexes into two sorted arrays, for each pair of equal keys. The shorter array is sought in the longer."""
    if len(track_keys) < len(keys) and (places := _places(track_keys, keys))[1].sum() <= _MOST_HITS:
        return ranges(*places)[::-1]
    firsts, counts = _places(keys, track_keys)
    if counts.sum() > _MOST_HITS:
        ordered = np.sort(counts)
        counts = np.where(counts < ordered[np.searchsorted(np.cumsum(ordered), _MOST_HITS)], counts, 0)
    return ranges(firsts, counts)


def vote(query: Side, track: Side) -> Votes:
    """Grouped by windows of the query. The commonest landmarks are passed over if there are too many."""
    query, track = (query, track) if query.peaks.is_dense and track.peaks.is_dense else (query.sparse, track.sparse)
    (keys, frames), (track_keys, track_frames) = query.query_landmarks, track.stored_landmarks
    rows, at = _equal_keys(keys, track_keys)
    return tally(frames[rows] // VOTING_FRAMES, track_frames[at] - frames[rows])


def chance_nats(piece: Piece, query_s: float, track_s: float, lags: Array) -> float:
    """What a piece must exceed: the log of the lags and edges that it could have had.

    Songs made of the same samples fit a little at many lags. So it is multiplied if other voted ``lags`` lie near.
    """
    rivals = max(len(distinct(np.unique(lags[np.abs(lags - piece.lag) < _RIVAL_FRAMES]).tolist())), 1)
    choices = (query_s + track_s) * RATE_HZ * max(min(query_s, track_s) / piece.length_s, 1) ** 2
    return math.log(choices) * (1 + math.log(rivals) / 2)


def beyond_chance(pieces: Sequence[Piece], query_s: float, track_s: float, lags: Array) -> list[Piece]:
    """The pieces that chance does not explain, each with only the ``nats`` that it has beyond that."""
    paid = (replace(piece, nats=piece.nats - chance_nats(piece, query_s, track_s, lags)) for piece in pieces)
    return [piece for piece in paid if piece.nats > 0]


def is_long_enough(pieces: Sequence[Piece], shorter_s: float) -> bool:
    return any(piece.length_s >= min(SETTINGS.peaks.shortest_s, _MOST_OF * shorter_s) for piece in pieces)


@dataclass(frozen=True, eq=False)
class PeakMatch:
    pieces: tuple[Piece, ...]  # in the query's order; then any further airings of the query in the track
    shorter_s: float  # of the two recordings, at the query's tempo

    @property
    def log_likelihood_ratio(self) -> float:
        """Of a copy against chance, for this one pair. It allows for every lag, and not for the other tracks."""
        return sum(piece.nats for piece in self.pieces)

    @property
    def coverage(self) -> float:
        """Of the shorter recording."""
        return min(sum(piece.length_s for piece in self.pieces) / self.shorter_s, 1)

    @property
    def main(self) -> Piece:
        return max(self.pieces, key=lambda piece: piece.nats)

    @property
    def covered_s(self) -> Array:
        """Of the query and of the track, both at the query's tempo."""
        paths_s = [piece.path_s() for piece in self.pieces]
        return covered_s(paths_s) / [1, self.main.scale.tempo]

    def _relation(self) -> str:
        if self.main.is_bed:
            return PASSAGE
        if not all(piece.scale.is_near(self.main.scale) for piece in self.pieces):
            return EDIT
        if not self.main.measured_scale.is_near(UNSCALED):
            return SPEED
        is_cut = len(self.pieces) > 1 and not all(piece.is_all_of(self.shorter_s) for piece in self.pieces)
        return EDIT if is_cut or any(piece.differences for piece in self.pieces) else COPY

    def shared(self, relation: str | None = None) -> Shared:
        """The passages of an edit are parted at its cuts, and leave out its differences."""
        relation, main = relation or self._relation(), self.main
        each = (piece.alike_s() if relation == EDIT else [piece.path_s()] for piece in self.pieces)
        differences = sorted({span for piece in self.pieces for span in piece.differences})
        return Shared(
            relation,
            main.measured_scale.tempo,
            tuple(sorted(chain.from_iterable(each), key=lambda path_s: tuple(path_s[0]))),
            main.path_s(),
            is_copied=True,
            differences_s=tuple((first / RATE_HZ, end / RATE_HZ) for first, end in differences),
        )


def _without_echoes(pieces: list[Piece], shorter_s: float) -> list[Piece]:
    """Beside a whole airing, a part of it elsewhere is only the song's own repeat, unless it follows on."""
    if not any(piece.is_all_of(shorter_s) for piece in pieces):
        return pieces
    touching = {
        piece
        for earlier, later in pairwise(pieces)
        if later.first - earlier.end < _FOLLOWS_S * RATE_HZ
        for piece in (earlier, later)
        if piece.is_plain and piece.length_s >= SETTINGS.peaks.shortest_s
    }
    return [piece for piece in pieces if piece.is_all_of(shorter_s) or piece in touching]


def _further_airings(tracer: Tracer, votes: Votes, found: list[Piece], query_s: float) -> list[Piece]:
    """Of the whole query, elsewhere in the track. How a song's own repeat differs from the query makes no edit."""
    taken, further = [piece.lag for piece in found], list[Piece]()
    for lag in distinct(votes.lags[8 * votes.counts >= votes.counts[0]].tolist()):
        if np.abs(np.subtract(taken, lag)).min() > (query_s - 0.5) * RATE_HZ:
            whole = [piece for piece in tracer.pieces([lag]) if piece.is_all_of(query_s) and not piece.is_bed]
            taken, further = taken + [piece.lag for piece in whole], further + whole
    return [replace(piece, differences=(), is_voiced=False) for piece in further]


def match(query: Side, track: Side, scale: Scale = UNSCALED) -> PeakMatch | None:
    """None if their peaks show nothing in common. A shared bed may come with a ratio of 0."""
    track = track.at(scale)
    votes = vote(query, track)
    if not len(votes.lags):
        return None
    tracer, query_s, track_s = Tracer(query, track, scale), query.peaks.duration_s, track.peaks.duration_s
    pieces, shorter_s = beyond_chance(tracer.pieces(votes.best()), query_s, track_s, votes.lags), min(query_s, track_s)
    if not is_long_enough(pieces, shorter_s):
        # Under two voices too few peaks are left to find a bed by, but one lag with many votes still tells of it.
        is_clear = votes.counts[0] >= 2 * SETTINGS.peaks.least_votes and np.ptp(votes.lags) <= 2
        bed = tracer.overlap(int(votes.lags[0])) if is_clear else None
        return PeakMatch((bed,), shorter_s) if bed and bed.is_bed else None
    pieces = _without_echoes([piece for piece in pieces if not piece.is_bed] or pieces, shorter_s)
    if len(pieces) == 1 and pieces[0].is_all_of(query_s):
        pieces += beyond_chance(_further_airings(tracer, votes, pieces, query_s), query_s, track_s, votes.lags)
    return PeakMatch(tuple(pieces), shorter_s)
