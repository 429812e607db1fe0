"""The one matching pipeline: shortlist, coarse alignment, pair features, calibration and relation.

``query``, ``compare``, ``scan`` and ``groups`` differ only in their :class:`Preset`. The notes always take part. Any
other kind of evidence is one module that gives an :class:`Evidence`, and one line in ``_KINDS``.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from descriptors.frames import Array
from indexer.jobs.task import THREADS
from indexer.matching import calibration, coarse_alignment
from indexer.matching.alignment import PitchSequence
from indexer.matching.coarse_alignment import Coarse, coarse_align
from indexer.matching.pair_features import Cohort, examine
from indexer.matching.pairs import Evidence, Pair, Recording
from indexer.matching.relations import PASSAGE
from indexer.matching.settings import SETTINGS, MatchSettings
from indexer.search import peak_evidence, shortlist, singing_evidence, title_evidence, word_evidence
from indexer.search.searcher import Searcher
from indexer.search.shortlist import Ranking
from indexer.store.snapshot import Snapshot

_KINDS: tuple[Callable[[Searcher, Snapshot, Recording, int, Ranking], Evidence | None], ...] = (
    singing_evidence.evidence,
    word_evidence.evidence,
    peak_evidence.evidence,
    title_evidence.evidence,
)

Stage = Callable[[PitchSequence, Any], Any]
"""An alignment of one query, with a track's notes and what is known of that track."""


@dataclass(frozen=True)
class Preset:
    """How much work each stage gets. The defaults are a query's."""

    neighbours: int = 1024  # that each probe finds in the vector index
    shortlist: int = 100  # tracks that are aligned coarsely
    coarse_rate_hz: float = coarse_alignment.RATE_HZ
    every_key: bool = False
    examined: int = 10  # tracks that are aligned finely; as many again while versions keep coming
    least_lead: float = -math.inf  # of an examined track's coarse score over the shortlist's median
    threads: int = THREADS
    settings: MatchSettings = SETTINGS


def _is_evident(pair: Pair, settings: MatchSettings) -> bool:
    return pair.features["verifier"] >= settings.evident_odds


def rerank_order(listed: Ranking, coarse: list[Coarse], preset: Preset) -> list[int]:
    """The serials that deserve a fine alignment, most deserving first."""
    scores = np.array([rough.score for rough in coarse])
    order = np.argsort(-preset.settings.shortlist_weight * listed.scores - scores, kind="stable")
    if len(scores) >= preset.shortlist:  # with fewer, the median is no measure of chance; nor is it among many versions
        bar = np.median(scores) + preset.least_lead
        order = order[(scores[order] >= bar) | (np.arange(len(order)) == 0)]
    return listed.serials[order].tolist()


def rank(pair: Pair) -> tuple[int, float]:
    """A key that sorts the best first. However exact a shared jingle is, an accepted version comes before it."""
    chances = min(pair.chances, pair.titled_chances or pair.chances)
    return not pair.is_match or pair.shared.relation == PASSAGE, math.log(chances) - pair.log_odds


def _coarse(preset: Preset, query: PitchSequence, track: PitchSequence, is_leader: bool) -> Coarse:
    every_key = preset.every_key or is_leader  # the whole query says little of a part's key
    found = coarse_align(query, track, preset.coarse_rate_hz, every_key=every_key)
    track.shrink()
    return found


def _with_notes(stage: Stage, settings: MatchSettings, snapshot: Snapshot, serial: int, argument: Any) -> Any:
    return stage(PitchSequence(snapshot.sequence(serial), settings), argument)


def rerank(
    sequence: Array,
    listed: Ranking,
    fetch: Callable[[int], PitchSequence],
    tracks: int,
    preset: Preset = Preset(),
    others: Iterable[Evidence] = (),
    elsewhere: Callable[[Stage, list[tuple[int, Any]]], list[Any]] | None = None,
) -> list[tuple[int, Pair]]:
    """All stages after the shortlist, in a catalogue of ``tracks``. Gives the examined tracks by serial, best first.

    ``others`` is read only when the notes have had their turn, so it may still be in the making.
    The alignments may run ``elsewhere``, which takes a stage, and serials with its argument for each.
    """
    query, serials, pairs = PitchSequence(sequence, preset.settings), listed.serials.tolist(), dict[int, Pair]()
    fetch, coarse = cache(fetch), dict[int, Coarse]()

    def run(stage: Stage, arguments: dict[int, Any]) -> dict[int, Any]:
        items = list(arguments.items())
        found = elsewhere(stage, items) if elsewhere else each(lambda item: stage(fetch(item[0]), item[1]), items)
        return dict(zip(arguments, found, strict=True))

    def align_coarsely(batch: list[int]) -> list[Coarse]:
        is_leader = {serial: serial in listed.leaders for serial in batch if serial not in coarse}
        coarse.update(run(partial(_coarse, preset, query), is_leader))
        return [coarse[serial] for serial in batch]

    def add(batch: list[int]) -> None:
        pairs.update(run(partial(examine, query), dict(zip(batch, align_coarsely(batch), strict=True))))

    def finished(serial: int) -> Pair:
        track = fetch(serial)
        features = cohort.features(track) | calibration.size_features(tracks) | {"proposed": serial not in by_notes}
        pair = pairs[serial].adding(features, chances=tracks + calibration.FEWEST_TRACKS)
        for other in others:
            pair = other.add(serial, pair, query, track)
        track.shrink()
        return pair

    with ThreadPoolExecutor(preset.threads) as pool:  # Qmax, BLAS, ONNX and Parquet all release the interpreter
        each: Callable[..., Iterable[Any]] = pool.map if preset.threads > 1 else map
        turns = rerank_order(listed, align_coarsely(serials), preset) if preset.examined else []
        while batch := turns[len(pairs) :][: preset.examined]:
            add(batch)
            if not any(_is_evident(pairs[serial], preset.settings) for serial in batch[len(batch) // 2 :]):
                break
        by_notes = {*pairs, *listed.leaders}
        others, bar = list(others), min((coarse[serial].score for serial in pairs), default=math.inf)
        named = [serial for other in others for serial in other.candidates] + list(listed.leaders if pairs else ())
        if weak := [serial for other in others for serial in other.weak_candidates if pairs]:
            named += [serial for serial, rough in zip(weak, align_coarsely(weak), strict=True) if rough.score >= bar]
        add([serial for serial in dict.fromkeys(named) if serial not in pairs])
        if not pairs:
            return []
        versions = [serial for serial, pair in pairs.items() if _is_evident(pair, preset.settings)]
        cohort = Cohort(query, serials, versions, fetch)
        return sorted(zip(pairs, each(finished, list(pairs)), strict=True), key=lambda examined: rank(examined[1]))


def gather(
    searcher: Searcher,
    snapshot: Snapshot,
    query: Recording,
    without: int,
    listed: Ranking,
    each: Callable[..., Iterable[Any]] = map,
) -> Iterator[Evidence]:
    """The kinds of evidence other than the notes, which have ``listed`` tracks. ``each`` may be a pool's ``map``."""
    return filter(None, each(lambda kind: kind(searcher, snapshot, query, without, listed), _KINDS))


def match(
    searcher: Searcher,
    snapshot: Snapshot,
    query: Recording,
    preset: Preset = Preset(),
    *,
    without: int = -1,
    listed: Ranking | None = None,
    fetch: Callable[[int], PitchSequence] | None = None,
    others: Sequence[Evidence] = (),
    gathered: Iterable[Evidence] | None = None,
) -> list[tuple[int, Pair]]:
    """One recording against a catalogue, ``without`` the track of that serial.

    A job of many queries may bring a shortlist that it has ``listed`` itself, ``fetch`` tracks through a cache, and
    bring what it has ``gathered`` once for several looks. ``others`` come on top of that.
    """
    options: dict[str, Any] = {"neighbours": preset.neighbours, "settings": preset.settings}
    sequence, fetch = (
        query.sequence,
        fetch or (lambda serial: PitchSequence(snapshot.sequence(serial), preset.settings)),
    )

    def at_rows(stage: Stage, tracks: list[tuple[int, Any]]) -> list[Any]:
        return searcher.at_rows(snapshot, partial(_with_notes, stage, preset.settings), tracks)

    listed = listed or shortlist.fused(searcher, snapshot, sequence, preset.shortlist, without, **options)
    elsewhere = at_rows if searcher.cluster else None  # here, each track is read once for all stages
    with ThreadPoolExecutor(max(preset.threads - 1, 1)) as pool:
        if gathered is None:
            gathered = gather(searcher, snapshot, query, without, listed, pool.map if preset.threads > 1 else map)
        return rerank(sequence, listed, fetch, snapshot.manifest.tracks, preset, chain(others, gathered), elsewhere)


def match_alone(
    query: Array, track: Array, others: Sequence[Evidence] = (), settings: MatchSettings = SETTINGS
) -> Pair:
    """Two sequences by themselves. With one candidate there is time for every key, and for both orders.

    The notes' features are the mean of the two orders, and their alignment is the better one's. So the verdict is
    the same whichever comes first.
    """
    listed, preset = Ranking(np.zeros(1, int), np.zeros(1)), Preset(every_key=True, threads=1, settings=settings)
    sides = PitchSequence(query, settings), PitchSequence(track, settings)
    pair = rerank(query, listed, lambda _: sides[1], 1, preset)[0][1]
    swapped = rerank(track, listed, lambda _: sides[0], 1, preset)[0][1]
    means = {name: (value + swapped.features[name]) / 2 for name, value in pair.features.items()}
    if swapped.features["alignment"] > pair.features["alignment"]:
        pair = replace(pair, semitones=-swapped.semitones % 12, shared=swapped.shared.swapped())
    pair = pair.adding(means)
    for other in others:
        pair = other.add(0, pair, *sides)
    return pair
