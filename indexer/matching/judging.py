"""From two pitch sequences to a verdict: a coarse look for key and tempo, then a close one."""

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np

from descriptors.frames import Array
from indexer.matching import evidence
from indexer.matching.alignment import MELODY, TOGETHER, Pair, Side, Variant, likely_keys
from indexer.matching.hubs import chance, hubness, strength
from indexer.matching.verdict import Verdict

TEMPOS = tuple(2 ** (step / 4) for step in range(-4, 5))  # half to double
_SCREEN_HZ, _CLOSE_HZ, _EXCERPT_HZ = 1.15, 2.2, 4.0
_EXCERPT_S, _CONCERT_S = 45, 600
_PASSAGES, _PASSAGE_COST = 4, 15.0  # a further passage counts for what it scores beyond chance
_UNIT = 0.22  # about the deviation among unrelated pairs
_COPY_WEIGHT, _CHANCE_FIDELITY = 160, 0.62  # so that a clean copy convinces among a million tracks


@dataclass(frozen=True, eq=False)
class Screened:
    track: Side
    variant: Variant
    score: float
    copy_path_s: Array | None = None


def screen(query: Side, track: Side, *, every_key: bool = False) -> Screened:
    """The best key and rough tempo. Profiles pick the keys, unless a side is too short or too long to have one."""
    shorter_s, longer_s = sorted((query.duration_s, track.duration_s))
    if shorter_s <= _EXCERPT_S and (path_s := evidence.slide(query, track)) is not None:
        fidelity = evidence.fidelity(query, track, path_s)[0]
        if fidelity >= evidence.NEAR_COPY:
            return Screened(track, Variant(0, 1.0), 10 + fidelity, path_s)
    keys = likely_keys(query, track)
    pair = Pair(query, track, _SCREEN_HZ if shorter_s > _EXCERPT_S else 2 * _SCREEN_HZ)
    count, likeliest = (12, 12) if every_key or longer_s > _CONCERT_S else (2, 1) if shorter_s > _EXCERPT_S else (4, 2)
    scores = {Variant(key, 1.0): pair.score(Variant(key, 1.0)) for key in keys[:count]}
    # Other tempos are tried in the likeliest keys only, and in one that already looks better than those.
    for key in {*keys[:likeliest], max(scores, key=scores.__getitem__).semitones}:
        scores |= {Variant(key, tempo): pair.score(Variant(key, tempo)) for tempo in TEMPOS[::2] if tempo != 1}
    variant, score = max(scores.items(), key=lambda scored: scored[1])
    return Screened(track, variant, math.log(score + 3) - 0.15 * math.log(track.duration_s))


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
    pair = Pair(query, track, _CLOSE_HZ if min(query.duration_s, track.duration_s) > _EXCERPT_S else _EXCERPT_HZ)
    step = TEMPOS.index(rough.tempo)
    tempos = TEMPOS[max(step - 1, 0) : step + 2]
    return pair, max((Variant(rough.semitones, tempo) for tempo in tempos), key=pair.score)


def judge(query: Side, query_hubness: float, screened: Screened, tracks: int) -> Verdict:
    track = screened.track
    pair, variant = close_look(query, screened)
    together, path_s = _passages(pair, variant, TOGETHER)
    support = strength(together, _passages(pair, variant, MELODY)[0])
    support += evidence.tune_agreement(query, track, variant.semitones, path_s)
    score = (support - chance(query, track, query_hubness + hubness(track))) / _UNIT
    path_s = path_s if screened.copy_path_s is None else screened.copy_path_s
    tempo = evidence.tempo_ratio(query, track, variant.semitones, path_s) or variant.tempo
    fidelity, length_s, offset_s = evidence.fidelity(query, track, path_s) if variant.semitones == 0 else (0, 0, 0)
    if fidelity >= evidence.NEAR_COPY:  # ten seconds cannot stand out by alignment alone, but can by being exact
        score = max(score, 1) + _COPY_WEIGHT * ((fidelity - _CHANCE_FIDELITY) * min(length_s / 8, 1)) ** 2
        tempo, path_s = 1.0, np.maximum(path_s[:, :1] + [0, offset_s], 0)
    return Verdict(score, tracks, fidelity >= evidence.COPY, variant.semitones, tempo, path_s)


def judge_pair(query: Array, track: Array) -> Verdict:
    """The verdict on two sequences by themselves. With one candidate there is time for every key."""
    first, second = Side(query), Side(track)
    return judge(first, hubness(first), screen(first, second, every_key=True), tracks=1)
