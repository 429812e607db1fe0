"""From links and people's decisions to works. It reads no sequence, so it is quick enough to do on every call.

Copies are joined first, so that a recording has one vote however many files it has. Then clusters join, from the
strongest link down, if the evidence across them is enough: further links count for it, and missing ones against.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from descriptors.frames import Array
from indexer.matching.relations import PASSAGE, SAME_RECORDING
from indexer.store.links import Found

Pair = tuple[int, int]  # serials, the lower first

_EXCERPT_S, _EXCERPT_SHARE = 60.0, 0.5
_WHOLE_SHARE, _APART_SHARE = 0.8, 0.2
# In log odds; chosen on benchmarks/works.py.
_ENOUGH, _SURE, _MOST_ODDS = 0.3, 3.0, 9.0
_FURTHER_LINK, _MISSING_LINK, _WITNESSES = 1.5, 1.2, 4


def pair_of(first: int, second: int) -> Pair:
    return min(first, second), max(first, second)


def _odds(probability: float) -> float:
    return min(math.log(probability / max(1 - probability, 1e-9)), _MOST_ODDS)


class Clusters:
    """Disjoint sets of serials, some of which may never be joined."""

    def __init__(self) -> None:
        self._leaders: dict[int, int] = {}
        self._members: dict[int, list[int]] = {}
        self._foes = defaultdict[int, list[int]](list)

    def leader(self, serial: int) -> int:
        return self._leaders.get(serial, serial)

    def members(self, serial: int) -> list[int]:
        return self._members.get(self.leader(serial), [serial])

    def keep_apart(self, first: int, second: int) -> None:
        if self.leader(first) != self.leader(second):
            self._foes[self.leader(first)].append(second)
            self._foes[self.leader(second)].append(first)

    def join(self, first: int, second: int) -> bool:
        """Whether the two are now together."""
        small, large = sorted(map(self.leader, (first, second)), key=lambda leader: len(self.members(leader)))
        if small != large and all(self.leader(foe) != large for foe in self._foes.get(small, ())):
            moved = self._members.pop(small, [small])
            self._members.setdefault(large, [large]).extend(moved)
            self._leaders.update(dict.fromkeys(moved, large))
            self._foes[large] += self._foes.pop(small, [])
        return self.leader(first) == self.leader(second)

    def all(self) -> list[list[int]]:
        return list(self._members.values())


@dataclass(frozen=True, eq=False)
class Sorting:
    works: Clusters
    recordings: Clusters
    best: dict[Pair, Found]  # of a pair that was found from both sides


def _seconds(link: Found, serial: int, duration_s: float) -> Array:
    """A flag for each second of one of a link's tracks, set from its first shared passage to its last."""
    flags, spans_s = np.zeros(int(duration_s) + 1, bool), link.passages_s[:, int(serial != link.serial)]
    flags[int(spans_s.min()) : int(spans_s.max()) + 1] = True
    return flags


def _parts_of_medleys(best: Mapping[Pair, Found], durations_s: Mapping[int, float]) -> set[Pair]:
    """The links of a track that holds two songs which have nothing to do with each other: a medley, a concert."""
    parts = defaultdict[int, dict[int, Array]](dict)
    for pair, link in best.items():
        for serial, other in (pair, pair[::-1]):
            flags = _seconds(link, serial, durations_s[serial])
            if link.probability >= 0.5 and flags.mean() < _WHOLE_SHARE and durations_s[other] > _EXCERPT_S:
                parts[serial][other] = flags

    def are_apart(songs: dict[int, Array], one: int, other: int) -> bool:
        shorter = min(songs[one].sum(), songs[other].sum())
        return pair_of(one, other) not in best and (songs[one] & songs[other]).sum() < _APART_SHARE * shorter

    medleys = (
        serial for serial, songs in parts.items() if any(are_apart(songs, *two) for two in combinations(songs, 2))
    )
    return {pair_of(serial, other) for serial in medleys for other in parts[serial]}


def _join_versions(odds: Mapping[Pair, float], works: Clusters, recordings: Clusters) -> None:
    """``odds`` are between the leaders of recordings."""
    neighbours = defaultdict[int, dict[int, float]](dict)
    for (first, second), value in odds.items():
        neighbours[first][second] = neighbours[second][first] = value

    def voters(serial: int) -> set[int]:
        return set(map(recordings.leader, works.members(serial)))

    def evidence(ours: set[int], theirs: set[int]) -> float:
        across = sorted(
            (value for one in ours for other, value in neighbours[one].items() if other in theirs), reverse=True
        )
        missing = min(len(ours) * len(theirs) - len(across), _WITNESSES)
        # Look-alikes all match each other a little, so weak links to yet other works count against these.
        both = ours | theirs
        rivals = {
            works.leader(other)
            for one in both
            for other, value in neighbours[one].items()
            if value < _SURE and other not in both
        }
        support = _FURTHER_LINK * min(len(across) - 1, _WITNESSES)
        return across[0] + support - _MISSING_LINK * missing - math.log1p(len(rivals))

    for _ in range(2):  # a pair that was too weak by itself may have found a witness since
        for first, second in sorted(odds, key=lambda pair: (-odds[pair], pair)):
            if works.leader(first) != works.leader(second) and evidence(voters(first), voters(second)) >= _ENOUGH:
                works.join(first, second)


def derive(links: Sequence[Found], decided: Sequence[tuple[Pair, bool]], durations_s: Mapping[int, float]) -> Sorting:
    """``decided`` says, oldest first, whether pairs are one work. Where decisions conflict, the newer one holds."""
    works, recordings = Clusters(), Clusters()
    for pair, is_one_work in reversed(decided):
        works.join(*pair) if is_one_work else works.keep_apart(*pair)
    best = {pair_of(link.serial, link.other_serial): link for link in sorted(links, key=lambda link: link.score)}
    medleys = _parts_of_medleys(best, durations_s)
    usable = {pair: link for pair, link in best.items() if link.relation != PASSAGE and pair not in medleys}
    excerpts, odds = defaultdict[int, list[int]](list), dict[Pair, float]()
    for pair, link in sorted(usable.items(), key=lambda item: -item[1].score):
        short, long = sorted(pair, key=durations_s.__getitem__)
        if durations_s[short] <= min(_EXCERPT_S, _EXCERPT_SHARE * durations_s[long]):
            del usable[pair]
            excerpts[short] += [long] if link.probability >= 0.5 else []
        elif link.relation in SAME_RECORDING and link.probability >= 0.5 and works.join(*pair):
            recordings.join(*pair)
    sides = defaultdict[Pair, list[float]](list)
    for link in links:
        sides[pair_of(link.serial, link.other_serial)].append(_odds(link.probability))
    for pair in usable:
        between, value = pair_of(*map(recordings.leader, pair)), np.mean(sides[pair])
        if between[0] != between[1]:
            odds[between] = max(odds.get(between, -np.inf), float(value))
    _join_versions(odds, works, recordings)
    for short, wholes in excerpts.items():  # a jingle that two programmes use belongs to neither
        is_joined = len(set(map(works.leader, wholes))) == 1 and works.join(short, wholes[0])
        if is_joined and best[pair_of(short, wholes[0])].relation in SAME_RECORDING:
            recordings.join(short, wholes[0])
    return Sorting(works, recordings, best)
