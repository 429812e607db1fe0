"""From the nearest vectors of each probe to a ranking of tracks."""

from dataclasses import dataclass

import numpy as np

from descriptors import windows
from descriptors.fingerprints import in_all_keys
from descriptors.frames import Array
from indexer.search.indexing import Searcher
from indexer.store.snapshot import Snapshot

NEIGHBOURS = 1024


@dataclass(frozen=True, eq=False)
class Ranking:
    """Best first."""

    serials: Array
    scores: Array
    semitones: Array | None = None  # how far the query is above each track, modulo 12


def best_by_track(scores: Array, serials: Array) -> tuple[Array, Array]:
    """The tracks that any probe found, and ``(probe, track)`` best scores.

    Where a probe did not find a track, the track gets that probe's worst score: the most it could have had.
    """
    found = serials >= 0
    tracks, columns = np.unique(serials[found], return_inverse=True)
    floors = np.where(found, scores, 1).min(axis=1, keepdims=True)
    table = np.repeat(np.where(found.any(axis=1, keepdims=True), floors, 0), len(tracks), axis=1)
    np.maximum.at(table, (np.nonzero(found)[0], columns), scores[found])
    return tracks, table


def by_fingerprints(searcher: Searcher, snapshot: Snapshot, fingerprints: Array, count: int) -> Ranking:
    """The mean of two cosines in one key: the whole query's best, and the best of its thumbnails'."""
    probes = in_all_keys(fingerprints).reshape(36, -1)
    tracks, table = best_by_track(*searcher.neighbours(snapshot, "fingerprints", probes, max(NEIGHBOURS, 3 * count)))
    table = table.reshape(3, 12, -1)
    by_key = (table[0] + table[1:].max(axis=0)) / 2
    order = np.argsort(-by_key.max(axis=0), kind="stable")[:count]
    return Ranking(tracks[order], by_key.max(axis=0)[order], -by_key.argmax(axis=0)[order] % 12)


def merge(scores: Array, serials: Array, count: int) -> Ranking:
    """Rank tracks by the mean, over a query's probes, of their nearest window."""
    tracks, table = best_by_track(scores, serials)
    means = table.mean(axis=0)
    order = np.argsort(-means, kind="stable")[:count]
    return Ranking(tracks[order], means[order])


def by_windows(searcher: Searcher, snapshot: Snapshot, sequence: Array, count: int) -> Ranking:
    return merge(*searcher.neighbours(snapshot, "windows", windows.probes(sequence), max(NEIGHBOURS, 8 * count)), count)
