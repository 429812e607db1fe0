"""Which links say that one track lies inside another: an excerpt in its song, or a song in a medley or a concert.

Such a link does not say that the two are one work, so clustering leaves it out. The limits here define the terms,
and none was tuned.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import combinations, product

from indexer.matching.relations import PASSAGE, SAME_RECORDING, VERSION
from indexer.store.links import Edge
from indexer.works.disjoint_sets import DisjointSets

_CLIP_S = 60.0  # a track up to this length is an excerpt of any that is twice as long
_PROGRAMME_S = 600.0  # a track with this much besides a song is more than that song
_ITEM_S = 20.0  # a shorter passage is a sample or a jingle, and no item of a medley
_WHOLE_SHARE, _OVERLAP_SHARE = 0.8, 0.2

Inside = tuple[str, str]  # the id of a part, and that of the track that holds it
_Spans = Sequence[Sequence[float]]  # starts and ends in seconds, in order


def excerpt(edge: Edge, durations_s: Mapping[str, float]) -> Inside | None:
    """If one track is at most half as long as the other, and is a clip or a copy."""
    short, long = edge.pair if durations_s[edge.pair[0]] < durations_s[edge.pair[1]] else edge.pair[::-1]
    if 2 * durations_s[short] > durations_s[long]:
        return None
    return (short, long) if durations_s[short] <= _CLIP_S or edge.relation in SAME_RECORDING else None


def _lies_outside(spans_s: _Spans, others_s: _Spans) -> bool:
    """Whether the others hardly reach between the start of the first span and the end of the last."""
    first_s, last_s = spans_s[0][0], spans_s[-1][1]
    overlap_s = sum(max(min(end_s, last_s) - max(start_s, first_s), 0) for start_s, end_s in others_s)
    return overlap_s < _OVERLAP_SHARE * min(last_s - first_s, sum(end_s - start_s for start_s, end_s in others_s))


class _Medleys:
    def __init__(self, accepted: Sequence[Edge], durations_s: Mapping[str, float]) -> None:
        self._durations_s = durations_s
        self._linked = {edge.pair for edge in accepted if edge.relation != PASSAGE}
        self._songs, self._performed_again = DisjointSets(), set[str]()
        self.parts = defaultdict[str, dict[str, Edge]](dict)  # of each track, those that share only some of it
        for edge in accepted:
            (first, second), (first_s, second_s) = edge.pair, edge.extents_s
            share = min(first_s / durations_s[first], second_s / durations_s[second])
            if edge.relation != PASSAGE and share >= _WHOLE_SHARE:
                self._songs.join(first, second)
                self._performed_again.update(edge.pair if edge.relation == VERSION else ())
            for holder, part, shared_s in zip(edge.pair, edge.pair[::-1], edge.shared_s, strict=True):
                if _ITEM_S <= shared_s < _WHOLE_SHARE * durations_s[holder]:
                    self.parts[holder][part] = edge

    def _is_preview(self, part: str, holder: str, edge: Edge) -> bool:
        """Cut from the holder: a clip or, if the whole holder has another performance, a cut of any length."""
        part_s = self._durations_s[part]
        is_cut = edge.relation in SAME_RECORDING and edge.extents_s[edge.pair.index(part)] >= _WHOLE_SHARE * part_s
        return is_cut and (part_s <= _CLIP_S or holder in self._performed_again)

    def items(self, holder: str) -> tuple[float, list[str]]:
        """The share of a track that its items fill, and the items."""
        edges, by_song = self.parts[holder], defaultdict[str, list[str]](list)
        for part, edge in edges.items():
            if not self._is_preview(part, holder, edge):
                by_song[self._songs.leader(part)].append(part)
        if len(by_song) < 2 and self._durations_s[holder] < _PROGRAMME_S:
            return 0, []
        shared_s = {part: edge.shared_s[edge.pair.index(holder)] for part, edge in edges.items()}
        spans_s = cache(lambda part: edges[part].spans_s(holder))
        room_s = (1 + _OVERLAP_SHARE) * self._durations_s[holder]

        def are_apart(part: str, other: str) -> bool:
            if shared_s[part] + shared_s[other] > room_s or (min(part, other), max(part, other)) in self._linked:
                return False
            ours_s, theirs_s = spans_s(part), spans_s(other)
            return _lies_outside(ours_s, theirs_s) or _lies_outside(theirs_s, ours_s)

        def rest_s(part: str) -> float:
            return self._durations_s[holder] - max(shared_s[part], self._durations_s[part])

        songs = {song for song, parts in by_song.items() if min(map(rest_s, parts)) >= _PROGRAMME_S}
        for song_pair in combinations(by_song, 2):
            if all(are_apart(*pair) for pair in product(*map(by_song.__getitem__, song_pair))):
                songs.update(song_pair)
        filled_s = sum(max(map(shared_s.__getitem__, by_song[song])) for song in sorted(songs))
        return filled_s / self._durations_s[holder], [part for song in songs for part in by_song[song]]


def medley_items(accepted: Sequence[Edge], durations_s: Mapping[str, float]) -> set[Inside]:
    """The songs of each track that holds two unlinked ones at different places, or one and ten minutes more.

    A song that two medleys quote looks like a medley of them, so the track that its items fill best goes first.
    """
    medleys, found = _Medleys(accepted, durations_s), set[Inside]()
    filled = {holder: share for holder in medleys.parts if (share := medleys.items(holder)[0])}
    for holder in sorted(filled, key=lambda holder: (-filled[holder], holder)):
        for part in medleys.items(holder)[1]:
            found.add((part, holder))
            medleys.parts[part].pop(holder, None)
    return found
