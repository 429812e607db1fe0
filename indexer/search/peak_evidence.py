"""Peaks as evidence: candidates from the landmark index, and whether an examined pair is the same recording."""

from dataclasses import replace

from descriptors import peaks
from indexer.analysis import DENSE_S, is_beyond_notes, needs_landmarks
from indexer.matching import copies, landmarks
from indexer.matching.alignment import PitchSequence
from indexer.matching.calibration import Calibration
from indexer.matching.copies import Sound
from indexer.matching.pairs import Pair, Recording
from indexer.matching.peak_agreement import Side
from indexer.search import landmark_search, shortlist
from indexer.search.evidence import Evidence
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot

_BY_VOTES, _BY_NOTES = 16, 50  # candidates whose peaks are compared
WITHOUT_NOTES = Calibration({"intercept": -20})
"""For a pair that only peaks can judge."""


def _trusted(pair: Pair, *notes: PitchSequence) -> Pair:
    """Without the notes' odds, if a side is too short for them or has no changing pitch."""
    return replace(pair, model=WITHOUT_NOTES) if any(is_beyond_notes(side.sequence) for side in notes) else pair


def _could_be_a_copy(pair: Pair) -> bool:
    """Whether the notes agree at all, or else fit best in the same key and at about the same tempo."""
    return pair.log_odds > 0 or (pair.semitones == 0 and 0.9 < pair.shared.tempo_ratio < 1.1)


def evidence(searcher: Searcher, snapshot: Snapshot, query: Recording, without: int) -> Evidence | None:
    if query.peaks is None or not snapshot.manifest.has("peaks"):
        return None
    side = Side(query.peaks)

    def shares_peaks(serial: int) -> bool:
        stored = snapshot.peaks(serial)
        return bool(stored and landmarks.match(side, Side(peaks.unpack(stored))))

    proposed = landmark_search.candidates(searcher.inverted(snapshot, "peaks"), side, _BY_VOTES)
    if needs_landmarks(query.sequence):  # its notes may still shortlist the right track, though they cannot judge it
        proposed += shortlist.fused(searcher, snapshot, query.sequence, _BY_NOTES, without).serials.tolist()
    named = [serial for serial in dict.fromkeys(proposed) if serial != without and shares_peaks(serial)]

    def add(serial: int, pair: Pair, query_notes: PitchSequence, track_notes: PitchSequence) -> Pair:
        is_worth_it = serial in named or side.peaks.duration_s <= DENSE_S or _could_be_a_copy(pair)
        pair, stored = _trusted(pair, query_notes, track_notes), snapshot.peaks(serial) if is_worth_it else None
        if not stored:
            return pair
        track = Sound(track_notes, Side(peaks.unpack(stored)))
        return copies.judged(pair, Sound(query_notes, side), track, is_sought=stored.is_indexed)

    return Evidence(named, add)


def of_pair(query: peaks.Constellation, track: peaks.Constellation) -> Evidence:
    """For two recordings by themselves."""

    def add(_serial: int, pair: Pair, query_notes: PitchSequence, track_notes: PitchSequence) -> Pair:
        pair = _trusted(pair, query_notes, track_notes)
        return copies.judged(pair, Sound(query_notes, Side(query)), Sound(track_notes, Side(track)))

    return Evidence((), add)
