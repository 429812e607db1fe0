"""A close look at a pair, and the verdict on what it shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from descriptors.frames import Array
from indexer.matching import cohort, evidence, weighing
from indexer.matching.alignment import MELODY, TOGETHER, Pair, Side, Variant, strength
from indexer.matching.screening import EXCERPT_S, TEMPOS, Screened, screen
from indexer.matching.verdict import Verdict
from indexer.matching.verifier import verify

_CLOSE_HZ, _EXCERPT_HZ = 2.2, 4.0
# The next three were chosen on the covers set.
_PASSAGES, _PASSAGE_COST = 4, 15.0  # a further passage counts for what it scores beyond chance
_COPY_WEIGHT, _CHANCE_FIDELITY, _COPY_S = 160, 0.62, 8  # so that a clean copy convinces among a million tracks
_EVIDENT_ODDS = 3.0  # the verifier gives about one in a hundred look-alikes among real songs this much


@dataclass(frozen=True, eq=False)
class Look:
    """All that a pair shows by itself."""

    query: Side
    track: Side
    together: float  # the strength of the alignment on all channels...
    melody: float  # ...and on the melody alone
    odds: tuple[float, float]  # the verifier's
    semitones: int
    tempo_ratio: float
    path_s: Array
    fidelity: float
    copied_s: float

    @property
    def is_evident(self) -> bool:
        """Whether the track is too plainly a version or a copy to stand in a cohort."""
        return self.odds[0] >= _EVIDENT_ODDS or self.fidelity >= evidence.COPY


def _passages(pair: Pair, variant: Variant, weights: Array) -> tuple[float, Array]:
    """The total over passages, which may come in any order, and the path of the best."""
    passages = pair.passages(variant, weights)
    total, path_s = next(passages)
    for score, _ in islice(passages, _PASSAGES - 1) if total > _PASSAGE_COST else ():
        if score <= _PASSAGE_COST:
            break
        total += score - _PASSAGE_COST
    return total, path_s


def close_look(query: Side, screened: Screened) -> tuple[Pair, Variant]:
    """The pair at a finer resolution, and the best of the tempos around the rough one."""
    track, rough = screened.track, screened.variant
    pair = Pair(query, track, _CLOSE_HZ if min(query.duration_s, track.duration_s) > EXCERPT_S else _EXCERPT_HZ)
    step = TEMPOS.index(rough.tempo)
    tempos = TEMPOS[max(step - 1, 0) : step + 2]
    return pair, max((Variant(rough.semitones, tempo) for tempo in tempos), key=pair.score)


def examine(query: Side, screened: Screened) -> Look:
    track, (pair, variant) = screened.track, close_look(query, screened)
    together, path_s = _passages(pair, variant, TOGETHER)
    melody, _ = _passages(pair, variant, MELODY)
    odds = verify(query, track, variant.semitones, path_s)
    path_s = path_s if screened.copy_path_s is None else screened.copy_path_s
    tempo = evidence.tempo_ratio(query, track, variant.semitones, path_s) or variant.tempo
    fidelity, copied_s, offset_s = evidence.fidelity(query, track, path_s) if variant.semitones == 0 else (0, 0, 0)
    if fidelity >= evidence.NEAR_COPY:
        tempo, path_s = 1.0, np.maximum(path_s[:, :1] + [0, offset_s], 0)
    scores = strength(together), strength(melody)
    return Look(query, track, *scores, odds, variant.semitones, tempo, path_s, fidelity, copied_s)


def judge(look: Look, others: Sequence[Side], levels: tuple[float, float], tracks: int) -> Verdict:
    """``levels`` are the query's and the track's against the cohort ``others``, in a catalogue of ``tracks``."""
    facts = weighing.facts(
        look.together,
        look.melody,
        look.odds,
        cohort_level=sum(levels) / 2,
        shipped_share=cohort.shipped_share(others),
        shorter_s=min(look.query.duration_s, look.track.duration_s),
        clarity=min(look.query.clarity, look.track.clarity),
        tracks=tracks,
    )
    score = weighing.score(facts)
    if look.fidelity >= evidence.NEAR_COPY:  # ten seconds cannot stand out by alignment alone, but can by being exact
        exactness = (look.fidelity - _CHANCE_FIDELITY) * min(look.copied_s / _COPY_S, 1)
        score = max(score, 1) + _COPY_WEIGHT * exactness**2
    is_copy = look.fidelity >= evidence.COPY
    return Verdict(score, tracks, is_copy, look.semitones, look.tempo_ratio, look.path_s, facts)


def judge_pair(query: Array, track: Array) -> Verdict:
    """The verdict on two sequences by themselves. With one candidate there is time for every key."""
    first, second = Side(query), Side(track)
    look = examine(first, screen(first, second, every_key=True))
    return judge(look, (), (cohort.Levels(first)(()), cohort.Levels(second)(())), tracks=1)
