"""Finding plays by their notes, singing and words: windows are queries, and each hint is followed to its ends.

Short windows propose copies at another tempo or pitch, for the peaks to confirm. Long ones, where no copy plays, find
versions, which take a minute or two to tell.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from descriptors import sequences
from descriptors.frames import Array
from indexer.matching import pair_features
from indexer.matching.alignment import Aligner, KeyTempo, PitchSequence
from indexer.matching.pairs import Evidence, Recording
from indexer.matching.settings import SETTINGS
from indexer.scan.long_audio import LongRecording
from indexer.scan.plays import GAP_S, Candidate, moved, overlap_s, span_of, starts_again
from indexer.search.pipeline import Preset, match
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot
from segmenters.structure import Span

_MARGIN_S = 45.0  # how much longer than its track a performance may go on at either end
_SHORTEST_VERSION_S = 15.0
_SUNG = SETTINGS.singing.named_lead - SETTINGS.singing.least_lead  # from here the singing gives an alignment


@dataclass(frozen=True)
class Pass:
    length_s: float
    hop_s: float
    preset: Preset
    least_probability: float


# Chosen on benchmarks/scan.py.
_ROUGH = Preset(neighbours=256, coarse_rate_hz=0.55, threads=1)
SHORT = Pass(24, 15, replace(_ROUGH, shortlist=5, examined=1), 0.2)
LONG = Pass(120, 60, replace(_ROUGH, shortlist=64, examined=5, least_lead=0.2), 0.02)
_AGAIN = Preset(neighbours=256, shortlist=20, examined=0, threads=1)


def _stretch(paths_s: Iterable[Array], seed_s: Span) -> Span:
    """The span of those paths that form the play which is on during ``seed_s``; or the seed, if there are none."""
    plays: list[list[Array]] = []
    for path_s in sorted(paths_s, key=lambda path_s: path_s[0, 0]):
        earlier = plays[-1] if plays else []
        is_near = earlier and path_s[0, 0] - earlier[-1][-1, 0] < GAP_S
        if is_near and not starts_again(span_of(earlier[0], 1), span_of(path_s, 1)):
            earlier.append(path_s)
        else:
            plays.append([path_s])
    during = {sum(max(overlap_s(span_of(path_s), seed_s), 0) for path_s in play): play for play in plays}
    if not during or max(during) <= 0:
        return seed_s
    return during[max(during)][0][0, 0], during[max(during)][-1][-1, 0]


def is_open(recording: LongRecording, window_s: Span, taken: Iterable[Candidate]) -> bool:
    """Whether enough of a window is music that none of the ``taken`` accounts for."""
    cut, first_s = recording.notes(*window_s)
    times_s, is_music = first_s + np.arange(len(cut)) / sequences.RATE_HZ, cut.max(axis=(1, 2)) > 0
    for start_s, end_s in (play.span_s for play in taken):
        if end_s > window_s[0] and start_s < window_s[1]:
            is_music &= (times_s < start_s) | (times_s >= end_s)
    return bool(4 * is_music.sum() > len(cut))


class NoteSearch:
    def __init__(self, searcher: Searcher, snapshot: Snapshot) -> None:
        self._searcher, self._snapshot = searcher, snapshot
        self._fetch = lru_cache(1024)(lambda serial: PitchSequence(snapshot.sequence(serial)))

    def _match(self, recording: LongRecording, span_s: Span, preset: Preset, *others: Evidence) -> list[Candidate]:
        cut, first_s = recording.notes(*span_s)
        singing = None if preset is SHORT.preset else recording.singing_between(first_s, span_s[1])
        query = Recording(cut, recording.words_between(*span_s), singing=singing)
        found = match(self._searcher, self._snapshot, query, preset, fetch=self._fetch, others=others)
        return [Candidate(serial, moved(pair, first_s)) for serial, pair in found]

    def hints(self, how: Pass, recording: LongRecording, start_s: float, end_s: float) -> list[Candidate]:
        """All that were examined, however unlikely."""
        return self._match(recording, (start_s, end_s), how.preset)

    def _sides(self, recording: LongRecording, hint: Candidate) -> tuple[PitchSequence, PitchSequence, float]:
        """As much of the recording as the whole track could fill, the track, and where that stretch starts."""
        track, shared = PitchSequence(self._fetch(hint.serial).sequence), hint.pair.shared
        query_s, track_s = shared.path_s[[0, -1]].T
        start_s, end_s = query_s + (np.array([0, track.duration_s]) - track_s) / shared.tempo_ratio
        cut, first_s = recording.notes(start_s - _MARGIN_S, end_s + _MARGIN_S)
        return PitchSequence(cut), track, first_s

    def _as_version(self, recording: LongRecording, hint: Candidate) -> Candidate | None:
        """Judged again, as a query of just the stretch in which it seems to be played."""
        (around, track, first_s), seen = self._sides(recording, hint), hint.pair
        how = KeyTempo(seen.semitones, seen.shared.tempo_ratio)
        _, paths_s = pair_features.align(Aligner(around, track, pair_features.RATE_HZ), how)
        seed_s = span_of(seen.shared.path_s)
        spans_s = [_stretch((path_s + np.array([first_s, 0]) for path_s in paths_s), seed_s)]
        if seen.features.get("singing", 0) >= _SUNG:  # the notes may align little or nothing
            widely = self._judged(recording, (first_s, first_s + around.duration_s), hint.serial)
            spans_s.append(_stretch(widely.pair.shared.passages_s, seed_s))
        start_s, end_s = max(spans_s, key=lambda span_s: span_s[1] - span_s[0])
        return None if end_s - start_s < _SHORTEST_VERSION_S else self._judged(recording, (start_s, end_s), hint.serial)

    def _judged(self, recording: LongRecording, span_s: Span, serial: int) -> Candidate:
        found = self._match(recording, span_s, _AGAIN, Evidence([serial]))
        return next(candidate for candidate in found if candidate.serial == serial)

    def followed(self, recording: LongRecording, known: Sequence[Candidate], hints: list[Candidate]) -> list[Candidate]:
        """One track's hints, best first. Those within a play of it that is ``known`` or found already add nothing."""
        found, own = list[Candidate](), [play for play in known if play.serial == hints[0].serial]
        for hint in sorted(hints, key=lambda hint: -hint.pair.score):
            span_s = span_of(hint.pair.shared.path_s)
            taken_s = sum(max(overlap_s(span_s, play.span_s), 0) for play in (*found, *own))
            if taken_s <= 0.7 * (span_s[1] - span_s[0]):
                found += filter(None, [self._as_version(recording, hint)])
        return found
