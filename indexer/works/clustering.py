"""From links and people's decisions to works, by correlation clustering of recordings on the links' log odds.

A work of n recordings scores the sum of its links' log odds above a floor, less ``a (n - 1) + b log (n - 1)!``. So the
k-th recording to join must bring ``a + b log (k - 1)``: one link is enough for a pair, one doubtful link does not chain
two works, and a large standard stays whole although each track finds only some of the others.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from indexer.matching.pairs import ACCEPTED
from indexer.matching.relations import PASSAGE, SAME_RECORDING
from indexer.store.links import Edge, Pair
from indexer.works import containment, correlation
from indexer.works.containment import Inside
from indexer.works.disjoint_sets import DisjointSets

_SUREST = 0.9999  # the calibration cannot tell higher probabilities apart
# These three are tuned on the works of the real recordings, which benchmarks/works.py scores.
_FLOOR = 0.2  # a link at or below this probability counts as none
_PAIR = 0.55  # from this probability, a link joins two recordings that have no other; it sets a
_GROWTH_COST = 1.5  # b, in log odds


def _log_odds(probability: float) -> float:
    return math.log(probability / (1 - probability))


def link_weight(probability: float) -> float:
    return _log_odds(min(max(probability, _FLOOR), _SUREST)) - _log_odds(_FLOOR)


@cache
def size_cost(recordings: int) -> float:
    if recordings < 2:
        return 0.0
    return link_weight(_PAIR) * (recordings - 1) + _GROWTH_COST * math.lgamma(recordings)


@dataclass(frozen=True, eq=False)
class Clustering:
    works: DisjointSets
    recordings: DisjointSets
    best: dict[Pair, Edge]  # the stronger side of a pair that was found from both
    inside: set[Inside]  # tracks that lie inside a track of another work

    def updated(self, track_ids: set[str], part: "Clustering") -> "Clustering":
        """With ``part`` for these tracks, which no link or decision connects to any other."""
        sets = self.works.updated(track_ids, part.works), self.recordings.updated(track_ids, part.recordings)
        return Clustering(*sets, self.best, {pair for pair in self.inside if pair[0] not in track_ids} | part.inside)


def _rank(edge: Edge) -> tuple[bool, float, bool]:
    return edge.relation != PASSAGE, edge.probability, edge.is_reversed


def _best(edges: Iterable[Edge]) -> dict[Pair, Edge]:
    best = dict[Pair, Edge]()
    for edge in edges:
        rival = best.setdefault(edge.pair, edge)
        if rival is not edge and _rank(edge) > _rank(rival):
            best[edge.pair] = edge
    return best


def _join_versions(edges: Sequence[Edge], apart: Iterable[Pair], works: DisjointSets, recordings: DisjointSets) -> None:
    """A node is a recording, or several that a person has joined. Two recordings have one link, their strongest."""
    strongest = dict[Pair, float]()
    for edge in edges:
        first, second = sorted(map(recordings.leader, edge.pair))
        strongest[first, second] = max(strongest.get((first, second), 0), edge.probability)
    graph = defaultdict[str, dict[str, float]](dict)
    weights = ((pair, link_weight(probability)) for pair, probability in sorted(strongest.items()))
    for pair, weight in (*weights, *((pair, correlation.APART) for pair in apart)):
        first, second = map(works.leader, pair)
        if first != second and weight:
            graph[first][second] = graph[second][first] = graph[first].get(second, 0) + weight
    sizes = {node: len(set(map(recordings.leader, works.members(node)))) for node in graph}
    for first, *others in correlation.partition(graph, sizes, size_cost):
        for other in others:
            works.join(first, other)


def _join_excerpts(excerpts: Mapping[Inside, Edge], inside: set[Inside], found: Clustering) -> None:
    """An excerpt joins the work that it lies in, if that is only one: a jingle in two programmes belongs to neither.

    The tracks that it is a copy of go before its versions, and a song goes before a track that contains that song.
    """
    holders, works = defaultdict[str, list[Inside]](list), found.works
    for part, holder in sorted(excerpts):
        holders[works.leader(part)].append((part, holder))
    nested, joins = {tuple(map(works.leader, pair)) for pair in (*inside, *excerpts)}, list[Inside]()
    for pairs in holders.values():
        pairs = [pair for pair in pairs if excerpts[pair].relation in SAME_RECORDING] or pairs
        around = {works.leader(holder) for _, holder in pairs}
        nearest = {work for work in around if not any((other, work) in nested for other in around - {work})}
        joins += [pair for pair in pairs if {works.leader(pair[1])} == nearest]
    for pair in sorted(joins):
        if works.join(*pair) and excerpts[pair].relation in SAME_RECORDING:
            found.recordings.join(*pair)


def cluster(
    edges: Iterable[Edge], decided: Sequence[tuple[Pair, bool]], durations_s: Mapping[str, float]
) -> Clustering:
    """``decided`` says, oldest first, whether pairs are one work. Where decisions conflict, the newer one holds."""
    found = Clustering(DisjointSets(), DisjointSets(), _best(edges), set())
    works, recordings = found.works, found.recordings
    for pair, is_one_work in reversed(decided):
        works.join(*pair) if is_one_work else works.keep_apart(*pair)
    accepted = [edge for edge in found.best.values() if edge.probability >= ACCEPTED]
    joining = [edge for edge in accepted if edge.relation != PASSAGE]
    items = containment.medley_items(joining, durations_s)
    excerpts, copies, versions = dict[Inside, Edge](), list[Edge](), list[Edge]()
    for edge in found.best.values():
        if edge.relation == PASSAGE or edge.pair in items or edge.pair[::-1] in items:
            continue
        if inside := containment.excerpt(edge, durations_s):
            excerpts |= {inside: edge} if edge.probability >= ACCEPTED else {}
        elif edge.relation in SAME_RECORDING and edge.probability >= ACCEPTED:
            copies.append(edge)
        else:
            versions.append(edge)
    for edge in sorted(copies, key=lambda edge: (-edge.probability, edge.pair)):
        if works.join(*edge.pair):
            recordings.join(*edge.pair)
    _join_versions(versions, (pair for pair, is_one_work in decided if not is_one_work), works, recordings)
    _join_excerpts(excerpts, items, found)
    quoting = {track_id for edge in accepted if edge.relation == PASSAGE for track_id in edge.pair}
    quoted = containment.medley_items([edge for edge in accepted if not quoting.isdisjoint(edge.pair)], durations_s)
    contained = items | excerpts.keys() | {(part, holder) for part, holder in quoted if holder in quoting}
    found.inside.update(pair for pair in contained if not works.are_joined(*pair))
    return found
