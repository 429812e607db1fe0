"""Tracing one recording through another by their spectral peaks, at lags that landmarks have proposed.

A Viterbi path through the query gives each moment to one of the lags or to none, by the likelihood ratios of
:mod:`indexer.matching.peak_agreement`. Each piece of the path then gets exact edges, and is searched for differences.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, takewhile

import numpy as np

from descriptors.frames import Array
from descriptors.peaks import RATE_HZ
from indexer.matching.peak_agreement import Agreement, Side, agreement, levels_apart_db, loud_survival
from indexer.matching.settings import SETTINGS

# In any step of the Viterbi path, one of these shares of the peaks survives. A state says how often each: music under a
# voice shows only in the pauses, music in a mix mostly half, and a plain copy nearly always.
_SHARES = (0.02, 0.3, 0.75)
_STATES = np.array([[0.75, 0.17, 0.08], [0.2, 0.5, 0.3], [0.01, 0.09, 0.9]])
_STEP_FRAMES, _SWITCH_NATS = 8, 12.0  # of the Viterbi path
_SHORTEST_FRAMES, _SAME_LAG_FRAMES = round(1.2 * RATE_HZ), round(0.15 * RATE_HZ)
_LONGEST_DIFFERENCE_FRAMES = round(3 * RATE_HZ)  # a longer one is a dropout or a voice-over
_LONGEST_GAP_FRAMES = round(25 * RATE_HZ)
_MOST_CELLS = 2_000_000  # steps by lags, which bounds the work for long recordings
_NEARLY = 0.8  # of a recording's length, or of another lag's evidence


@dataclass(frozen=True, eq=False)
class Piece:
    """A stretch of the query, in frames, that is the track ``lag`` frames later."""

    first: int
    end: int
    lag: int
    nats: float  # its tempered log likelihood ratio
    share: float  # of the peaks that survive
    has_track: bool = True  # whether the query has all the track's sound here
    has_query: bool = True  # and the reverse. Without either, the two share a bed under different voices
    differences: tuple[tuple[int, int], ...] = ()  # first and end frames that are muted, bleeped or replaced
    drift: int = 0  # how much the lag has grown by the end

    @property
    def query_span_s(self) -> tuple[float, float]:
        return self.first / RATE_HZ, self.end / RATE_HZ

    @property
    def track_span_s(self) -> tuple[float, float]:
        return (self.first + self.lag) / RATE_HZ, (self.end + self.lag + self.drift) / RATE_HZ

    @property
    def length_s(self) -> float:
        return (self.end - self.first) / RATE_HZ

    @property
    def is_plain(self) -> bool:
        return self.share >= SETTINGS.peaks.plain_share

    @property
    def is_bed(self) -> bool:
        return not (self.has_track or self.has_query)

    def moved(self, frames: int) -> "Piece":
        """For a query that starts so many frames earlier."""
        differences = tuple((first + frames, end + frames) for first, end in self.differences)
        return replace(
            self, first=self.first + frames, end=self.end + frames, lag=self.lag - frames, differences=differences
        )

    def is_all_of(self, duration_s: float) -> bool:
        return self.length_s >= _NEARLY * duration_s

    def paths_s(self) -> list[Array]:
        """Seconds of the query and of the track, about one apart: a path for each stretch between its differences."""
        paths_s = []
        for first, end in np.reshape([self.first, *np.ravel(self.differences), self.end], (-1, 2)):
            frames = np.linspace(first, end, int((end - first) / RATE_HZ) + 2)
            lags = self.lag + self.drift * (frames - self.first) / (self.end - self.first)
            paths_s.append(np.column_stack([frames, frames + lags]) / RATE_HZ)
        return paths_s


def _viterbi(gains: Array) -> Array:
    """The best state for each row, where every change costs the same. The path starts and ends in state 0."""
    totals = np.where(np.arange(gains.shape[1]), -np.inf, 0)
    leaders, stays = np.empty(len(gains), np.int64), np.empty(gains.shape, bool)
    for row, gain in enumerate(gains):
        leaders[row] = leader = totals.argmax()
        switched = totals[leader] - _SWITCH_NATS
        stays[row] = totals >= switched
        totals = np.maximum(totals, switched) + gain
    totals[1:] -= _SWITCH_NATS
    states, state = np.empty(len(gains), np.int64), totals.argmax()
    for row in range(len(gains) - 1, -1, -1):
        states[row] = state
        state = state if stays[row, state] else leaders[row]
    return states


def _best_run(gains: Array) -> tuple[int, int, float]:
    """The first and end index of the run with the largest sum, and that sum."""
    totals = np.concatenate([[0], np.cumsum(gains)])
    end = int((totals - np.minimum.accumulate(totals)).argmax())
    first = end - int(totals[end::-1].argmin())
    return first, end, float(totals[end] - totals[first])


class Tracer:
    """The track's peaks are sought among the query's, which must then be at least as dense."""

    def __init__(self, query: Side, track: Side) -> None:
        self._query, self._track = query, track if query.peaks.is_dense else track.sparse

    def _overlap(self, lag: int) -> tuple[int, int]:
        return max(-lag, 0), min(self._query.end_frame, self._track.end_frame - lag)

    def _at(self, lag: int, first: int, end: int) -> Agreement:
        return agreement(self._track, self._query, -lag, first, end)

    def _gains(self, lag: int, first: int, end: int) -> Array:
        """Log likelihood ratios, ``(steps, states)``, from the step that holds frame ``first``."""
        found, top = self._at(lag, first, end), first // _STEP_FRAMES
        steps, count = found.frames // _STEP_FRAMES - top, (end - 1) // _STEP_FRAMES + 1 - top
        each = np.stack([np.bincount(steps, found.log_ratios(share), count) for share in _SHARES], axis=1)
        return np.log(np.exp(each.clip(max=500)) @ _STATES.T)

    def _runs(self, lags: Sequence[int]) -> list[Piece]:
        """The Viterbi path's stretches at one lag each."""
        is_used = np.zeros(self._query.end_frame // _STEP_FRAMES + 1, bool)
        for count, lag in enumerate(lags, 1):
            first, end = self._overlap(lag)
            is_used[first // _STEP_FRAMES : max(end, 0) // _STEP_FRAMES + 2] = True
            if count * is_used.sum() > _MOST_CELLS:
                lags = lags[:count]
                break
        steps, rows = np.flatnonzero(is_used), np.cumsum(is_used) - 1
        gains = np.full((len(steps), 1 + len(lags) * len(_STATES)), -np.inf, np.float32)
        gains[:, 0] = 0
        for number, lag in enumerate(lags):
            first, end = self._overlap(lag)
            if first < end:
                own, top, left = self._gains(lag, first, end), rows[first // _STEP_FRAMES], 1 + number * len(_STATES)
                gains[top : top + len(own), left : left + len(_STATES)] = own
        states = _viterbi(gains)
        numbers = (states - 1) // len(_STATES)
        runs = []
        for start, stop in pairwise(np.flatnonzero(np.diff(numbers, prepend=-2, append=-2)).tolist()):
            if numbers[start] >= 0:
                first, end = int(steps[start]) * _STEP_FRAMES, int(steps[stop - 1] + 1) * _STEP_FRAMES
                nats = float(gains[np.arange(start, stop), states[start:stop]].sum())
                nats -= _SWITCH_NATS * np.count_nonzero(np.diff(states[start:stop]))
                runs.append(Piece(first, end, lags[numbers[start]], nats, 0))
        return runs

    def _straightened(self, runs: list[Piece]) -> list[Piece]:
        """Without the jumps to a repeat that a neighbour's lag explains nearly as well. The longest stretch leads."""

        @cache
        def fits(at: int, lag: int) -> bool:
            first, end = runs[at].first, runs[at].end
            sums = (self._gains(lag + step, first, end).sum(axis=0).max() for step in (0, 1, -1))
            return lag == runs[at].lag or any(nats >= _NEARLY * runs[at].nats - _SWITCH_NATS / 2 for nats in sums)

        def stretch(leader: int) -> list[int]:
            sides = range(leader, -1, -1), range(leader + 1, len(runs))
            return [
                at for side in sides for at in takewhile(lambda at: at not in lags and fits(at, runs[leader].lag), side)
            ]

        lags: dict[int, int] = {}
        for leader in sorted(range(len(runs)), key=lambda leader: -sum(runs[at].nats for at in stretch(leader))):
            lags |= {} if leader in lags else dict.fromkeys(stretch(leader), runs[leader].lag)
        return [replace(run, lag=lags[at]) for at, run in enumerate(runs)]

    def _trimmed(self, run: Piece, earliest: int, latest: int) -> Piece:
        """With edges at single peaks. It reaches either recording's end if little on the way speaks against that."""
        bounds = self._overlap(run.lag)
        earliest, latest = max(earliest, bounds[0]), min(latest, bounds[1])
        share = float(np.clip(self._at(run.lag, run.first, run.end).share - 0.1, 0.1, _SHARES[-1]))

        def reach(first: int, end: int, way: int) -> int:
            """How far it goes from one end of these frames towards the other."""
            found = self._at(run.lag, first, end)
            totals = np.concatenate([[0], np.cumsum(found.log_ratios(share)[::way])])
            inner, outer = (first, end)[::way]
            # Fades and silences lose their peaks, so each second at the edge may cost a little; none further in.
            is_near = outer in bounds and end - first < 5 * RATE_HZ + _SHORTEST_FRAMES
            if is_near and totals[-1] >= totals.max() - _SWITCH_NATS:
                return outer
            best = int(totals.argmax())
            return int(found.frames[::way][best - 1]) + way if best else inner

        inset = min(2 * _STEP_FRAMES, (run.end - run.first) // 3)
        first, end = reach(earliest, run.first + inset, -1), reach(run.end - inset, latest, 1)
        return replace(run, first=max(first, earliest), end=min(end, latest))

    def _differences(
        self, piece: Piece, found: Agreement, apart_db: Array, louder_db: Array
    ) -> Iterator[tuple[int, int]]:
        """Short runs in which the peaks have no partners and the levels disagree, while on both sides all is well.

        ``louder_db`` is each frame's level against the usual, in the recording where that is higher.
        """
        at, is_paired = found.frames - piece.first, found.partners >= 0
        # A partner costs more than its log ratio, since a compressor can change the levels but leaves some peaks.
        lost = -found.log_ratios(min(found.share, 0.95)) - (1 if self._track.peaks.is_dense else 3) * is_paired
        gains = np.bincount(at, lost, len(apart_db)) + np.log(apart_db / np.median(apart_db)).clip(0, 2) - 0.5
        waiting = [(0, len(gains))]
        while waiting:
            start, stop = waiting.pop()
            first, end, nats = _best_run(gains[start:stop])
            if nats >= SETTINGS.peaks.difference_nats:
                first, end = start + first, start + end
                waiting += [(start, first), (end, stop)]
                edges = np.searchsorted(at, [first - RATE_HZ, first, end, end + RATE_HZ])
                before, _, after = (is_paired[one:other] for one, other in pairwise(edges))
                is_framed = all(
                    len(one) > 3 and one.mean() >= _NEARLY * SETTINGS.peaks.plain_share for one in (before, after)
                )
                is_audible = np.median(louder_db[first:end]) > SETTINGS.peaks.quiet_db
                if is_framed and is_audible and end - first <= _LONGEST_DIFFERENCE_FRAMES:
                    yield piece.first + first, piece.first + end

    def _described(self, piece: Piece) -> Piece:
        first, end, lag = piece.first, piece.end, piece.lag
        found = self._at(lag, first, end)
        query_db, track_db = (
            self._query.peaks.levels_db[first:end],
            self._track.peaks.levels_db[first + lag : end + lag],
        )
        apart_db = levels_apart_db(query_db, track_db)
        if found.share >= SETTINGS.peaks.plain_share:
            is_clean = np.median(apart_db) <= SETTINGS.peaks.clean_db
            louder_db = np.max([(one - np.median(one, axis=0)).mean(axis=1) for one in (query_db, track_db)], axis=0)
            differences = self._differences(piece, found, apart_db, louder_db) if is_clean else ()
            return replace(piece, share=found.share, differences=tuple(sorted(differences)))
        query = self._query if self._track.peaks.is_dense else self._query.sparse
        back = agreement(query, self._track, lag, first + lag, end + lag)
        of_track, of_query = loud_survival(found, track_db, first), loud_survival(back, query_db, first + lag)
        has_track, has_query = (
            own - other > SETTINGS.peaks.voice_contrast or (own >= 0 and other - own <= SETTINGS.peaks.voice_contrast)
            for own, other in ((of_track, of_query), (of_query, of_track))
        )
        return replace(piece, share=found.share, has_track=has_track, has_query=has_query)

    def overlap(self, lag: int) -> Piece:
        """All that the two have in common at a lag, however weak the evidence."""
        return self._described(Piece(*self._overlap(lag), lag, 0, 0))

    def share(self, lag: int) -> float:
        return self._at(lag, *self._overlap(lag)).share

    def nats(self, lag: int) -> float:
        """The tempered evidence of the best stretch at a lag: a quick test before :meth:`pieces`."""
        first, end = self._overlap(lag)
        gains = self._gains(lag, first, end).T if first < end else ()
        return SETTINGS.peaks.temper * max((_best_run(state)[2] for state in gains), default=0)

    def pieces(self, lags: Sequence[int]) -> list[Piece]:
        """What these lags explain of the query, in its order. The pieces do not overlap there."""
        runs = [run for run in (self._runs(lags) if len(lags) else ()) if run.end - run.first >= _SHORTEST_FRAMES]
        runs = _merged(self._straightened(runs), 0)
        pieces: list[Piece] = []
        for at, run in enumerate(runs):
            latest = runs[at + 1].first + _STEP_FRAMES // 2 if runs[at + 1 :] else self._query.end_frame
            piece = self._trimmed(run, pieces[-1].end if pieces else 0, latest)
            if piece.end - piece.first >= _SHORTEST_FRAMES:
                pieces.append(self._described(replace(piece, nats=SETTINGS.peaks.temper * piece.nats)))
        return _merged(pieces, _SAME_LAG_FRAMES)


def _merged(pieces: Sequence[Piece], most_drift: int) -> list[Piece]:
    """Neighbours at about one lag are one piece: a dropout or a voice-over between them is no cut."""
    merged = list[Piece]()
    for piece in pieces:
        is_near = merged and piece.first - merged[-1].end <= _LONGEST_GAP_FRAMES
        if is_near and abs(piece.lag - merged[-1].lag - merged[-1].drift) <= most_drift:
            last = merged.pop()
            piece = replace(
                max(last, piece, key=lambda one: one.length_s),
                first=last.first,
                end=piece.end,
                lag=last.lag,
                nats=last.nats + piece.nats,
                differences=last.differences + piece.differences,
                drift=piece.lag + piece.drift - last.lag,
            )
        merged.append(piece)
    return merged
