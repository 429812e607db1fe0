"""Aligning a shortlist: a coarse look at every candidate, and a close one at those that earn it."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from descriptors.frames import Array
from indexer.matching import cohort
from indexer.matching.alignment import Side
from indexer.matching.judging import Look, examine, judge
from indexer.matching.screening import Screened, screen
from indexer.matching.verdict import Verdict, probability
from indexer.search.shortlist import Ranking

_CLOSE_LOOKS = 10
_EVERY_TEMPO = 20  # so many candidates are also tried at half and double tempo
_SHORTLIST_SAY = 3.0  # in who gets a close look, beside the coarse alignment; chosen on the covers set
_OWN_LEVELS, _HOPELESS = 3, 0.002  # a track's own level is measured for the best few, and for any with a chance
_THREADS = min(os.cpu_count() or 1, 4)


def _looks(query: Side, screened: list[Screened], order: list[int], top: int, pool: Executor) -> dict[int, Look]:
    """Close looks in order, which go on while they keep finding versions."""
    looks, count = dict[int, Look](), max(top, _CLOSE_LOOKS)
    while batch := order[len(looks) :][:count]:
        found = list(pool.map(lambda at: examine(query, screened[at]), batch))
        looks |= zip(batch, found, strict=True)
        count = _CLOSE_LOOKS if any(look.is_evident for look in found[-_CLOSE_LOOKS // 2 :]) else 0
    return looks


def _verdicts(
    query: Side, sides: list[Side], looks: dict[int, Look], tracks: int, pool: Executor
) -> dict[int, Verdict]:
    evident = {at for at, look in looks.items() if look.is_evident}
    members = cohort.members([side for at, side in enumerate(sides) if at not in evident], len(evident))
    others = {at: [one for one in members if one is not sides[at]] for at in looks}
    levels = cohort.Levels(query)

    def verdict(at: int, own_level: bool) -> Verdict:
        level = levels(others[at])
        return judge(
            looks[at], others[at], (level, cohort.Levels(sides[at])(others[at]) if own_level else level), tracks
        )

    verdicts = {at: verdict(at, False) for at in looks}
    ranked = sorted(verdicts, key=lambda at: -verdicts[at].score)
    hopeful = [
        at
        for rank, at in enumerate(ranked)
        if rank < _OWN_LEVELS or probability(verdicts[at].score, tracks) > _HOPELESS
    ]
    return verdicts | dict(zip(hopeful, pool.map(lambda at: verdict(at, True), hopeful), strict=True))


def rerank(
    sequence: Array, listed: Ranking, fetch: Callable[[int], Array], tracks: int, top: int
) -> list[tuple[int, Verdict]]:
    """The candidates that got a close look, at least ``top`` of them, best first, in a catalogue of ``tracks``."""
    query, serials = Side(sequence), listed.serials.tolist()

    def glance(rank: int) -> Screened:
        screened = screen(query, Side(fetch(serials[rank])), every_tempo=rank < _EVERY_TEMPO)
        screened.track.forget_frames()
        return screened

    with ThreadPoolExecutor(_THREADS) as pool:  # the kernel, BLAS, the verifier and Parquet all release the interpreter
        screened = list(pool.map(glance, range(len(serials))))
        promise = _SHORTLIST_SAY * listed.scores + [one.score for one in screened]
        looks = _looks(query, screened, np.argsort(-promise, kind="stable").tolist(), top, pool)
        verdicts = _verdicts(query, [one.track for one in screened], looks, tracks, pool)
    return sorted(((serials[at], verdict) for at, verdict in verdicts.items()), key=lambda pair: -pair[1].score)
