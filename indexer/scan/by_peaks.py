"""Finding copies by their peaks: each window proposes tracks, which are then traced to their ends.

Landmarks propose copies at the track's own tempo and pitch, and the notes propose the others.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from descriptors import peaks
from descriptors.frames import Array
from descriptors.peaks import RATE_HZ
from indexer.analysis import WINDOW_S
from indexer.matching import copies, landmarks, rescaling
from indexer.matching.alignment import PitchSequence
from indexer.matching.calibration import FEWEST_TRACKS
from indexer.matching.landmarks import VOTING_FRAMES, PeakMatch
from indexer.matching.pairs import Pair
from indexer.matching.peak_agreement import Side, agreement
from indexer.matching.peak_tracing import Piece, Tracer
from indexer.matching.rescaling import UNSCALED, Scale
from indexer.matching.settings import SETTINGS
from indexer.scan.long_audio import LongRecording
from indexer.scan.plays import GAP_S, Candidate, overlap_s, starts_again
from indexer.search import peak_evidence, shortlist
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot
from segmenters.structure import Span

_BY_VOTES, _BY_NOTES, _BY_NOTES_IN_A_MIX = 4, 5, 50  # tracks that a window tries
_HINT_NATS = 7.0  # within one window, for a track to be traced
_REACH_S, _LONGEST_STRETCH_S = 120.0, 900.0  # how far beyond its windows a copy is traced, and how much at once
_SAME_SCALE = 0.004  # hints this close in tempo and pitch are traced together
_SHORTEST_REPLAY_S = 15.0  # less of a track, played again at once, is a loop
_LONGEST_TALK_OVER_S = 30.0
_LONGEST_SAMPLE_S = 45.0  # a song that loops this little of a track is no play of it


class Hint(NamedTuple):
    serial: int
    span_s: Span  # of the window
    scale: Scale
    lag: int  # against the whole recording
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
        windows = max(round(query.end_frame / VOTING_FRAMES), 1)
        return peak_evidence.voted_for(self._index, query, windows * _BY_VOTES, windows * peak_evidence.POSTINGS)

    def _tried(self, query: Side, first: int, serials: Iterable[int], scale: Scale = UNSCALED) -> Iterator[Hint]:
        for serial in serials:
            track = stored.at(scale) if (stored := self._track(serial)) else None
            if track and len((votes := landmarks.vote(query, track)).lags):
                tracer, lag = Tracer(query, track), int(votes.lags[0])
                if tracer.nats(lag) >= _HINT_NATS:
                    span_s = first / RATE_HZ, (first + query.end_frame) / RATE_HZ
                    yield Hint(serial, span_s, scale, lag - first, tracer.share(lag) >= SETTINGS.peaks.plain_share)

    def confirmed(self, recording: LongRecording, by_notes: Candidate) -> list[Hint]:
        """A hint, if the peaks fit at the tempo, pitch and place that the notes propose."""
        track, aligned = self._track(by_notes.serial), by_notes.pair.shared
        found, first = recording.peaks_between(aligned.path_s[0, 0] - 2, aligned.path_s[-1, 0] + 2)
        path_s, semitones = aligned.path_s - [first / RATE_HZ, 0], by_notes.pair.semitones
        scale = track and rescaling.estimate(found, track.peaks, path_s, semitones, aligned.tempo_ratio)
        return list(self._tried(Side(found), first, [by_notes.serial], scale)) if scale else []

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

    def _traced(self, recording: LongRecording, track: Side, hints: Sequence[Hint]) -> Iterator[tuple[Piece, Array]]:
        """From hints of one track that are close in time and scale. Each piece has the peaks that it explains."""
        scale = Scale(*np.median([hint.scale for hint in hints], axis=0).tolist())
        track = track.at(scale)
        reach_s, end_s = min(track.peaks.duration_s, _REACH_S), max(hint.span_s[1] for hint in hints)
        found, first = recording.peaks_between(hints[0].span_s[0] - reach_s, end_s + reach_s)
        query = Side(found)
        votes = landmarks.vote(query, track)
        pieces = Tracer(query, track, scale).pieces(votes.best())
        for piece in landmarks.beyond_chance(pieces, found.duration_s, track.peaks.duration_s, votes.lags):
            if piece.length_s < min(_LONGEST_TALK_OVER_S, track.peaks.duration_s / 2):
                piece = replace(piece, is_bed=False)  # a little of a song under a loud voice can look like a bed
            partners = agreement(track, query, -piece.lag, piece.first, piece.end).partners
            partners = partners[(partners >= 0) & found.is_prominent[partners]]
            yield piece.moved(first), query.cells[partners] + first * peaks.BINS

    def _is_a_play(self, recording: LongRecording, serial: int, found: PeakMatch) -> bool:
        played_s, of_track_s = found.covered_s
        if not landmarks.is_long_enough(found.pieces, found.shorter_s):
            return False
        if of_track_s < min(_LONGEST_SAMPLE_S, played_s / 1.5):
            return False
        if found.main.is_bed and found.shorter_s > copies.LONGEST_ADVERT_S:  # a version, which the notes judge
            return False
        sides = recording.notes(*found.main.query_span_s)[0], self._snapshot.sequence(serial)
        stored = self._snapshot.peaks(serial)
        return copies.is_convincing(found, map(PitchSequence, sides), is_sought=bool(stored and stored.is_indexed))

    def followed(self, recording: LongRecording, hints: Sequence[Hint]) -> list[Candidate]:
        """The plays that one track's hints lead to."""
        serial, track = hints[0].serial, self._track(hints[0].serial)
        assert track
        track_s, candidates = track.peaks.duration_s, []
        stretches = _stretches(hints, min(track_s, 2 * _REACH_S))
        cells = dict(traced for stretch in stretches for traced in self._traced(recording, track, stretch))
        for play in _plays(_without_overlaps(cells), track_s):
            found = PeakMatch(tuple(play), track_s / play[0].scale.tempo)
            is_hinted = any(overlap_s(piece.query_span_s, hint.span_s) > 0 for piece in play for hint in hints)
            if is_hinted and self._is_a_play(recording, serial, found):
                pair = Pair(
                    copies.as_features(found),
                    found.main.scale.semitones % 12,
                    found.shared(),
                    chances=self._snapshot.manifest.tracks + FEWEST_TRACKS,
                    model=peak_evidence.WITHOUT_NOTES,
                )
                candidates.append(Candidate(serial, pair, found, np.concatenate([cells[piece] for piece in play])))
        return candidates


def _stretches(hints: Sequence[Hint], apart_s: float) -> list[list[Hint]]:
    """Hints at one scale that follow each other. A long stretch ends when another airing begins."""
    stretches = list[list[Hint]]()
    for hint in sorted(hints, key=lambda hint: hint.span_s[0]):
        last = next(
            (stretch for stretch in reversed(stretches) if stretch[0].scale.is_near(hint.scale, _SAME_SCALE)), None
        )
        is_full = last and hint.span_s[1] - last[0].span_s[0] > _LONGEST_STRETCH_S and abs(hint.lag - last[-1].lag) > 2
        if last and not is_full and hint.span_s[0] - last[-1].span_s[1] <= apart_s:
            last.append(hint)
        else:
            stretches.append([hint])
    return stretches


def _without_overlaps(pieces: Iterable[Piece]) -> list[Piece]:
    """In order of time. Where two scales or stretches have traced the same audio, the better piece stays."""
    kept = list[Piece]()
    for piece in sorted(pieces, key=lambda piece: -piece.nats):
        if 2 * sum(max(overlap_s(piece.query_span_s, other.query_span_s), 0) for other in kept) < piece.length_s:
            kept.append(piece)
    return sorted(kept, key=lambda piece: piece.first)


def _plays(pieces: Sequence[Piece], track_s: float) -> list[list[Piece]]:
    """Pieces that follow each other are one play with cuts, unless the track starts again."""
    plays: list[list[Piece]] = []
    for piece in pieces:
        if not plays or piece.first - plays[-1][-1].end > GAP_S * RATE_HZ:
            plays.append([])
        else:
            opening = plays[-1][0]
            is_long = any(part.is_all_of(track_s / part.scale.tempo) for part in (opening, piece)) or (
                min(opening.length_s, piece.length_s) >= _SHORTEST_REPLAY_S
            )
            if is_long and starts_again(opening.track_span_s, piece.track_span_s):
                plays.append([])
        plays[-1].append(piece)
    return plays
