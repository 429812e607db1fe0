"""Finding one recording in another by its notes: across cuts, at another speed, on a tape that drifts.

Two performances share chords and tune. Only a copy shares the *detail* that is left when each frame loses the mean of
the two seconds around it: a singer's timing and ornaments, and the pitch model's own errors. Two pitch models err
differently, so a query that has been heard by both is traced as the one that is nearer to the track heard it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided

from descriptors.frames import Array, moving_mean, unit_rows
from indexer.matching.alignment import Chromagram, compiled

_STEP_S, _WIDTH_S, _MEAN_STEPS, _STRETCH_STEPS = 0.2, 0.4, 9, 21
_FAINT, _DRONE = 0.12, 0.01  # detail below the first is not scaled up, and what varies less than the second is no copy
_CHORD_NOTE = 0.25  # in a frame of unit length
_SHORTEST_RUN_S, _KNOT_S = 3.0, 20.0
_SAME_OFFSET_S, _STILL_S = 0.7, 0.15  # the errors of a traced offset, and of a straightened one
_MOST_CELLS, _REGION_S, _MARGIN_S = 40e6, 300, 30  # bound the memory for two long recordings


@dataclass(frozen=True, eq=False)
class Piece:
    path_s: Array  # (steps, 2): seconds of the query and of the track
    exactness: float  # the correlation of their detail along it

    @property
    def length_s(self) -> float:
        return float(np.ptp(self.path_s[:, 0]))


def _weighted(one: Chromagram, times_s: Array, width_s: float, semitones: int = 0) -> Array:
    return np.roll(one.at(times_s, width_s) * np.sqrt(one.weights), semitones, axis=2).reshape(-1, 36)


def _along(query: Chromagram, track: Chromagram, semitones: int, path_s: Array) -> tuple[Array, Array]:
    return _weighted(query, path_s[:, 0], _WIDTH_S), _weighted(track, path_s[:, 1], _WIDTH_S, semitones)


def slide(query: Chromagram, track: Chromagram) -> float:
    """The best correlation of the shorter with any part of the longer, in the same key and tempo.

    Qmax looks for what stands out, and ten seconds of one chord do not.
    """
    short, long = sorted(
        (_weighted(one, np.arange(0, one.duration_s, _STEP_S), _WIDTH_S) for one in (query, track)), key=len
    )
    short, long = short - short.mean(axis=0), long - long.mean(axis=0)
    size, products = len(short), short @ long.T
    places = as_strided(products, (size, len(long) - size + 1), (sum(products.strides), products.strides[1]))
    means, squares = (moving_mean(one, size)[size // 2 :] for one in (long, np.einsum("ij,ij->i", long, long)))
    variances = (squares - np.einsum("ij,ij->i", means, means))[: places.shape[1]]
    norms = np.sqrt(np.maximum(size * variances, 0) * np.square(short).sum())
    return float((places.sum(axis=0) / np.maximum(norms, _DRONE * size)).max())


def _best_stretch(query: Chromagram, track: Chromagram, semitones: int, path_s: Array) -> float:
    first, second = (one - one.mean(axis=0) for one in _along(query, track, semitones, path_s))
    products = np.stack([first * second, first * first, second * second]).sum(axis=2)
    both, ours, theirs = moving_mean(products, _STRETCH_STEPS, axis=1)
    correlations = both / np.maximum(np.sqrt(np.maximum(ours * theirs, 0)), _DRONE)
    return float(correlations.max())


def is_worth_tracing(query: Chromagram, track: Chromagram, semitones: int, path_s: Array) -> bool:
    """Whether the two correlate very well along some ten seconds of an alignment."""
    return _best_stretch(query, track, semitones, path_s) >= query.settings.traced_correlation


def _detail(one: Chromagram, times_s: Array, semitones: int = 0, tempo: float = 1.0) -> Array:
    frames = _weighted(one, times_s, _WIDTH_S * tempo, semitones)
    return frames - moving_mean(frames, _MEAN_STEPS)


def _runs(query: Chromagram, track: Chromagram, semitones: int, tempo: float, region_s: Array) -> Iterator[Array]:
    """The unbroken parts of the Viterbi path through a region. The track is read at half steps."""
    query_s, tuned = np.arange(region_s[0, 0], region_s[1, 0], _STEP_S), query.settings
    track_s = np.arange(region_s[0, 1], region_s[1, 1], _STEP_S * tempo)[:, None] + [0, _STEP_S * tempo / 2]
    own = unit_rows(_detail(query, query_s), floor=_FAINT)
    other = unit_rows(np.stack([_detail(track, half, semitones, tempo) for half in track_s.T], axis=1), floor=_FAINT)
    costs = tuned.trace_threshold, tuned.drift_cost, tuned.jump_cost
    columns = compiled().viterbi(own @ other.reshape(-1, 36).T, *costs)
    is_step = (np.abs(np.diff(columns) - 2) <= 1) & (columns[:-1] >= 0)
    for rows in np.split(np.arange(len(columns)), np.flatnonzero(~is_step) + 1):
        if len(rows) * _STEP_S >= _SHORTEST_RUN_S:
            yield np.column_stack([query_s[rows], track_s.ravel()[columns[rows]]])


def _straightened(query: Chromagram, track: Chromagram, semitones: int, tempo: float, path_s: Array) -> Piece:
    """The path as a few straight lines, placed between the frames by Gauss-Newton steps."""
    times_s = path_s[:, 0]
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


def _regions(query: Chromagram, track: Chromagram, paths_s: Sequence[Array]) -> Iterator[Array]:
    """First and last seconds of both sides: all of them, or for two long recordings what lies around their paths."""
    ends_s = np.array([query.duration_s, track.duration_s])
    if 2 * ends_s.prod() / _STEP_S**2 <= _MOST_CELLS:
        yield np.stack([0 * ends_s, ends_s])
        return
    for path_s in paths_s:
        for part_s in np.array_split(path_s, int(np.ptp(path_s[:, 0]) / _REGION_S) + 1):
            yield (part_s[[0, -1]] + [[0, -_MARGIN_S], [_STEP_S, _MARGIN_S]]).clip(0, ends_s)


def trace(query: Chromagram, track: Chromagram, semitones: int, tempo: float, paths_s: Sequence[Array]) -> list[Piece]:
    """Where the query follows the track closely, in its own order. ``tempo`` may be a few per cent off."""
    runs = [run for one in _regions(query, track, paths_s) for run in _runs(query, track, semitones, tempo, one)]
    return [_straightened(query, track, semitones, tempo, run) for run in sorted(runs, key=lambda run: run[0, 0])]


def features(pieces: Sequence[Piece]) -> dict[str, float]:
    """Of the piece that is least likely by chance: Fisher's z of its correlation, and the logarithm of its length."""
    scored = [(float(np.arctanh(np.clip(piece.exactness, 0, 0.97))), piece.length_s) for piece in pieces]
    if not scored:
        return {}
    exactness, length_s = max(scored, key=lambda one: one[0] * min(one[1], _KNOT_S) ** 0.5)
    return {"exactness": exactness, "exact_length": float(np.log(length_s))}


def _is_voiced_alike(query: Chromagram, track: Chromagram, semitones: int, pieces: Sequence[Piece]) -> bool:
    path_s = np.concatenate([piece.path_s for piece in pieces])
    own, other = (one.at(path_s[:, at], 3 * _STEP_S)[:, 0] for at, one in enumerate((query, track)))
    other = np.roll(other, semitones, axis=1)
    notes = np.minimum(own, other) > _CHORD_NOTE
    return bool(notes.sum() < 2 or np.corrcoef(own[notes], other[notes])[0, 1] >= query.settings.same_voicing)


def copied(query: Chromagram, track: Chromagram, semitones: int, pieces: Sequence[Piece]) -> list[Piece]:
    """The exact pieces, joined and grown; none unless one is long enough, or is most of a short side."""
    tuned = query.settings
    exact = [piece for piece in pieces if piece.exactness >= tuned.exact_correlation]
    least_s = min(tuned.shortest_copy_s, 0.75 * min(query.duration_s, track.duration_s))
    if not any(piece.length_s >= least_s for piece in exact):
        return []
    is_plain = all(one.is_synthetic or one.tunefulness <= tuned.tuneless[0] for one in (query, track))
    if is_plain and not _is_voiced_alike(query, track, semitones, exact):
        return []
    return _grown(query, track, semitones, _joined(exact))


def speed(pieces: Sequence[Piece]) -> float:
    """Seconds of the track for each second of the query; exactly 1 unless the two move apart measurably."""
    query_s, track_s = np.array([piece.path_s[-1] - piece.path_s[0] for piece in pieces]).T
    ratio = float(query_s @ track_s / (query_s @ query_s))
    return 1.0 if abs(ratio - 1) * query_s.max() < _STILL_S else ratio


def _joined(pieces: Sequence[Piece]) -> list[Piece]:
    """Pieces at one offset are one: a silence, a dropout or a voice-over between them is no cut."""
    ratio, whole = speed(pieces), [pieces[0]]
    for piece in pieces[1:]:
        query_s, track_s = piece.path_s[0] - whole[-1].path_s[-1]
        if query_s > 0 and abs(track_s - ratio * query_s) < _SAME_OFFSET_S:
            piece = Piece(np.concatenate([whole.pop().path_s, piece.path_s]), piece.exactness)
        whole.append(piece)
    return whole


def _grown(query: Chromagram, track: Chromagram, semitones: int, pieces: list[Piece]) -> list[Piece]:
    """Into the held chords, breaks and fades beside them, which have no detail but are plainly alike."""
    ratio, paths_s = speed(pieces), [piece.path_s for piece in pieces]

    def extension(from_s: Array, until_s: float) -> Array:
        times_s = np.arange(from_s[0], until_s, np.copysign(_STEP_S, until_s - from_s[0]))[1 : int(_KNOT_S / _STEP_S)]
        path_s = np.column_stack([times_s, from_s[1] + ratio * (times_s - from_s[0])])
        path_s = path_s[(path_s[:, 1] >= 0) & (path_s[:, 1] <= track.duration_s)]
        distances = np.square(np.subtract(*_along(query, track, semitones, path_s))).sum(axis=1)
        return path_s[: np.cumsum([0, *(query.settings.same_frame_distance - distances)]).argmax()]

    for at, path_s in enumerate(paths_s):
        before_s = extension(path_s[0], min(paths_s[at - 1][-1, 0], path_s[0, 0]) if at else -_STEP_S / 2)
        after_s = extension(
            path_s[-1], max(paths_s[at + 1][0, 0], path_s[-1, 0]) if paths_s[at + 1 :] else query.duration_s
        )
        paths_s[at] = np.concatenate([before_s[::-1], path_s, after_s])
    return [Piece(path_s, piece.exactness) for path_s, piece in zip(paths_s, pieces, strict=True)]
