"""Tracing one recording through another, moment by moment: across cuts, at another speed, on a tape that drifts.

Alignment follows chords and tune, which two performances share. This follows what is left once each second or two has
lost its average: a singer's timing and ornaments, and the pitch model's own slips. Only a copy shares those.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from descriptors.frames import Array, moving_mean, unit_rows
from indexer.matching.alignment import TOGETHER, Side
from indexer.matching.kernel import follow

_STEP_S, _WIDTH_S, _AVERAGE_STEPS, _FAINT = 0.2, 0.4, 9, 0.12
# Chosen on benchmarks/relations.py. Costs are in steps of perfect agreement.
_AGREEING, _DRIFT_COST, _JUMP_COST = 0.42, 0.6, 4.0
_EXACT, _EXACT_IF_SHORT, _SHORT_S = 0.76, 0.81, 10.0
# The pitch model hardly slips on a synthesiser, so two settings of one score differ only in how chords are voiced.
_CLEAR, _CHORD_NOTE, _SAME_VOICING = 0.62, 0.25, 0.925  # chosen on the demo's and the tests' tunes
_SHORTEST_S, _LEAST_S, _KNOT_S = 3.0, 4.0, 20.0
_SAME_OFFSET_S, _STILL_S = 0.7, 0.15
_AS_EXACT = 0.04  # a loop that a producer pasted fits in several places, give or take this much
_REACH_S, _ALIKE = 20.0, 0.2  # how far a piece may grow, through frames within this squared distance
_MOST_CELLS, _REGION_S, _MARGIN_S = 40e6, 300, 30


@dataclass(frozen=True, eq=False)
class Piece:
    path_s: Array  # (steps, 2): seconds of the query and of the track
    exactness: float  # the correlation of their detail along it

    @property
    def length_s(self) -> float:
        return float(np.ptp(self.path_s[:, 0]))

    @property
    def is_exact(self) -> bool:
        """A few seconds of a faithful cover can come nearer to the original than a minute does."""
        return self.exactness >= _EXACT + (_EXACT_IF_SHORT - _EXACT) * min(_SHORT_S / self.length_s, 1.5)


def _detail(side: Side, times_s: Array, semitones: int = 0, tempo: float = 1.0) -> Array:
    frames = np.roll(side.shapes(times_s, _WIDTH_S * tempo) * np.sqrt(TOGETHER), semitones, axis=2).reshape(-1, 36)
    return frames - moving_mean(frames, _AVERAGE_STEPS)


def _runs(query: Side, track: Side, semitones: int, tempo: float, region_s: Array) -> Iterator[Array]:
    """Paths that together explain most of the query's part of a region. The track is read at half steps."""
    query_s = np.arange(region_s[0, 0], region_s[1, 0], _STEP_S)
    track_s = np.arange(region_s[0, 1], region_s[1, 1], _STEP_S * tempo)[:, None] + [0, _STEP_S * tempo / 2]
    own = unit_rows(_detail(query, query_s), floor=_FAINT)
    other = unit_rows(np.stack([_detail(track, half, semitones, tempo) for half in track_s.T], axis=1), floor=_FAINT)
    columns = follow(own @ other.reshape(-1, 36).T, _AGREEING, _DRIFT_COST, _JUMP_COST)
    is_step = (np.abs(np.diff(columns) - 2) <= 1) & (columns[:-1] >= 0)
    for rows in np.split(np.arange(len(columns)), np.flatnonzero(~is_step) + 1):
        if len(rows) * _STEP_S >= _SHORTEST_S:
            yield np.column_stack([query_s[rows], track_s.ravel()[columns[rows]]])


def _settled(query: Side, track: Side, semitones: int, tempo: float, path_s: Array) -> Piece:
    """The path as a few straight lines, placed between the frames by Gauss-Newton steps."""
    times_s = path_s[:, 0].copy()
    knots_s = np.linspace(times_s[0], times_s[-1], int(np.ptp(times_s) / _KNOT_S) + 2)
    basis = np.maximum(1 - np.abs(times_s[:, None] - knots_s) / (knots_s[1] - knots_s[0]), 0)
    own, places_s = _detail(query, times_s), basis @ np.linalg.lstsq(basis, path_s[:, 1], rcond=None)[0]
    for _ in range(2):
        before, after = (_detail(track, places_s + way * _STEP_S / 2, semitones, tempo) for way in (-1, 1))
        slopes = (after - before) / _STEP_S
        normal = basis.T @ (basis * np.square(slopes).sum(axis=1)[:, None]) + np.eye(len(knots_s))
        places_s += basis @ np.linalg.solve(normal, basis.T @ (slopes * (own - (before + after) / 2)).sum(axis=1))
    other = _detail(track, places_s, semitones, tempo)
    exactness = np.vdot(own, other) / max(float(np.linalg.norm(own) * np.linalg.norm(other)), _FAINT**2 * len(own))
    return Piece(np.column_stack([times_s, places_s.clip(0, track.duration_s)]), float(exactness))


def _regions(query: Side, track: Side, paths_s: Sequence[Array]) -> Iterator[Array]:
    """First and last seconds of both sides: all of them, or for two long recordings what lies around their paths."""
    ends_s = np.array([query.duration_s, track.duration_s])
    if 2 * ends_s.prod() / _STEP_S**2 <= _MOST_CELLS:
        yield np.stack([0 * ends_s, ends_s])
        return
    for path_s in paths_s:
        for part_s in np.array_split(path_s, int(np.ptp(path_s[:, 0]) / _REGION_S) + 1):
            yield (part_s[[0, -1]] + [[0, -_MARGIN_S], [_STEP_S, _MARGIN_S]]).clip(0, ends_s)


def trace(query: Side, track: Side, semitones: int, tempo: float, paths_s: Sequence[Array] = ()) -> list[Piece]:
    """Where the query follows the track closely, in its own order. ``tempo`` may be a few per cent off."""
    runs = [run for one in _regions(query, track, paths_s) for run in _runs(query, track, semitones, tempo, one)]
    return [_settled(query, track, semitones, tempo, run) for run in sorted(runs, key=lambda run: run[0, 0])]


def _is_voiced_alike(query: Side, track: Side, semitones: int, pieces: Sequence[Piece]) -> bool:
    path_s = np.concatenate([piece.path_s for piece in pieces])
    own, other = (side.shapes(path_s[:, at].copy(), 3 * _STEP_S)[:, 0] for at, side in enumerate((query, track)))
    other = np.roll(other, semitones, axis=1)
    notes = np.minimum(own, other) > _CHORD_NOTE
    return bool(notes.sum() < 2 or np.corrcoef(own[notes], other[notes])[0, 1] >= _SAME_VOICING)


def copied(
    query: Side, track: Side, semitones: int, pieces: Sequence[Piece], *, is_steady: bool = False
) -> list[Piece]:
    """Those of the traced pieces that are one recording: the exact ones, or all if the sides are known to be steady."""
    exact = [piece for piece in pieces if is_steady or piece.is_exact]
    if sum(piece.length_s for piece in exact) < _LEAST_S or query.is_written != track.is_written:
        return []
    is_clear = min(query.clarity, track.clarity) >= _CLEAR
    if is_clear and not _is_voiced_alike(query, track, semitones, exact):
        return []
    return _grown(query, track, semitones, joined(_continued(query, track, semitones, exact)))


def _line(piece: Piece, ratio: float, times_s: Array) -> Array:
    """The path that goes on from a piece's nearer end through other moments of the query."""
    query_s, track_s = piece.path_s[0 if times_s.mean() < piece.path_s[0, 0] else -1] if len(times_s) else (0, 0)
    return np.column_stack([times_s, track_s + ratio * (times_s - query_s)])


def _continued(query: Side, track: Side, semitones: int, pieces: list[Piece]) -> list[Piece]:
    """Without the jumps to a repeat that going straight on explains as well."""
    ratio, pieces, neighbours = speed(pieces), list(pieces), list(pairwise(range(len(pieces))))
    for leader, follower in (*neighbours, *(pair[::-1] for pair in reversed(neighbours))):
        path_s = _line(pieces[leader], ratio, pieces[follower].path_s[:, 0])
        if np.abs(path_s - pieces[follower].path_s).max() > _SAME_OFFSET_S:
            straight = _settled(query, track, semitones, ratio, path_s)
            pieces[follower] = (
                straight if straight.exactness > pieces[follower].exactness - _AS_EXACT else pieces[follower]
            )
    return pieces


def _grown(query: Side, track: Side, semitones: int, pieces: list[Piece]) -> list[Piece]:
    """Into the held chords, breaks and fades beside them, which have no detail but are plainly alike."""
    ratio, paths_s = speed(pieces), [piece.path_s for piece in pieces]

    def gains(at: int, times_s: Array) -> tuple[Array, Array]:
        """For taking none, one, two and so on of these moments."""
        path_s = _line(pieces[at], ratio, times_s)
        path_s = path_s[(path_s[:, 1] >= 0) & (path_s[:, 1] <= track.duration_s)][: int(_REACH_S / _STEP_S)]
        own, other = (side.shapes(path_s[:, of].copy(), 3 * _STEP_S) for of, side in enumerate((query, track)))
        distances = (np.square(own - np.roll(other, semitones, axis=2)) * TOGETHER).sum(axis=(1, 2))
        return path_s, np.cumsum([0, *(_ALIKE - distances)])

    nothing = np.zeros((0, 2)), np.zeros(1)
    for at in range(len(pieces) + 1):
        start_s = pieces[at - 1].path_s[-1, 0] + _STEP_S if at else 0
        gap_s = np.arange(start_s, pieces[at].path_s[0, 0] - _STEP_S / 2 if pieces[at:] else query.duration_s, _STEP_S)
        after_s, forward = gains(at - 1, gap_s) if at else nothing
        before_s, backward = gains(at, gap_s[::-1]) if pieces[at:] else nothing
        fits = np.add.outer(range(len(forward)), range(len(backward))) <= len(gap_s)
        ahead, back = np.unravel_index(np.where(fits, np.add.outer(forward, backward), -1).argmax(), fits.shape)
        if ahead:
            paths_s[at - 1] = np.concatenate([paths_s[at - 1], after_s[:ahead]])
        if back:
            paths_s[at] = np.concatenate([before_s[:back][::-1], paths_s[at]])
    return [Piece(path_s, piece.exactness) for path_s, piece in zip(paths_s, pieces, strict=True)]


def speed(pieces: Sequence[Piece]) -> float:
    """Seconds of the track for each second of the query; exactly 1 unless the two move apart measurably."""
    query_s, track_s = np.array([piece.path_s[-1] - piece.path_s[0] for piece in pieces]).T
    ratio = float(query_s @ track_s / (query_s @ query_s))
    return 1.0 if abs(ratio - 1) * query_s.max() < _STILL_S else ratio


def joined(pieces: Sequence[Piece]) -> list[Piece]:
    """Pieces at one offset are one: a silence, a dropout or a voice-over between them is no cut."""
    ratio, whole = speed(pieces), [pieces[0]]
    for piece in pieces[1:]:
        query_s, track_s = piece.path_s[0] - whole[-1].path_s[-1]
        if query_s > 0 and abs(track_s - ratio * query_s) < _SAME_OFFSET_S:
            both = whole.pop(), piece
            exactness = np.average([one.exactness for one in both], weights=[one.length_s for one in both])
            piece = Piece(np.concatenate([one.path_s for one in both]), float(exactness))
        whole.append(piece)
    return whole
