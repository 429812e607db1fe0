"""Finding copies by their peaks: each window proposes tracks and lags, which are then traced to their ends."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from descriptors import peaks
from descriptors.peaks import RATE_HZ
from indexer.analysis import DENSE_S, WINDOW_S
from indexer.matching import landmarks
from indexer.matching.alignment import Chromagram
from indexer.matching.calibration import FEWEST_TRACKS
from indexer.matching.landmarks import VOTING_FRAMES, PeakMatch, Votes
from indexer.matching.pairs import Pair
from indexer.matching.peak_agreement import Side, agreement
from indexer.matching.peak_tracing import Piece, Tracer
from indexer.matching.settings import SETTINGS
from indexer.scan.candidates import GAP_S, Candidate, is_a_looped_sample, starts_again
from indexer.scan.long_audio import LongRecording
from indexer.search import landmark_search, peak_evidence, shortlist
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot

_BY_VOTES, _BY_NOTES, _BY_NOTES_IN_A_MIX = 4, 5, 50  # tracks that a window tries
_HINT_NATS = 8.0  # within one window, for a lag to be traced
_REACH_S, _LONGEST_STRETCH_S = 120.0, 900.0  # how far beyond its windows a copy is traced, and how much at once
_SHORTEST_REPLAY_S = 15.0  # less of a track, played again at once, is a loop


class Hint(NamedTuple):
    serial: int
    start_s: float  # of the window
    end_s: float
    votes: Votes  # with lags against the whole recording
    is_plain: bool


class PeakSearch:
    def __init__(self, searcher: Searcher, snapshot: Snapshot) -> None:
        self._searcher, self._snapshot = searcher, snapshot
        self._index = searcher.inverted(snapshot, "peaks")
        self._track = lru_cache(128)(self._read)

    def _read(self, serial: int) -> Side | None:
        stored = self._snapshot.peaks(serial)
        return Side(peaks.unpack(stored)) if stored else None

    def _indexed(self, query: Side) -> list[int]:
        if not self._index.tracks:
            return []
        (keys, frames), count = query.query_landmarks, max(round(query.end_frame / VOTING_FRAMES), 1)
        windows = frames * count // query.end_frame
        each = ((keys[windows == window], frames[windows == window]) for window in range(count))
        return [serial for some in each for serial in landmark_search.window_votes(self._index, *some, _BY_VOTES)]

    def _tried(self, query: Side, first: int, serials: Iterable[int]) -> Iterator[Hint]:
        for serial in serials:
            track = self._track(serial)
            if track and len((votes := landmarks.vote(query, track)).lags):
                tracer, lag = Tracer(query, track), int(votes.lags[0])
                if tracer.nats(lag) >= _HINT_NATS:
                    moved = Votes(votes.groups + first // VOTING_FRAMES, votes.lags - first, votes.counts)
                    span_s = first / RATE_HZ, (first + query.end_frame) / RATE_HZ
                    yield Hint(serial, *span_s, moved, tracer.share(lag) >= SETTINGS.peaks.plain_share)

    def hints(self, recording: LongRecording, start_s: float, end_s: float) -> list[Hint]:
        """The tracks of the index, and those that the notes shortlist. Two songs at once hide each other's notes."""
        found, first = recording.peaks_between(start_s, end_s)
        if not (len(found.frames) and self._snapshot.manifest.has("peaks")):
            return []
        query, notes = Side(found), recording.notes(end_s - WINDOW_S, end_s)[0]
        listed = shortlist.fused(self._searcher, self._snapshot, notes, _BY_NOTES_IN_A_MIX, neighbours=256)
        serials = listed.serials.tolist() if notes.any() else []
        tried = dict.fromkeys([*self._indexed(query), *serials[:_BY_NOTES]])
        hints = list(self._tried(query, first, tried))
        if hints and not any(hint.is_plain for hint in hints):
            hints += self._tried(query, first, (serial for serial in serials if serial not in tried))
        return hints

    def _candidate(self, serial: int, pieces: list[Piece], query: Side, first: int) -> Candidate | None:
        track = self._track(serial)
        assert track
        found = PeakMatch(tuple(piece.moved(first) for piece in pieces), track.peaks.duration_s)
        shared = found.shared()
        if not landmarks.is_long_enough(pieces, found.shorter_s) or is_a_looped_sample(shared):
            return None
        if found.main.is_bed and found.shorter_s > DENSE_S:  # another singer on its backing track: the notes judge that
            return None
        partners = np.concatenate([agreement(track, query, -one.lag, one.first, one.end).partners for one in pieces])
        partners = partners[(partners >= 0) & query.peaks.is_prominent[partners]]
        chances = self._snapshot.manifest.tracks + FEWEST_TRACKS
        pair = Pair(
            peak_evidence.as_features(found), 0, shared, shared, chances=chances, model=peak_evidence.WITHOUT_NOTES
        )
        return Candidate(serial, pair, found, query.cells[partners] + first * peaks.BINS)

    def _is_convincing(self, recording: LongRecording, one: Candidate) -> bool:
        stored = self._snapshot.peaks(one.serial)
        assert stored
        assert one.by_peaks

        def notes(found: PeakMatch) -> Iterator[Chromagram]:
            yield Chromagram(recording.notes(*found.main.query_span_s)[0])
            yield Chromagram(self._snapshot.sequence(one.serial))

        return peak_evidence.is_convincing(one.by_peaks, stored.is_indexed, notes(one.by_peaks))

    def _traced(self, recording: LongRecording, hints: Sequence[Hint]) -> Iterator[Candidate | None]:
        """One track's hints, close together in time."""
        serial, track = hints[0].serial, self._track(hints[0].serial)
        if track is None:
            return
        votes = Votes(*map(np.concatenate, zip(*(hint.votes for hint in hints), strict=True)))
        votes = Votes(*(column[np.argsort(-votes.counts, kind="stable")] for column in votes))
        track_s = track.peaks.duration_s
        start_s = max(-votes.lags.max() / RATE_HZ, hints[0].start_s - _REACH_S)
        end_s = min(track_s - votes.lags.min() / RATE_HZ, hints[-1].end_s + _REACH_S)
        found, first = recording.peaks_between(start_s - 1, end_s + 1)
        query, lags = Side(found), [lag + first for lag in votes.best()]
        pieces = Tracer(query, track).pieces(lags)
        for play in _plays(landmarks.beyond_chance(pieces, found.duration_s, track_s, votes.lags + first), track_s):
            yield self._candidate(serial, play, query, first)

    def followed(self, recording: LongRecording, hints: Sequence[Hint]) -> list[Candidate]:
        """One track's hints, in order of time."""
        track = self._track(hints[0].serial)
        apart_s = min(track.peaks.duration_s, 2 * _REACH_S) if track else 0
        stretches = [[hints[0]]]
        for hint in hints[1:]:
            gap_s, length_s = hint.start_s - stretches[-1][-1].end_s, hint.end_s - stretches[-1][0].start_s
            if gap_s > apart_s or (length_s > _LONGEST_STRETCH_S and _is_new(hint, stretches[-1][-1])):
                stretches.append([])
            stretches[-1].append(hint)
        traced = (one for stretch in stretches for one in self._traced(recording, stretch) if one)
        return [one for one in traced if self._is_convincing(recording, one)]


def _is_new(hint: Hint, last: Hint) -> bool:
    """Whether it is of another airing."""
    return bool(np.abs(last.votes.lags - hint.votes.lags[0]).min() > 2)


def _plays(pieces: Sequence[Piece], track_s: float) -> list[list[Piece]]:
    """Pieces that follow each other are one play with cuts, unless the track starts again."""
    plays: list[list[Piece]] = []
    for piece in pieces:
        if not plays or piece.first - plays[-1][-1].end > GAP_S * RATE_HZ:
            plays.append([])
        else:
            opening = plays[-1][0]
            is_long = any(one.is_all_of(track_s) for one in (opening, piece)) or (
                min(opening.length_s, piece.length_s) >= _SHORTEST_REPLAY_S
            )
            if is_long and starts_again(opening.track_span_s, piece.track_span_s):
                plays.append([])
        plays[-1].append(piece)
    return plays
