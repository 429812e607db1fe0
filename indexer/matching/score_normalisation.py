"""Cohort normalisation: how well a recording aligns with unrelated music that sounds like it.

A stock chord loop aligns well with every other song on that loop, so a score counts only beyond the mean score against
the query's other candidates, the *cohort*. Where these are too few, music that ships with Coverdex fills in.
"""

from collections.abc import Callable, Collection, Sequence
from functools import cache

import numpy as np

from descriptors.networks import WEIGHTS
from indexer.matching.alignment import Aligner, KeyTempo, PitchSequence, log_score
from indexer.matching.coarse_alignment import RATE_HZ
from indexer.matching.settings import MatchSettings

BACKGROUND = WEIGHTS / "background-sequences.npy"


@cache
def _background(settings: MatchSettings) -> list[PitchSequence]:
    return [PitchSequence(sequence, settings) for sequence in np.load(BACKGROUND)]


def _score(notes: PitchSequence, member: PitchSequence) -> float:
    return log_score(Aligner(notes, member, RATE_HZ).score(KeyTempo(notes.likely_keys(member)[0], 1.0)))


class Cohort:
    """It must hold unrelated songs. So we drop the k candidates that are clearly ``versions``, and the next k."""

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
