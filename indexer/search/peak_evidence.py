"""Peaks as evidence: the tracks that a query's landmarks vote for, and whether a pair is the same recording."""

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from descriptors import peaks
from descriptors.frames import Array
from indexer.analysis import DENSE_S, is_beyond_notes, needs_landmarks
from indexer.matching import copies, landmarks
from indexer.matching.alignment import PitchSequence
from indexer.matching.calibration import Calibration
from indexer.matching.copies import Sound
from indexer.matching.landmarks import VOTING_FRAMES, Votes, tally
from indexer.matching.pairs import Evidence, Pair, Recording
from indexer.matching.peak_agreement import Side
from indexer.matching.settings import SETTINGS
from indexer.search.inverted_index import InvertedIndex
from indexer.search.searcher import Ask, Searcher
from indexer.search.shortlist import Ranking
from indexer.store.snapshot import Snapshot

POSTINGS = 2_500_000
"""The most that 10 s of a query read. About 5,000 songs fill that; beyond them the commonest keys are passed over."""
_LEAST_POSTINGS = 200_000  # the windows of a longer query share those, but each may read this many
_SLOTS = 1 << 18

_BY_VOTES, _BY_NOTES = 16, 50  # candidates whose peaks are compared
WITHOUT_NOTES = Calibration({"intercept": -20})
"""For a pair that only peaks can judge."""


def _near_a_peak(frames: Array, counts: Array, places: Array) -> Array:
    """The postings that :func:`tally` needs, and few more: those at or beside a lag with enough votes.

    A place less its frame in the query stands for a track and a lag together, so no posting's track is looked up.
    """
    cells = places - np.repeat(frames.astype(np.uint32), counts) + np.uint32(frames.max(initial=0))
    ordered, enough = np.sort(cells), SETTINGS.peaks.least_votes - 1
    starts = ordered[:-enough][ordered[enough:] - ordered[:-enough] <= 1].astype(np.int64)
    if not len(starts):
        return starts
    is_near = np.zeros(_SLOTS, bool)
    is_near[(starts + np.arange(-1, 3)[:, None]) % _SLOTS] = True
    return np.flatnonzero(is_near.take(cells & np.uint32(_SLOTS - 1)))


def window_votes(index: InvertedIndex, keys: Array, frames: Array, budget: int) -> Votes:
    hits = index.lookup(keys, budget, partial(_near_a_peak, frames))
    return tally(hits.serials, hits.positions - frames[hits.rows])


def _most_votes(query: Side, postings: int, index: InvertedIndex, share: float) -> dict[int, int]:
    """For each track of a shard, at one lag in any 10 s."""
    if not index.tracks:
        return {}
    (keys, frames), most = query.query_landmarks, dict[int, int]()
    count = max(round(query.end_frame / VOTING_FRAMES), 1)
    windows = (frames * count // query.end_frame).astype(np.uint16)
    budget = int(share * max(postings // count, _LEAST_POSTINGS))
    for rows in np.split(np.argsort(windows, kind="stable"), np.cumsum(np.bincount(windows))[:-1]):
        votes = window_votes(index, keys[rows], frames[rows], budget)
        for serial, found in zip(votes.groups.tolist(), votes.counts.tolist(), strict=True):
            most[serial] = max(most.get(serial, 0), found)
    return most


def voted_for(index: Ask, query: Side, count: int, postings: int = POSTINGS) -> list[int]:
    """The ``count`` serials with the most votes. The index cannot answer sparse peaks."""
    found = index(partial(_most_votes, query, postings)) if query.peaks.is_dense else []
    most = {serial: votes for shard in found for serial, votes in shard.items()}
    return sorted(most, key=lambda serial: -most[serial])[:count]


def _shares_peaks(query: Side, snapshot: Snapshot, serial: int) -> bool:
    stored = snapshot.peaks(serial)
    return bool(stored and landmarks.match(query, Side(peaks.unpack(stored))))


def _trusted(pair: Pair, *notes: PitchSequence) -> Pair:
    """Without the notes' odds, if a side is too short for them or has no changing pitch."""
    return replace(pair, model=WITHOUT_NOTES) if any(is_beyond_notes(side.sequence) for side in notes) else pair


def _could_be_a_copy(pair: Pair) -> bool:
    """Whether the notes agree at all, or else fit best in the same key and at about the same tempo."""
    return pair.log_odds > 0 or (pair.semitones == 0 and 0.9 < pair.shared.tempo_ratio < 1.1)


def evidence(searcher: Searcher, snapshot: Snapshot, query: Recording, without: int, notes: Ranking) -> Evidence | None:
    if query.peaks is None or not snapshot.manifest.has("peaks"):
        return None
    side = Side(query.peaks)
    proposed = voted_for(searcher.inverted(snapshot, "peaks"), side, _BY_VOTES)
    if needs_landmarks(query.sequence):  # its notes may still shortlist the right track, though they cannot judge it
        proposed += notes.serials[:_BY_NOTES].tolist()
    tried = [serial for serial in dict.fromkeys(proposed) if serial != without]
    named = list(compress(tried, searcher.at_rows(snapshot, partial(_shares_peaks, side), zip(tried))))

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
