"""A close look at a pair, and the verdict on what it shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from descriptors.frames import Array
from indexer.matching import cohort, copies, evidence, relations, weighing
from indexer.matching.alignment import MELODY, TOGETHER, Pair, Side, Variant, strength
from indexer.matching.screening import EXCERPT_S, TEMPOS, Screened, screen
from indexer.matching.verdict import TAIL, Verdict, score_for
from indexer.matching.verifier import verify

CLOSE_HZ, _EXCERPT_HZ = 2.2, 4.0
# The next three were chosen on the covers set.
_PASSAGES, _PASSAGE_COST = 4, 15.0  # a further passage counts for what it scores beyond chance
_COPY_WEIGHT, _CHANCE_FIDELITY, _COPY_S = 160, 0.62, 8  # so that a clean copy convinces among a million tracks
_MOST_PASSAGES, _PASSAGE_PROBABILITY, _LEAST_COVERAGE = 24, 0.75, 0.05
# Chosen on benchmarks/relations.py: from this agreement a pair may be a copy, and after so long in step it is one.
_WORTH_TRACING, _WORTH_TRACING_AT_BEST, _STEADY_S = 0.6, 0.85, 40
_SHORTEST_PLAYED_S = 15.0
_EVIDENT_ODDS = 3.0  # the verifier gives about one in a hundred look-alikes among real songs this much


@dataclass(frozen=True, eq=False)
class Look:
    """All that a pair shows by itself."""

    query: Side
    track: Side
    together: float  # the strength of the alignment on all channels...
    melody: float  # ...and on the melody alone
    odds: tuple[float, float]  # the verifier's
    coverage: float
    semitones: int
    shared: relations.Shared
    copy_bonus: float  # ten seconds cannot stand out by alignment alone, but can by being exact

    @property
    def is_evident(self) -> bool:
        """Whether the track is too plainly a version or a copy to stand in a cohort."""
        return min(self.odds) >= _EVIDENT_ODDS or self.shared.relation in relations.SAME_RECORDING


def aligned(pair: Pair, variant: Variant, weights: Array = TOGETHER) -> tuple[float, list[Array]]:
    """The total over the best passages, which may come in any order, and the paths of all, best first."""
    total, paths_s = 0.0, list[Array]()
    for score, path_s in pair.passages(variant, weights):
        if paths_s and score <= _PASSAGE_COST:
            break
        total += score - _PASSAGE_COST * bool(paths_s) if len(paths_s) < _PASSAGES else 0
        paths_s.append(path_s)
        if score <= _PASSAGE_COST or len(paths_s) == _MOST_PASSAGES:
            break
    return total, paths_s


def copy_bonus(fidelity: float, copied_s: float) -> float:
    return _COPY_WEIGHT * ((fidelity - _CHANCE_FIDELITY) * min(copied_s / _COPY_S, 1)) ** 2


def close_look(query: Side, screened: Screened) -> tuple[Pair, Variant]:
    """The pair at a finer resolution, and the best of the tempos around the rough one."""
    track, rough = screened.track, screened.variant
    pair = Pair(query, track, CLOSE_HZ if min(query.duration_s, track.duration_s) > EXCERPT_S else _EXCERPT_HZ)
    step = TEMPOS.index(rough.tempo)
    tempos = TEMPOS[max(step - 1, 0) : step + 2]
    return pair, max((Variant(rough.semitones, tempo) for tempo in tempos), key=pair.score)


def _played(query: Side, track: Side, semitones: int, paths_s: list[Array], pieces: list[copies.Piece]) -> list[Array]:
    """The aligned passages, unless they only run on by chance from what is copied."""
    times_s = paths_s[0][:, 0]
    is_copied = np.any([(times_s >= one.path_s[0, 0]) & (times_s <= one.path_s[-1, 0]) for one in pieces], axis=0)
    rest = max(np.split(np.arange(len(times_s)), np.flatnonzero(is_copied)), key=len)
    if not len(rest) or np.ptp(times_s[rest]) < _SHORTEST_PLAYED_S:
        return []
    return paths_s if min(verify(query, track, semitones, paths_s[0][rest])) >= _EVIDENT_ODDS else []


def examine(query: Side, screened: Screened, *, thorough: bool = False) -> Look:
    """A ``thorough`` look also searches a pair that aligns badly for a few seconds of one recording."""
    track, (pair, variant) = screened.track, close_look(query, screened)
    (together, paths_s), (melody, _) = (aligned(pair, variant, weights) for weights in (TOGETHER, MELODY))
    semitones, odds = variant.semitones, verify(query, track, variant.semitones, paths_s[0])
    paths_s = paths_s if screened.copy_path_s is None else [screened.copy_path_s]
    tempo, bonus = evidence.tempo_ratio(query, track, semitones, paths_s[0]) or variant.tempo, 0.0
    fidelity, steady_s, offset_s = evidence.fidelity(query, track, paths_s[0]) if semitones == 0 else (0, 0, 0)
    if fidelity >= evidence.NEAR_COPY:
        tempo, bonus = 1.0, copy_bonus(fidelity, steady_s)
        paths_s[0] = np.maximum(paths_s[0][:, :1] + [0, offset_s], 0)
    pieces, (overall, at_best) = [], evidence.agreement(query, track, semitones, paths_s[0])
    may_be_copy = query.is_written == track.is_written
    if may_be_copy and (bonus or overall >= _WORTH_TRACING or at_best >= _WORTH_TRACING_AT_BEST):
        traced, is_steady = copies.trace(query, track, semitones, tempo, paths_s), fidelity >= evidence.COPY
        pieces = copies.copied(query, track, semitones, traced, is_steady=is_steady and steady_s >= _STEADY_S)
    if thorough and may_be_copy and not pieces and odds[0] < _EVIDENT_ODDS:
        pieces = copies.copied(query, track, 0, copies.trace(query, track, 0, 1))
        semitones = 0 if pieces else semitones
    bonus = max([bonus, *(copy_bonus(piece.exactness, piece.length_s) for piece in pieces if piece.is_exact)])
    played_s = _played(query, track, variant.semitones, paths_s, pieces) if pieces else paths_s
    shared = relations.relate(pieces, played_s, tempo, np.array([query.sounding_s, track.sounding_s]))
    coverage = float((relations.covered_s(shared.passages_s) / [query.duration_s, track.duration_s]).max())
    return Look(query, track, strength(together), strength(melody), odds, coverage, semitones, shared, bonus)


def judge(look: Look, others: Sequence[Side], levels: tuple[float, float], tracks: int) -> Verdict:
    """``levels`` are the query's and the track's against the cohort ``others``, in a catalogue of ``tracks``."""
    facts = weighing.facts(
        look.together,
        look.melody,
        look.odds,
        cohort_level=sum(levels) / 2,
        coverage=look.coverage,
        shipped_share=cohort.shipped_share(others),
        shorter_s=min(look.query.duration_s, look.track.duration_s),
        clarity=min(look.query.clarity, look.track.clarity),
        tracks=tracks,
    )
    score = weighing.score(facts)
    if look.shared.relation == relations.PASSAGE:  # a short stretch has that many more places to align by chance
        score += TAIL * math.log(max(look.coverage, _LEAST_COVERAGE))
    score = max(score, 1) + look.copy_bonus if look.copy_bonus else score
    if look.shared.relation == relations.PASSAGE:  # however exact a jingle is, any sure version of the work ranks above
        score = min(score, score_for(_PASSAGE_PROBABILITY, tracks))
    return Verdict(score, tracks, look.semitones, look.shared, facts)


def judge_pair(query: Array, track: Array) -> Verdict:
    """The verdict on two sequences by themselves. With one candidate there is time for every key."""
    first, second = Side(query), Side(track)
    look = examine(first, screen(first, second, every_key=True), thorough=True)
    return judge(look, (), (cohort.Levels(first)(()), cohort.Levels(second)(())), tracks=1)
