"""Tracing one recording through another by their spectral peaks, at lags that landmarks have proposed.

A Viterbi path through the query gives each moment to one of the lags or to none, by the likelihood ratios of
:mod:`indexer.matching.peak_agreement`. Each piece of the path then gets exact edges, and is searched for differences.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise, takewhile

import numpy as np

from descriptors.frames import Array
from descriptors.peaks import RATE_HZ
from descriptors.viterbi import best_path
from indexer.matching.peak_agreement import (
    Agreement,
    Side,
    agreement,
    excess_where_lost_db,
    moments_apart_db,
    timbres_apart_db,
)
from indexer.matching.rescaling import UNSCALED, Scale
from indexer.matching.settings import SETTINGS

# In any step of the Viterbi path, one of these shares of the peaks survives. A state says how often each: music under a
# voice shows only in the pauses, music in a mix mostly half, and a plain copy nearly always.
_SHARES = (0.02, 0.3, 0.75)
_STATES = np.array([[0.82, 0.14, 0.04], [0.2, 0.5, 0.3], [0.01, 0.09, 0.9]])
# Under a voice, a peak's log odds gain a constant, more if it is prominent, and more for each dB by which its band is
# clearer than the clearest fifth of some 6 s. Rounded from a logistic regression on benchmarks/landmarks.py's beds.
_CLEAR_LOG_ODDS, _BLOCK_PEAKS = np.array([0.9, 0.7, 0.17]), 400
_STEP_FRAMES, _SWITCH_NATS = 8, 12.0  # of the Viterbi path
_SHORTEST_FRAMES, _SAME_LAG_FRAMES = round(1.2 * RATE_HZ), round(0.15 * RATE_HZ)
_FADE_FRAMES = round(8 * RATE_HZ)  # at either end of a piece, other sound is a crossfade and no difference
_LONGEST_GAP_FRAMES = round(25 * RATE_HZ)
_MOST_VOICE_DB = 1.5  # a frame counts for no more, so that a loud voice does not bridge long pauses
_VOICED_SHARE = 0.4  # a singer fills more of a song, and a guest's verse less
_MOST_CELLS = 2_000_000  # steps by lags, which bounds the work for long recordings
_NEARLY = 0.8  # of a recording's length
_AS_GOOD = 0.5  # of another lag's evidence: a loop's repeat may lie on the frames, and the true lag between two


@dataclass(frozen=True, eq=False)
class Piece:
    """A stretch of the query, in frames, that is the track at a ``scale``, ``lag`` frames later."""

    first: int
    end: int
    lag: int
    nats: float  # its tempered log likelihood ratio
    share: float  # of the peaks that survive
    is_voiced: bool = False  # whether much of it differs as under a loud voice
    is_bed: bool = False  # whether each side has a voice of its own over the same backing
    differences: tuple[tuple[int, int], ...] = ()  # first and end frames in which a side is muted or has other sound
    timbre_db: float | None = None  # the median of ``timbres_apart_db``; None at another pitch
    drift: int = 0  # how much the lag has grown by the end
    bends: tuple[tuple[int, int], ...] = ()  # if it is merged: the middle of each part, from ``first``, and its drift
    scale: Scale = UNSCALED

    @property
    def query_span_s(self) -> tuple[float, float]:
        return self.first / RATE_HZ, self.end / RATE_HZ

    @property
    def track_span_s(self) -> tuple[float, float]:
        start_s, end_s = self.path_s()[[0, -1], 1]
        return start_s, end_s

    @property
    def measured_scale(self) -> Scale:
        """With its drift, if that is more than the error of two lags."""
        growth = self.drift / (self.end - self.first) if abs(self.drift) > 4 else 0
        return self.scale._replace(tempo=self.scale.tempo * (1 + growth))

    @property
    def length_s(self) -> float:
        return (self.end - self.first) / RATE_HZ

    @property
    def is_plain(self) -> bool:
        return self.share >= SETTINGS.peaks.plain_share

    def moved(self, frames: int) -> "Piece":
        """For a query that starts so many frames earlier."""
        differences = tuple((first + frames, end + frames) for first, end in self.differences)
        return replace(
            self, first=self.first + frames, end=self.end + frames, lag=self.lag - frames, differences=differences
        )

    def is_all_of(self, duration_s: float) -> bool:
        return self.length_s >= _NEARLY * duration_s

    def path_s(self, span: Sequence[int] | None = None) -> Array:
        """Seconds of the query and of the track, about one apart: for all of it, or between two frames of the query."""
        first, end = span or (self.first, self.end)
        frames = np.linspace(first, end, int((end - first) / RATE_HZ) + 2)
        lags = self.lag + self.drift * (frames - self.first) / (self.end - self.first)
        return np.column_stack([frames, (frames + lags) * self.scale.tempo]) / RATE_HZ

    def alike_s(self) -> list[Array]:
        """A path for each stretch between its differences; or for all of it, if they leave only moments."""
        spans = np.reshape([self.first, *np.ravel(self.differences), self.end], (-1, 2))
        spans = spans[spans[:, 1] - spans[:, 0] >= _SHORTEST_FRAMES]
        is_enough = np.diff(spans).sum() >= min(SETTINGS.peaks.shortest_s, self.length_s / 2) * RATE_HZ
        return [self.path_s(span) for span in spans.tolist()] if is_enough else [self.path_s()]


def _best_states(gains: Array) -> Array:
    """The best state for each row, on a path that starts and ends in state 0."""
    ends = np.where(np.arange(gains.shape[1]), -np.inf, 0)
    return best_path(np.vstack([ends, gains, ends]), change_cost=_SWITCH_NATS)[1:-1]


def _best_run(gains: Array) -> tuple[int, int, float]:
    """The first and end index of the run with the largest sum, and that sum."""
    totals = np.concatenate([[0], np.cumsum(gains)])
    end = int((totals - np.minimum.accumulate(totals)).argmax())
    first = end - int(totals[end::-1].argmin())
    return first, end, float(totals[end] - totals[first])


def _runs_above(gains: Array, least: float) -> Iterator[tuple[int, int]]:
    """The first and end index of the best run, and then of those beside it, while their sums reach ``least``."""
    waiting = [(0, len(gains))]
    while waiting:
        start, stop = waiting.pop()
        first, end, total = _best_run(gains[start:stop])
        if total >= least:
            waiting += [(start, start + first), (start + end, stop)]
            yield start + first, start + end


def _united(spans: Iterable[tuple[int, int]]) -> tuple[tuple[int, int], ...]:
    """In order, with those that touch joined."""
    united = list[tuple[int, int]]()
    for first, end in sorted(spans):
        if united and first <= united[-1][1]:
            first, end = united[-1][0], max(united.pop()[1], end)
        united.append((first, end))
    return tuple(united)


class Tracer:
    """The track's peaks, rescaled to ``scale`` already, are sought among the query's, which must be as dense."""

    def __init__(self, query: Side, track: Side, scale: Scale = UNSCALED) -> None:
        self._query, self._track, self._scale = query, track if query.peaks.is_dense else track.sparse, scale

    def _overlap(self, lag: int) -> tuple[int, int]:
        return max(-lag, 0), min(self._query.end_frame, self._track.end_frame - lag)

    def _at(self, lag: int, first: int, end: int) -> Agreement:
        end = min(end, self._query.end_frame)  # a run ends with a whole step, which may reach beyond the query
        return agreement(self._track, self._query, -lag, first, end)

    def _gains(self, lag: int, first: int, end: int) -> Array:
        """Log likelihood ratios, ``(steps, states)``, from the step that holds frame ``first``."""
        found, top = self._at(lag, first, end), first // _STEP_FRAMES
        steps, count = found.frames // _STEP_FRAMES - top, (end - 1) // _STEP_FRAMES + 1 - top

        def likelihoods(odds: Array | float) -> Array:
            shares = (share * odds / (1 - share + share * odds) for share in _SHARES)
            each = np.stack([np.bincount(steps, found.log_ratios(share), count) for share in shares], axis=1)
            return np.exp(each.clip(max=500))

        plain = likelihoods(1.0) @ _STATES.T
        if not (self._track.peaks.is_dense and len(steps)):
            return np.log(plain)
        return np.log(np.column_stack([likelihoods(self._odds_under_a_voice(found, lag)) @ _STATES[0], plain[:, 1:]]))

    def _odds_under_a_voice(self, found: Agreement, lag: int) -> Array:
        """For each of the track's peaks, a factor on its odds of surviving: high where its band is least covered."""
        bands, track = found.bands, self._track.peaks
        clear_db = track.levels_db[found.frames + lag, bands] - self._query.peaks.levels_db[found.frames, bands]
        blocks = np.pad(clear_db, (0, -len(clear_db) % _BLOCK_PEAKS), "reflect").reshape(-1, _BLOCK_PEAKS)
        clear_db -= np.repeat(np.sort(blocks)[:, _BLOCK_PEAKS * 4 // 5], _BLOCK_PEAKS)[: len(clear_db)]
        is_prominent = track.is_prominent[track.rows(found.frames[0] + lag, found.frames[-1] + lag + 1)]
        return np.exp(_CLEAR_LOG_ODDS @ np.stack([np.ones(len(bands)), is_prominent, clear_db.clip(-25, 5)]))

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
        states = _best_states(gains)
        numbers = (states - 1) // len(_STATES)
        runs = []
        for start, stop in pairwise(np.flatnonzero(np.diff(numbers, prepend=-2, append=-2)).tolist()):
            if numbers[start] >= 0:
                first, end = int(steps[start]) * _STEP_FRAMES, int(steps[stop - 1] + 1) * _STEP_FRAMES
                nats = float(gains[np.arange(start, stop), states[start:stop]].sum())
                nats -= _SWITCH_NATS * np.count_nonzero(np.diff(states[start:stop]))
                runs.append(Piece(first, end, lags[numbers[start]], nats, 0, scale=self._scale))
        return runs

    def _straightened(self, runs: list[Piece]) -> list[Piece]:
        """Without the jumps to a repeat that a neighbour's lag explains nearly as well. The longest stretch leads."""

        @cache
        def fits(at: int, lag: int) -> bool:
            first, end = runs[at].first, runs[at].end
            sums = (self._gains(lag + step, first, end).sum(axis=0).max() for step in (0, 1, -1))
            return lag == runs[at].lag or any(nats >= _AS_GOOD * runs[at].nats for nats in sums)

        def stretch(leader: int) -> list[int]:
            sides = range(leader, -1, -1), range(leader + 1, len(runs))
            return [
                at for side in sides for at in takewhile(lambda at: at not in lags and fits(at, runs[leader].lag), side)
            ]

        lags: dict[int, int] = {}
        for leader in sorted(range(len(runs)), key=lambda leader: -sum(runs[at].nats for at in stretch(leader))):
            lags |= {} if leader in lags else dict.fromkeys(stretch(leader), runs[leader].lag)
        for at in range(1, len(runs) - 1):  # a jump that comes back is no cut, and the levels show if it differs
            if abs(lags[at - 1] - lags[at + 1]) <= 1 and abs(lags[at] - lags[at - 1]) > _SAME_LAG_FRAMES:
                lags[at] = lags[at - 1]
        is_drift = [1 < abs(lags[at] - run.lag) <= _SAME_LAG_FRAMES for at, run in enumerate(runs)]
        return [run if is_drift[at] else replace(run, lag=lags[at]) for at, run in enumerate(runs)]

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

    def _censored(self, piece: Piece, found: Agreement) -> Iterator[tuple[int, int]]:
        """Runs, however short, in which the peaks have no partners and the levels disagree, between clean ones."""
        apart_db, tuned = moments_apart_db(*self._levels_db(piece)), SETTINGS.peaks
        if np.median(apart_db) > tuned.clean_db:
            return
        at, is_paired = found.frames - piece.first, found.partners >= 0
        # A partner costs more than its log ratio, since a compressor can change the levels but leaves some peaks.
        lost = -found.log_ratios(min(found.share, 0.95)) - (1 if self._track.peaks.is_dense else 3) * is_paired
        gains = np.bincount(at, lost, len(apart_db)) + np.log(apart_db / np.median(apart_db)).clip(0, 2) - 0.5
        for first, end in _runs_above(gains, tuned.difference_nats):
            edges = np.searchsorted(at, [first - RATE_HZ, first, end, end + RATE_HZ])
            before, _, after = (is_paired[start:stop] for start, stop in pairwise(edges))
            is_inside = 2 * RATE_HZ < first < len(gains) - 2 * RATE_HZ
            is_framed = all(len(side) > 3 and side.mean() >= _NEARLY * tuned.plain_share for side in (before, after))
            if is_inside and is_framed:
                yield piece.first + first, piece.first + end

    def _described(self, piece: Piece) -> Piece:
        """With its share and its censored moments."""
        found = self._at(piece.lag, piece.first, piece.end)
        piece = replace(piece, share=found.share)
        if piece.is_plain and self._scale.is_near(UNSCALED):
            return replace(piece, differences=_united(self._censored(piece, found)))
        return piece

    def _is_bed(self, piece: Piece) -> bool:
        """Whether each side has a voice of its own.

        With one voice, the peaks of both sides lose their partners where the side with the voice is louder. With two,
        each side's unpaired peaks lie where that side is louder.
        """
        query = self._query if self._track.peaks.is_dense else self._query.sparse
        first, end, lag, apart_db = piece.first, piece.end, piece.lag, np.subtract(*self._levels_db(piece))
        of_track = excess_where_lost_db(agreement(self._track, query, -lag, first, end), apart_db, first)
        of_query = excess_where_lost_db(
            agreement(query, self._track, lag, first + lag, end + lag), apart_db, first + lag
        )
        tuned = SETTINGS.peaks
        return of_query - of_track > max(tuned.bed_db, tuned.bed_ratio * abs(of_query + of_track))

    def _levels_db(self, piece: Piece) -> tuple[Array, Array]:
        """The query's and the track's, frame by frame."""
        frames = np.arange(piece.first, piece.end)
        drifts = np.interp(frames - piece.first, *np.transpose(piece.bends or [(0, 0)]))
        track_frames = frames + piece.lag + drifts.round().astype(int)
        return self._query.peaks.levels_db[frames], self._track.peaks.levels_db.take(track_frames, 0, mode="clip")

    def _with_voices(self, piece: Piece) -> Piece:
        """With the stretches in which a side has a voice, or other sound, that the other lacks."""
        if not Scale(pitch=self._scale.pitch).is_near(UNSCALED):  # a band then holds other sounds
            return piece
        apart_db, tuned = timbres_apart_db(*self._levels_db(piece)), SETTINGS.peaks
        fade = min(_FADE_FRAMES, len(apart_db) // 4)

        def differences(least_db: float) -> tuple[tuple[int, int], ...]:
            runs = _runs_above((apart_db - least_db).clip(max=_MOST_VOICE_DB) / RATE_HZ, tuned.voice_db_s)
            inner = ((first, end) for first, end in runs if end > fade and first < len(apart_db) - fade)
            return _united([*piece.differences, *((piece.first + first, piece.first + end) for first, end in inner)])

        # The better the two agree at their best, the fainter the voice that can be told from a remaster.
        faint_db = np.clip(2 * np.quantile(apart_db, 0.1), tuned.faint_voice_db, tuned.voice_db)
        is_voiced = sum(end - first for first, end in differences(tuned.voice_db)) >= _VOICED_SHARE * len(apart_db)
        return replace(
            piece,
            differences=differences(faint_db),
            timbre_db=float(np.median(apart_db)),
            is_voiced=is_voiced,
            is_bed=is_voiced and self._is_bed(piece),
        )

    def overlap(self, lag: int) -> Piece:
        """All that the two have in common at a lag, however weak the evidence."""
        return self._with_voices(Piece(*self._overlap(lag), lag, 0, 0, scale=self._scale))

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
        return list(map(self._with_voices, _merged(pieces, _SAME_LAG_FRAMES)))


def _merged(pieces: Sequence[Piece], most_drift: int) -> list[Piece]:
    """Neighbours at about one lag are one piece: a dropout or a voice-over between them is no cut."""
    merged = list[Piece]()
    for piece in pieces:
        is_near = merged and piece.first - merged[-1].end <= _LONGEST_GAP_FRAMES
        if is_near and abs(piece.lag - merged[-1].lag - merged[-1].drift) <= most_drift:
            last = merged.pop()
            piece = replace(
                max(last, piece, key=lambda part: part.length_s),
                first=last.first,
                end=piece.end,
                lag=last.lag,
                nats=last.nats + piece.nats,
                differences=last.differences + piece.differences,
                drift=piece.lag + piece.drift - last.lag,
                bends=(
                    *(last.bends or [((last.end - last.first) // 2, 0)]),
                    ((piece.first + piece.end) // 2 - last.first, piece.lag - last.lag),
                ),
            )
        merged.append(piece)
    return merged
