"""The singing as evidence: candidates from its index, and a feature for any pair that has a voice on both sides."""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from descriptors.singing import Singing
from indexer.matching import singing
from indexer.matching.alignment import PitchSequence
from indexer.matching.pairs import Evidence, Pair, Recording
from indexer.matching.settings import SETTINGS
from indexer.search import shortlist
from indexer.search.searcher import Searcher
from indexer.search.shortlist import Ranking
from indexer.store.snapshot import Snapshot

# How many of the index's tracks are aligned. The index is less sure of an excerpt, which is also quicker to align.
_FEWEST_ALIGNED, _MOST_ALIGNED, _ALIGNED_FRAMES = 20, 96, 14_000
_COHORT = 12


def among(
    voice: Singing,
    ranked: Sequence[int],
    fetch: Callable[[int], Singing | None],
    align: Callable[[Sequence[int]], list[float | None]] | None = None,
) -> Evidence:
    """For the tracks with these serials, the likeliest first. The first few are each other's cohort.

    ``align`` gives the margins of several tracks at once, where that is better not done here.
    """
    tuned, fetch = SETTINGS.singing, cache(fetch)
    aligned, margins = dict[int, float | None](), dict[int, float]()

    def margin(serial: int) -> float | None:
        if serial not in aligned:
            aligned[serial] = singing.margin(voice, fetch(serial))
        return aligned[serial]

    size = int(np.clip(_ALIGNED_FRAMES // (len(voice) + 1), _FEWEST_ALIGNED, _MOST_ALIGNED))
    for first in range(0, len(ranked), size):  # as many again while versions keep coming
        batch = ranked[first : first + size]
        aligned |= zip(batch, align(batch), strict=True) if align else ()
        margins |= {serial: margin(serial) or 0 for serial in batch}
        if max(margins[serial] for serial in batch[len(batch) // 2 :]) < tuned.evident_margin:
            break
    cohort = list(margins)[:_COHORT]

    def lead(serial: int) -> float:
        return (margin(serial) or 0) - singing.cohort_level(margins[other] for other in cohort if other != serial)

    def add(serial: int, pair: Pair, query_notes: PitchSequence, track_notes: PitchSequence) -> Pair:
        if (track := fetch(serial)) is None or margin(serial) is None:
            return pair
        return singing.judged(pair, lead(serial), (voice, track), (query_notes, track_notes))

    return Evidence([serial for serial in margins if lead(serial) >= tuned.named_lead], add)


def _margin(voice: Singing, snapshot: Snapshot, serial: int) -> float | None:
    return singing.margin(voice, snapshot.singing(serial))


def evidence(searcher: Searcher, snapshot: Snapshot, query: Recording, without: int, notes: Ranking) -> Evidence | None:
    if not (query.singing and snapshot.manifest.has("singing")):
        return None
    sung = shortlist.by_singing(searcher, snapshot, query.singing, without).serials
    both = shortlist.by_both(sung, notes.serials if notes.deeper is None else notes.deeper, snapshot.manifest.tracks)
    ranked = list(dict.fromkeys([*sung[:_COHORT].tolist(), *both[:_MOST_ALIGNED].tolist()]))[:_MOST_ALIGNED]
    margin = partial(_margin, query.singing)
    return among(query.singing, ranked, snapshot.singing, lambda batch: searcher.at_rows(snapshot, margin, zip(batch)))


def of_pair(query: Singing, track: Singing) -> Evidence:
    """For two recordings by themselves."""
    return among(query, [0], lambda _: track)
