"""A coarse look at a pair: the key and tempo in which it aligns best, and whether it deserves a close one."""

import math
from dataclasses import dataclass

from descriptors.frames import Array
from indexer.matching import evidence
from indexer.matching.alignment import TOGETHER, Pair, Side, Variant, likely_keys, strength
from indexer.matching.kernel import accumulate

TEMPOS = tuple(2 ** (step / 4) for step in range(-4, 5))  # half to double
EXCERPT_S, _CONCERT_S = 45, 600
_RATE_HZ, _SKETCH_HZ, _SKETCH_DEPTH = 1.15, 0.55, 3
_LENGTH_COST = 0.15  # a longer track has more places to align by chance; chosen on the covers set
_COPY_SCORE = 10  # above any alignment's


@dataclass(frozen=True, eq=False)
class Screened:
    track: Side
    variant: Variant
    score: float
    copy_path_s: Array | None = None


def screen(query: Side, track: Side, *, every_key: bool = False, every_tempo: bool = True) -> Screened:
    """Profiles pick the keys, unless a side is too short or too long to have one."""
    shorter_s, longer_s = sorted((query.duration_s, track.duration_s))
    if shorter_s <= EXCERPT_S and (path_s := evidence.slide(query, track)) is not None:
        fidelity = evidence.fidelity(query, track, path_s)[0]
        if fidelity >= evidence.NEAR_COPY:
            return Screened(track, Variant(0, 1.0), _COPY_SCORE + fidelity, path_s)
    keys = likely_keys(query, track.profile)
    pair = Pair(query, track, _RATE_HZ if shorter_s > EXCERPT_S else 2 * _RATE_HZ)
    count, likeliest = (12, 12) if every_key or longer_s > _CONCERT_S else (2, 1) if shorter_s > EXCERPT_S else (4, 2)
    scores = {Variant(key, 1.0): pair.score(Variant(key, 1.0)) for key in keys[:count]}
    # Other tempos are tried in the likeliest keys only, and in one that already looks better than those.
    tempos = [tempo for tempo in TEMPOS[::2] if tempo != 1 and (every_tempo or tempo not in (TEMPOS[0], TEMPOS[-1]))]
    for key in {*keys[:likeliest], max(scores, key=scores.__getitem__).semitones}:
        scores |= {Variant(key, tempo): pair.score(Variant(key, tempo)) for tempo in tempos}
    return _best(track, scores)


def _best(track: Side, scores: dict[Variant, float]) -> Screened:
    variant, score = max(scores.items(), key=lambda scored: scored[1])
    return Screened(track, variant, strength(score) - _LENGTH_COST * math.log(track.duration_s))


class Sketch:
    """What a first glance needs of a track, small enough to keep for thousands."""

    def __init__(self, sequence: Array) -> None:
        side = Side(sequence)
        self.sequence, self.profile = sequence, side.profile
        self.frames = side.padded(_SKETCH_HZ, _SKETCH_DEPTH).reshape(-1, 36).T.copy()


def screen_roughly(query: Side, sketch: Sketch) -> Screened:
    """For jobs of many queries: on frames twice as long, a third of the work. Only songs have enough of them."""
    track = Side(sketch.sequence)
    if min(query.duration_s, track.duration_s) <= EXCERPT_S or max(query.duration_s, track.duration_s) > _CONCERT_S:
        return screen(query, track, every_tempo=False)

    def score(variant: Variant) -> float:
        frames = query.weighted(_SKETCH_HZ * variant.tempo, _SKETCH_DEPTH, variant.semitones, TOGETHER)
        return accumulate(frames @ sketch.frames, _SKETCH_DEPTH)[0] / (_SKETCH_HZ * math.sqrt(variant.tempo))

    likeliest, second = likely_keys(query, sketch.profile)[:2]
    variants = *(Variant(likeliest, tempo) for tempo in TEMPOS[::2]), Variant(second, 1.0)
    return _best(track, {variant: score(variant) for variant in variants})
