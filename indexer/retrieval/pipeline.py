"""Aligning a shortlist: a coarse look at every candidate, and a close one at those that earn it."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from descriptors.frames import Array
from indexer.jobs.task import THREADS
from indexer.matching import cohort
from indexer.matching.alignment import Side
from indexer.matching.judging import Look, examine, judge
from indexer.matching.screening import Screened, Sketch, screen, screen_roughly
from indexer.matching.verdict import Verdict
from indexer.retrieval.shortlist import Ranking

_SHORTLIST_SAY = 3.0  # in who gets a close look, beside the coarse alignment; chosen on the covers set
_HOPELESS = 0.002
_ALWAYS_LOOK = 3.6  # a coarse score that few look-alikes reach
_USUAL_COVERAGE = 0.8  # the median of the real covers
Map = Callable[..., Iterable[Any]]


@dataclass(frozen=True)
class Effort:
    """How many candidates get each further step. The defaults are a query's."""

    every_tempo: int = 20  # also tried at half and double tempo
    close_looks: int = 10
    own_levels: int = 3  # aligned with the cohort, as is any other with a chance
    least_lead: float = -np.inf  # a close look needs a coarse score this far above the candidates' median
    threads: int = THREADS
    cut_to_first: bool = False  # the query was cut to what aligns with the first candidate, which is looked at first


def _looks(query: Side, screened: list[Screened], order: list[int], count: int, each: Map) -> dict[int, Look]:
    """Close looks in order, which go on while they keep finding versions."""
    looks = dict[int, Look]()
    while batch := order[len(looks) :][:count]:
        found = list(each(lambda at: examine(query, screened[at]), batch))
        looks |= zip(batch, found, strict=True)
        count = count if any(look.is_evident for look in found[-max(count // 2, 1) :]) else 0
    return looks


def _verdicts(
    query: Side, sides: list[Side], looks: dict[int, Look], tracks: int, own_levels: int, each: Map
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
    hopeful = [at for rank, at in enumerate(ranked) if rank < own_levels or verdicts[at].probability > _HOPELESS]
    return verdicts | dict(zip(hopeful, each(lambda at: verdict(at, True), hopeful), strict=True))


def rerank(
    sequence: Array, listed: Ranking, fetch: Callable[[int], Array | Sketch], tracks: int, effort: Effort = Effort()
) -> list[tuple[int, Verdict]]:
    """The candidates that got a close look, best first, in a catalogue of ``tracks``.

    If ``fetch`` gives sketches instead of sequences, the coarse look is a rough one.
    """
    query, serials = Side(sequence), listed.serials.tolist()
    if not serials:
        return []

    def glance(rank: int) -> Screened:
        if isinstance(track := fetch(serials[rank]), Sketch):
            return screen_roughly(query, track)
        screened = screen(query, Side(track), every_tempo=rank < effort.every_tempo)
        screened.track.forget_frames()
        return screened

    with ThreadPoolExecutor(effort.threads) as pool:  # the kernel, BLAS, ONNX and Parquet all release the interpreter
        each: Map = pool.map if effort.threads > 1 else map
        screened = list(each(glance, range(len(serials))))
        scores = np.array([one.score for one in screened])
        order = np.argsort(-_SHORTLIST_SAY * listed.scores - scores, kind="stable")
        # Versions in plenty, or too few candidates, make the median no measure of chance.
        if len(scores) > cohort.MEMBERS:
            order = order[scores[order] >= min(np.median(scores) + effort.least_lead, _ALWAYS_LOOK)]
        turns = [0, *order[order > 0].tolist()] if effort.cut_to_first else order.tolist()
        looks = _looks(query, screened, turns, effort.close_looks, each)
        if effort.cut_to_first:  # so that all of it aligns says nothing against the pair
            looks[0] = replace(looks[0], coverage=min(looks[0].coverage, _USUAL_COVERAGE))
        verdicts = _verdicts(query, [one.track for one in screened], looks, tracks, effort.own_levels, each)
    return sorted(((serials[at], verdict) for at, verdict in verdicts.items()), key=lambda pair: -pair[1].score)
