"""The fine alignment of a pair: what its notes show, as features for the calibration, and its relation."""

import math
from collections.abc import Callable, Collection, Sequence
from functools import cache
from itertools import islice, takewhile

import numpy as np

from descriptors.frames import Array
from descriptors.networks import WEIGHTS
from indexer.matching import coarse_alignment, relations
from indexer.matching.alignment import Aligner, KeyTempo, PitchSequence, log_score
from indexer.matching.coarse_alignment import EXCERPT_S, TEMPOS, Coarse
from indexer.matching.pairs import Pair
from indexer.matching.settings import MatchSettings
from indexer.matching.verifier import path_features

BACKGROUND = WEIGHTS / "background-sequences.npy"
RATE_HZ = 2.2
_MOST_PASSAGES = 24
_BASELINE_S, _SLOPE_SPREAD = 12.0, 0.06


def fine_aligner(query: PitchSequence, track: PitchSequence, rough: KeyTempo) -> tuple[Aligner, KeyTempo]:
    """With the best of the tempos around the rough one."""
    aligner = Aligner(query, track, RATE_HZ if min(query.duration_s, track.duration_s) > EXCERPT_S else 2 * RATE_HZ)
    step = TEMPOS.index(rough.tempo)
    around = (KeyTempo(rough.semitones, tempo) for tempo in TEMPOS[max(step - 1, 0) : step + 2])
    return aligner, max(around, key=aligner.score)


def align(aligner: Aligner, how: KeyTempo) -> tuple[float, list[Array]]:
    """The best passage's score plus what each further one scores beyond chance, and their paths, best first."""
    passages, cost = aligner.passages(how), aligner.query.settings.passage_cost_s
    total, path_s = next(passages)
    further = list(
        takewhile(lambda passage: passage[0] > cost, islice(passages, _MOST_PASSAGES if total > cost else 0))
    )
    return total + sum(score - cost for score, _ in further), [path_s, *(path_s for _, path_s in further)]


def tempo_ratio(path_s: Array, otherwise: float) -> float:
    """Seconds of the track for each second of the query: the mean of the path's slopes that lie near their median."""
    if len(path_s) < 5:
        return otherwise
    lag = max(round(len(path_s) * min(_BASELINE_S / np.ptp(path_s[:, 0]), 0.6)), 2)
    query_s, track_s = (path_s[lag:] - path_s[:-lag]).T
    slopes = track_s / query_s
    return float(slopes[np.abs(np.log(slopes / np.quantile(slopes, 0.5, method="lower"))) < _SLOPE_SPREAD].mean())


def examine(query: PitchSequence, track: PitchSequence, coarse: Coarse) -> Pair:
    """All that a pair's notes show without a cohort."""
    aligner, how = fine_aligner(query, track, coarse.how)
    score, paths_s = align(aligner, how)
    tempo, durations_s = tempo_ratio(paths_s[0], how.tempo), np.array([query.sounding_s, track.sounding_s])
    aligned = relations.of_alignment(paths_s, tempo, durations_s, query.settings.whole_share)
    # A scale, a loop or talk aligns as well with the track played backwards. A tune does not.
    backwards = Aligner(query, PitchSequence(track.sequence[::-1], track.settings), aligner.rate_hz)
    features = {
        "alignment": log_score(score),
        "melody": log_score(aligner.melody_score(how)),
        "reversed_melody": log_score(backwards.melody_score(how)),
        **path_features(query, track, how.semitones, paths_s[0]),
        "length": math.log(5 + np.ptp(paths_s[0], axis=0).mean()),
        "brevity": max(math.log(2 * EXCERPT_S / min(query.duration_s, track.duration_s)), 0),
        "tuneless": float(np.interp(max(query.tunefulness, track.tunefulness), query.settings.tuneless, (1, 0))),
    }
    return Pair(features, how.semitones, aligned)


@cache
def _background(settings: MatchSettings) -> list[PitchSequence]:
    return [PitchSequence(sequence, settings) for sequence in np.load(BACKGROUND)]


def _score(notes: PitchSequence, member: PitchSequence) -> float:
    how = KeyTempo(notes.likely_keys(member)[0], 1.0)
    return log_score(Aligner(notes, member, coarse_alignment.RATE_HZ).score(how))


class Cohort:
    """How well a pair's sides align with unrelated music that sounds like them: the query's other candidates.

    A stock chord loop aligns well with every song on that loop, so a score counts only beyond the mean score here.
    The k candidates that are clearly ``versions`` are left out, and the next k. Music that ships with Coverdex fills in
    where too few remain.
    """

    def __init__(
        self,
        query: PitchSequence,
        candidates: Sequence[int],
        versions: Collection[int],
        fetch: Callable[[int], PitchSequence],
    ) -> None:
        self._size = query.settings.cohort_size
        unrelated = [serial for serial in candidates if serial not in versions][len(versions) :][: self._size + 1]
        # One more than the cohort's size, since a member may be the track itself.
        members = [*map(fetch, unrelated), *_background(query.settings)][: self._size + 1]
        self._query_scores = {member: _score(query, member) for member in members}

    def features(self, track: PitchSequence) -> dict[str, float]:
        members = [member for member in self._query_scores if member is not track][: self._size]
        scores = [(self._query_scores[member], _score(track, member)) for member in members]
        return {"cohort": min(float(np.mean(scores)), track.settings.highest_cohort)}
