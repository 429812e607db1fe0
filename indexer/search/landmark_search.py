"""Which indexed tracks a query's landmarks vote for, and at which lags."""

from functools import partial

import numpy as np

from descriptors.frames import Array
from indexer.matching.landmarks import VOTING_FRAMES, Votes, tally
from indexer.matching.peak_agreement import Side
from indexer.matching.settings import SETTINGS
from indexer.search.inverted_index import InvertedIndex

POSTINGS = 2_500_000
"""The most that 10 s of a query read. About 5,000 songs fill that; beyond them the commonest keys are passed over."""
_LEAST_POSTINGS = 200_000  # the windows of a longer query share those, but each may read this many
_SLOTS = 1 << 18


def _near_a_peak(frames: Array, counts: Array, places: Array) -> Array:
    """The postings that :func:`tally` needs, and few more: those at or beside a lag with enough votes.

    A place less its frame in the query stands for a track and a lag together, so no posting's track is looked up.
    """
    cells = places - np.repeat(frames.astype(np.uint32), counts) + np.uint32(frames.max(initial=0))
    ordered, enough = np.sort(cells), SETTINGS.peaks.least_votes - 1
    starts = ordered[:-enough][ordered[enough:] - ordered[:-enough] <= 1].astype(np.int64)
    if not len(starts):
        return starts
    is_near = np.zeros(_SLOTS, bool)
    is_near[(starts + np.arange(-1, 3)[:, None]) % _SLOTS] = True
    return np.flatnonzero(is_near.take(cells & np.uint32(_SLOTS - 1)))


def _votes(index: InvertedIndex, keys: Array, frames: Array, budget: int) -> Votes:
    hits = index.lookup(keys, budget, partial(_near_a_peak, frames))
    return tally(hits.serials, hits.positions - frames[hits.rows])


def window_votes(index: InvertedIndex, keys: Array, frames: Array, count: int) -> dict[int, Votes]:
    """For the ``count`` tracks with the most votes at one lag, best first."""
    votes = _votes(index, keys, frames, POSTINGS)
    serials = list(dict.fromkeys(votes.groups.tolist()))[:count]
    return {serial: Votes(*(column[votes.groups == serial] for column in votes)) for serial in serials}


def candidates(index: InvertedIndex, query: Side, count: int) -> list[int]:
    """The ``count`` serials with the most votes at one lag in any 10 s. The index cannot answer sparse peaks."""
    if not (index.tracks and query.peaks.is_dense):
        return []
    (keys, frames), most = query.query_landmarks, dict[int, int]()
    windows = (frames // VOTING_FRAMES).astype(np.uint16)
    each = np.split(np.argsort(windows, kind="stable"), np.cumsum(np.bincount(windows))[:-1])
    budget = max(POSTINGS // len(each), _LEAST_POSTINGS)
    for rows in each:
        votes = _votes(index, keys[rows], frames[rows], budget)
        for serial, found in zip(votes.groups.tolist(), votes.counts.tolist(), strict=True):
            most[serial] = max(most.get(serial, 0), found)
    return sorted(most, key=lambda serial: -most[serial])[:count]
