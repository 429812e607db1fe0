"""Leaving most of a track's near-copies out of its search, so that n of them cost n searches and not n squared pairs.

A few links join it to its recording. They lead to the same tracks from every copy: those that a group lists first and
that ``--duplicates`` keeps, which both need a direct link.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from descriptors import fingerprints
from indexer.matching.alignment import PitchSequence
from indexer.matching.pairs import Evidence
from indexer.search.shortlist import Ranking
from indexer.store.snapshot import Store
from indexer.works.recordings import precedence

# Transcoded, filtered and delayed copies reach 0.98; the closest covers and standards of the real recordings 0.94.
_LEAST_COSINE, _SAME_LENGTH_S = 0.97, 2.0
_CROWD = 8  # up to this many near-copies are all examined
_EACH = 2  # of a crowd: the nearest, the first in a group's order, and those of the highest bit rate
_WIDEST = 3200  # tracks in a shortlist


def without(evidence: Evidence, surplus: set[int]) -> Evidence:
    """The last candidate stays, so that namesakes are all judged with one of their title."""
    named = [serial for serial in evidence.candidates if serial not in surplus or serial == evidence.candidates[-1]]
    weak = [serial for serial in evidence.weak_candidates if serial not in surplus]
    return replace(evidence, candidates=named, weak_candidates=weak)


class Crowds:
    def __init__(self, store: Store, fetch: Callable[[int], PitchSequence]) -> None:
        self._fetch, cached = fetch, lru_cache(_WIDEST)
        self._print = cached(lambda serial: fingerprints.of_sequence(fetch(serial).sequence))
        self._track = cached(lambda serial: store.read(lambda snapshot: snapshot.entry(serial).to_track()))

    def _is_near(self, serial: int, other: int) -> bool:
        is_as_long = abs(self._fetch(serial).duration_s - self._fetch(other).duration_s) <= _SAME_LENGTH_S
        return is_as_long and float(self._print(serial) @ self._print(other)) >= _LEAST_COSINE

    def _surplus(self, serial: int, listed: Ranking) -> set[int]:
        near = [other for other in listed.serials.tolist() if self._is_near(serial, other)]
        if len(near) <= _CROWD:
            return set()
        in_order = sorted(near, key=lambda other: precedence(self._track(other)))
        by_bit_rate = sorted(in_order, key=lambda other: -(self._track(other).bit_rate_kbps or 0))
        return set(near).difference(near[:_EACH], in_order[:_EACH], by_bit_rate[:_EACH])

    def thinned(self, serial: int, search: Callable[[int], Ranking], count: int) -> tuple[Ranking, set[int]]:
        """A track's shortlist of ``count``, and the near-copies left out of it. ``search`` gives one of any length."""
        size = count
        while surplus := self._surplus(serial, listed := search(size)):
            if len(listed.serials) < size or size - len(surplus) >= count or size >= _WIDEST:
                break
            size *= 4
        kept = np.flatnonzero(~np.isin(listed.serials, list(surplus)))[:count]
        leaders = tuple(leader for leader in listed.leaders if leader not in surplus)
        return replace(listed, serials=listed.serials[kept], scores=listed.scores[kept], leaders=leaders), surplus
