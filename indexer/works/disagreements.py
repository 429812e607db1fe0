"""Where titles and ISWCs disagree with the music."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping

from indexer.store.links import Pair
from indexer.works.disjoint_sets import DisjointSets

Sides = list[list[str]]  # track ids, the largest side first


def sides(track_ids: Iterable[str], key: Callable[[str], str | None]) -> Sides:
    """The tracks that have a key, by key."""
    found = defaultdict[str, list[str]](list)
    for track_id in track_ids:
        if value := key(track_id):
            found[value].append(track_id)
    return [found[value] for value in sorted(found, key=lambda value: (-len(found[value]), value))]


def within_works(works: DisjointSets, labels: Mapping[str, str]) -> Iterator[Sides]:
    """For each work whose tracks have several labels, the tracks of each label."""
    return (found for members in works.all() if len(found := sides(members, labels.get)) > 1)


def across_works(works: DisjointSets, linked: Iterable[Pair], labels: Mapping[str, str]) -> Iterator[Sides]:
    """For each label on works that no link connects, however weak or short, its tracks in each of them."""
    neighbours = defaultdict[str, set[str]](set)
    for first, second in (map(works.leader, pair) for pair in linked):
        neighbours[first].add(second)
    for bearers in sides(labels, labels.get):
        if not bearers[1:]:
            return
        leaders, connected = set(map(works.leader, bearers)), DisjointSets()
        for leader in leaders:
            for other in neighbours[leader] & leaders:
                connected.join(leader, other)
        found = sides(bearers, {track_id: connected.leader(works.leader(track_id)) for track_id in bearers}.get)
        if found[1:]:
            yield found
