"""Peaks as evidence: candidates from the landmark index, and the exact extent of any copy."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from descriptors import peaks
from indexer.analysis import DENSE_S, is_beyond_notes, needs_landmarks
from indexer.matching import landmarks
from indexer.matching.alignment import Chromagram
from indexer.matching.calibration import Calibration
from indexer.matching.landmarks import PeakMatch
from indexer.matching.pair_features import as_copy
from indexer.matching.pairs import Pair, Recording
from indexer.matching.peak_agreement import Side
from indexer.matching.relations import VERSION, covered_s
from indexer.matching.settings import SETTINGS
from indexer.search import landmark_search, shortlist
from indexer.search.evidence import Evidence
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot

_BY_VOTES, _BY_NOTES = 16, 50  # candidates whose peaks are compared
_SURE_NATS = 30.0  # beyond any catalogue's size
WITHOUT_NOTES = Calibration({"intercept": -20}, {"intercept": -20})
"""For a pair that only peaks can judge."""


def as_features(found: PeakMatch) -> dict[str, float]:
    """A song's ratio runs into thousands. Beyond certainty only its logarithm is added, to keep scores on one scale."""
    ratio = found.log_likelihood_ratio
    capped = min(ratio, _SURE_NATS + math.log1p(max(ratio - _SURE_NATS, 0)))
    return {"landmark_log_ratio": capped, "landmark_votes": found.votes, "landmark_coverage": found.coverage}


def is_traced_better_by_notes(pair: Pair, covered_by_peaks_s: float) -> bool:
    """Peaks follow a tape that drifts, or a stretched copy, only in parts."""
    shared = pair.shared
    return shared.is_copied and (
        pair.semitones == 0 and shared.tempo_ratio != 1 and 2 * covered_s(shared.passages_s)[0] > covered_by_peaks_s
    )


def is_convincing(found: PeakMatch, is_sought: bool, notes: Iterable[Chromagram]) -> bool:
    """Two songs with the same chords on the same sampled or synthesised instrument have some peaks in common.

    So weak evidence counts only if it is all of one side, or if the track ``is_sought`` under a voice or noise.
    """
    main = found.main
    if main.nats >= SETTINGS.peaks.least_nats or (main.is_plain and main.is_all_of(found.shorter_s)):
        return True
    return is_sought and not all(one.is_synthetic for one in notes)


def _is_another_take(pair: Pair, found: PeakMatch, is_sought: bool, notes: Sequence[Chromagram]) -> bool:
    """Whether to keep the notes' verdict that the two are versions, although peaks agree."""
    if not pair.is_match or pair.shared.relation != VERSION or pair.shared.is_copied:
        return False
    is_short, main = found.shorter_s <= DENSE_S, found.main
    if main.has_track != main.has_query and (is_short or is_sought):  # music under a voice
        return False
    if all(one.is_synthetic for one in notes):  # a synthesiser plays a note the same way in any setting
        return found.shorter_s > notes[0].settings.shortest_copy_s
    return not (main.is_plain or is_short)  # a song has all the peaks of its instrumental


def _with_peaks(pair: Pair, found: PeakMatch | None, notes: Sequence[Chromagram], is_sought: bool = False) -> Pair:
    """``is_sought`` says that the track is one to be found under a voice."""
    if any(is_beyond_notes(one.sequence) for one in notes):
        pair = replace(pair, model=WITHOUT_NOTES)
    if found is None:
        return pair
    shared, is_found = found.shared(), pair.shared.is_copied or is_convincing(found, is_sought, notes)
    supported = pair.adding(as_features(found)) if is_found and found.log_likelihood_ratio else pair
    if found.main.is_bed:  # two adverts on one bed are no versions; two singers on one backing track are
        return replace(supported, semitones=0, shared=shared) if found.shorter_s <= DENSE_S else pair
    if is_traced_better_by_notes(pair, covered_s(shared.passages_s)[0]):
        return supported
    if not is_found or _is_another_take(pair, found, is_sought, notes):
        return pair
    durations_s = np.array([one.duration_s if pair.model is WITHOUT_NOTES else one.sounding_s for one in notes])
    return as_copy(replace(supported, semitones=0), shared, durations_s, notes[0])


def _could_be_a_copy(pair: Pair) -> bool:
    return pair.semitones == 0 and abs(math.log(pair.shared.tempo_ratio)) < 0.1


def evidence(searcher: Searcher, snapshot: Snapshot, query: Recording, without: int) -> Evidence | None:
    if query.peaks is None or not snapshot.manifest.has("peaks"):
        return None
    side = Side(query.peaks)

    @cache
    def compared(serial: int) -> tuple[PeakMatch | None, bool]:
        """With whether the track is indexed."""
        stored = snapshot.peaks(serial)
        return (landmarks.match(side, Side(peaks.unpack(stored))), stored.is_indexed) if stored else (None, False)

    proposed = landmark_search.candidates(searcher.inverted(snapshot, "peaks"), side, _BY_VOTES)
    if needs_landmarks(query.sequence):  # its notes may still shortlist the right track, though they cannot judge it
        proposed += shortlist.fused(searcher, snapshot, query.sequence, _BY_NOTES, without).serials.tolist()
    named = [serial for serial in dict.fromkeys(proposed) if serial != without and compared(serial)[0]]

    def add(serial: int, pair: Pair, *notes: Chromagram) -> Pair:
        is_worth_it = serial in named or _could_be_a_copy(pair) or side.peaks.duration_s <= DENSE_S
        found, is_indexed = compared(serial) if is_worth_it else (None, False)
        return _with_peaks(pair, found, notes, is_indexed)

    return Evidence(named, add)


def of_pair(query: peaks.Constellation, track: peaks.Constellation) -> Evidence:
    """For two recordings by themselves."""
    found = landmarks.match(Side(query), Side(track))
    return Evidence((), lambda _serial, pair, *notes: _with_peaks(pair, found, notes))
