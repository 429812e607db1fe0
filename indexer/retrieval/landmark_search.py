"""Which indexed tracks a query's landmarks vote for, and at which lags."""

import numpy as np

from descriptors.frames import Array
from descriptors.peaks import Constellation
from indexer.matching.landmarks import VOTING_FRAMES, Votes, tally
from indexer.retrieval.inverted_index import InvertedIndex

POSTINGS = 2_500_000
"""The most that 10 s of a query read. About 5,000 songs fill that; beyond them the commonest keys are passed over."""


def window_votes(index: InvertedIndex, keys: Array, frames: Array, count: int) -> dict[int, Votes]:
    """For the ``count`` tracks with the most votes at one lag, best first."""
    hits = index.lookup(keys, POSTINGS)
    votes = tally(hits.serials, hits.positions - frames[hits.rows])
    serials = list(dict.fromkeys(votes.groups.tolist()))[:count]
    return {serial: Votes(*(column[votes.groups == serial] for column in votes)) for serial in serials}


def candidates(index: InvertedIndex, query: Constellation, count: int) -> list[int]:
    """The ``count`` serials with the most votes at one lag in any 10 s. The index cannot answer sparse peaks."""
    if not (index.tracks and query.is_dense):
        return []
    keys, frames = query.landmarks(as_query=True)
    order, most = np.argsort(frames, kind="stable"), dict[int, int]()
    for rows in np.split(order, np.searchsorted(frames[order], np.arange(0, query.end_frame, VOTING_FRAMES)[1:])):
        for serial, votes in window_votes(index, keys[rows], frames[rows], count).items():
            most[serial] = max(most.get(serial, 0), int(votes.counts[0]))
    return sorted(most, key=lambda serial: -most[serial])[:count]
