"""Correlation clustering (Bansal, Blum and Chawla, 2004) of a sparse graph.

The partition maximises, summed over its clusters, the weights of the edges inside less ``cost(size)``. In the paper
every pair costs the same. Here the cost is any function of the size, so that a large cluster need not be dense.

A component of up to 8 nodes is solved exactly, so raising an edge inside one of its clusters changes nothing. Larger
ones are solved by the local moves and aggregation of the Louvain method (Blondel et al., 2008).
"""

import math
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterator, Mapping

from indexer.works.disjoint_sets import DisjointSets

Graph = Mapping[str, Mapping[str, float]]
"""Each node's neighbours with their weights."""
Cost = Callable[[int], float]

APART = -math.inf  # the weight between two nodes that must not share a cluster
EXACT_NODES = 8  # 3 ** n steps
_ROUNDING = 1e-9


def _exact(nodes: list[str], graph: Graph, sizes: Mapping[str, int], cost: Cost) -> list[list[str]]:
    """Dynamic programming over subsets, each a bit mask."""
    inside, size = [0.0], [0]
    for at, node in enumerate(nodes):
        towards = [0.0]  # the weight between this node and each subset of the earlier ones
        for other in nodes[:at]:
            towards += [total + graph[node].get(other, 0) for total in towards]
        inside += [own + added for own, added in zip(inside, towards, strict=True)]
        size += [count + sizes[node] for count in size]
    value = [weight - cost(count) for weight, count in zip(inside, size, strict=True)]
    best: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    for subset in range(1, len(value)):
        lowest = subset & -subset
        most, chosen, others = value[lowest] + best[subset ^ lowest][0], lowest, subset ^ lowest
        while others:
            if (total := value[lowest | others] + best[subset ^ lowest ^ others][0]) > most + _ROUNDING:
                most, chosen = total, lowest | others
            others = (others - 1) & (subset ^ lowest)
        best.append((most, (*best[subset ^ chosen][1], chosen)))
    return [[node for at, node in enumerate(nodes) if cluster >> at & 1] for cluster in best[-1][1]]


def _local_moves(nodes: list[str], graph: Graph, sizes: Mapping[str, int], cost: Cost) -> list[list[str]]:
    """Move each node to the cluster where it adds most, or to a new one. A move puts its neighbours in line again."""
    homes, filled = {node: at for at, node in enumerate(nodes)}, [sizes[node] for node in nodes]
    waiting = OrderedDict.fromkeys(nodes)
    while waiting:
        node, _ = waiting.popitem(last=False)
        old, size, towards = homes[node], sizes[node], defaultdict[int, float](float)
        neighbours = [other for other in graph[node] if other in homes]
        for other in neighbours:
            towards[homes[other]] += graph[node][other]
        filled[old] -= size
        new, most = old, towards[old] - cost(filled[old] + size) + cost(filled[old])
        for home, weight in (*towards.items(), (len(filled), 0)):
            count = filled[home] if home < len(filled) else 0
            if (gain := weight - cost(count + size) + cost(count)) > most + _ROUNDING:
                new, most = home, gain
        filled += [0] * (new == len(filled))
        filled[new] += size
        if new != old:
            homes[node] = new
            waiting.update((other, None) for other in neighbours if homes[other] != new)
    clusters = defaultdict(list)
    for node in nodes:
        clusters[homes[node]].append(node)
    return list(clusters.values())


def _louvain(nodes: list[str], graph: Graph, sizes: Mapping[str, int], cost: Cost) -> list[list[str]]:
    clusters = {members[0]: members for members in _local_moves(nodes, graph, sizes, cost)}
    if len(clusters) == len(nodes):
        return list(clusters.values())
    leaders = {node: leader for leader, members in clusters.items() for node in members}
    merged = {leader: defaultdict[str, float](float) for leader in clusters}
    for node in nodes:
        for other, weight in graph[node].items():
            if leaders.get(other, leaders[node]) != leaders[node]:
                merged[leaders[node]][leaders[other]] += weight
    totals = {leader: sum(sizes[node] for node in members) for leader, members in clusters.items()}
    return [[node for leader in joined for node in clusters[leader]] for joined in partition(merged, totals, cost)]


def partition(graph: Graph, sizes: Mapping[str, int], cost: Cost) -> Iterator[list[str]]:
    """The clusters, single nodes included. Ties go by the nodes' names, and by the order of their neighbours."""
    components = DisjointSets()
    for pair in ((node, other) for node in graph for other in graph[node] if graph[node][other] > 0):
        components.join(*pair)
    for nodes in (sorted(components.members(node)) for node in graph if components.leader(node) == node):
        yield from (_exact if len(nodes) <= EXACT_NODES else _louvain)(nodes, graph, sizes, cost)
