"""Whether a pair is the same recording. Only the sound proves that.

The notes propose a tempo, a pitch and a place, and the spectral peaks must confirm them. So a score, or a track that
was stored without peaks, is at most a version.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from descriptors import sequences
from descriptors.peaks import RATE_HZ
from indexer.matching import landmarks, rescaling
from indexer.matching.alignment import PitchSequence, log_score
from indexer.matching.coarse_alignment import coarse_align
from indexer.matching.landmarks import PeakMatch
from indexer.matching.pair_features import align, fine_aligner, tempo_ratio
from indexer.matching.pairs import Pair
from indexer.matching.peak_agreement import Side
from indexer.matching.peak_tracing import Piece
from indexer.matching.relations import COPY, EDIT, PASSAGE, VERSION
from indexer.matching.rescaling import UNSCALED
from indexer.matching.settings import SETTINGS

LONGEST_ADVERT_S = 75.0  # two longer recordings on one bed are two singers on one backing track
_SURE_NATS = 30.0  # beyond any catalogue's size
_SHORTEST_PART_S, _MOST_PARTS = 8.0, 3  # that are sought at a tempo and pitch of their own
_TURNTABLE_ERROR = 0.002  # between the measured tempo and pitch of a resampled copy
_OTHER_ENDING_S = 15.0  # a fade may hide less than this of both sides


@dataclass(frozen=True, eq=False)
class Sound:
    """One side of a pair."""

    notes: PitchSequence
    side: Side


def as_features(found: PeakMatch) -> dict[str, float]:
    """A song's ratio runs into thousands. Beyond certainty only its logarithm is added, to keep scores on one scale."""
    ratio = found.log_likelihood_ratio
    return {"landmark_log_ratio": min(ratio, _SURE_NATS + math.log1p(max(ratio - _SURE_NATS, 0)))}


def _is_another_arrangement(piece: Piece) -> bool:
    """For two synthesised sides. A synthesiser plays a note the same way in every arrangement, so half of their peaks
    may agree. A copy also has the same timbre; or, at another pitch, most of the peaks or the speed of a turntable."""
    if piece.timbre_db is None:
        return not (piece.is_plain or abs(piece.scale.tempo / piece.scale.pitch - 1) < _TURNTABLE_ERROR)
    return piece.timbre_db > SETTINGS.peaks.synthetic_timbre_db and not piece.is_voiced


def is_convincing(found: PeakMatch, notes: Iterable[PitchSequence], *, is_sought: bool, is_dense: bool = True) -> bool:
    """Two performances on the same sampled instruments have some peaks in common, all the way through.

    So the evidence must come fast, and be much or else cover all of one side. Less will do for a track that
    ``is_sought`` under a voice or noise. ``is_dense`` is about the query's peaks.
    """
    main, tuned, is_synthetic = found.main, SETTINGS.peaks, all(side.is_synthetic for side in notes)
    if is_synthetic and _is_another_arrangement(main):
        return False
    is_fast = main.nats >= tuned.least_nats_per_s * main.length_s * min(main.scale.tempo, 1) / (1 if is_dense else 2)
    if is_fast and (main.nats >= tuned.least_nats or (main.is_plain and main.is_all_of(found.shorter_s))):
        return True
    return is_sought and (is_fast or main.is_voiced) and not is_synthetic


def _unexplained(found: PeakMatch, track: PitchSequence) -> PitchSequence:
    """The track, silent where it was found; or all of it, if that leaves too little."""
    rest = track.sequence.copy()
    for piece in found.pieces:
        rest[slice(*np.multiply(piece.track_span_s, sequences.RATE_HZ).clip(0).astype(int))] = 0
    return PitchSequence(rest) if rest.any(axis=(1, 2)).sum() >= _SHORTEST_PART_S * sequences.RATE_HZ else track


def _other_parts(found: PeakMatch, query: Sound, track: Sound) -> Iterator[Piece]:
    """Copies at another tempo or pitch, such as after a change of key, in the longest stretches that are left."""
    edges_s = [0, *np.ravel([piece.query_span_s for piece in found.pieces]), query.side.peaks.duration_s]
    gaps_s = sorted(np.reshape(edges_s, (-1, 2)).tolist(), key=lambda gap_s: gap_s[0] - gap_s[1])
    for start_s, end_s in gaps_s[:_MOST_PARTS]:
        if not _SHORTEST_PART_S <= end_s - start_s <= 2 * track.notes.duration_s:
            continue
        notes = PitchSequence(
            query.notes.sequence[round(start_s * sequences.RATE_HZ) : round(end_s * sequences.RATE_HZ)]
        )
        side, rest = Side(query.side.peaks.between(start_s, end_s)), _unexplained(found, track.notes)
        aligner, how = fine_aligner(notes, rest, coarse_align(notes, rest, every_key=True).how)
        path_s = align(aligner, how)[1][0]
        scale = rescaling.estimate(side.peaks, track.side.peaks, path_s, how.semitones, tempo_ratio(path_s, how.tempo))
        part = landmarks.match(side, track.side, scale) if scale and not scale.is_near(found.main.scale) else None
        if part and part.main.nats >= SETTINGS.peaks.least_nats:
            within = [part.main] if part.main.is_all_of(end_s - start_s) else part.pieces  # not its further airings
            yield from (piece.moved(round(start_s * RATE_HZ)) for piece in within)


def _traced(pair: Pair, query: Sound, track: Sound) -> PeakMatch | None:
    """At the scale that the notes propose, or unscaled: the notes of a loop or a short clip may propose nothing."""
    aligned = pair.shared
    scale = rescaling.estimate(query.side.peaks, track.side.peaks, aligned.path_s, pair.semitones, aligned.tempo_ratio)
    each = (landmarks.match(query.side, track.side, tried) for tried in dict.fromkeys([UNSCALED, scale or UNSCALED]))
    return max(filter(None, each), key=lambda found: found.log_likelihood_ratio, default=None)


def _has_other_ending(found: PeakMatch, query: Sound, track: Sound) -> bool:
    """Whether both sides go on, before or after all that they share. Neither is then an excerpt of the other."""
    spans_s = np.array([(piece.query_span_s, piece.track_span_s) for piece in found.pieces])
    before_s, ends_s = spans_s[:, :, 0].min(axis=0), spans_s[:, :, 1].max(axis=0)
    after_s = [query.side.peaks.duration_s, track.side.peaks.duration_s] - ends_s
    return bool(max(before_s.min(), after_s.min()) >= _OTHER_ENDING_S)


def judged(pair: Pair, query: Sound, track: Sound, *, is_sought: bool = False) -> Pair:
    """The pair, as its notes left it, with what its peaks show. ``is_sought`` is as in :func:`is_convincing`."""
    found = _traced(pair, query, track)
    if found is None:
        return pair
    is_found = is_convincing(found, (query.notes, track.notes), is_sought=is_sought, is_dense=query.side.peaks.is_dense)
    if found.main.is_bed:  # two adverts on one bed are no versions; two singers on one backing track are
        features = as_features(found) if is_found and found.log_likelihood_ratio else {}
        return (
            pair.adding(features, semitones=0, shared=found.shared()) if found.shorter_s <= LONGEST_ADVERT_S else pair
        )
    if not is_found:
        return pair
    if parts := list(_other_parts(found, query, track)):
        found = replace(found, pieces=tuple(sorted((*found.pieces, *parts), key=lambda piece: piece.first)))
    shared, tuned = found.shared(), query.notes.settings
    sides_s = np.array([query.side.peaks.sounding_s, track.side.peaks.sounding_s / found.main.scale.tempo])
    is_loop = found.covered_s.min() < tuned.whole_share * sides_s.min()  # that fills one side with a bar of the other
    if is_loop or (found.covered_s / sides_s).max() < tuned.copied_share:
        explained = log_score(tuned.most_gain * found.covered_s.max() + 2 * tuned.passage_cost_s)
        if pair.shared.relation == VERSION and pair.features["alignment"] > explained:  # a cover that samples it
            return pair.adding(as_features(found))
        shared = found.shared(PASSAGE)
    elif shared.relation == COPY and _has_other_ending(found, query, track):
        shared = found.shared(EDIT)
    return pair.adding(as_features(found), semitones=found.main.scale.semitones % 12, shared=shared)
