"""Works and links as results: with their tracks, each copy's relation, and what the metadata says."""

import logging
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import combinations
from statistics import mode
from typing import Any

from descriptors.inputs.names import folded
from indexer.matching.relations import COPY, EDIT, OTHER_SPEED, SPEED, VERSION
from indexer.results import Group, Link, Passage
from indexer.store import lookup
from indexer.store.decisions import LINK, Decision
from indexer.store.links import Found
from indexer.store.snapshot import Snapshot
from indexer.works.clustering import Pair, derive, pair_of

log = logging.getLogger("coverdex")

_SAME_LENGTH_S, _NAMED = 3, 5


def _evidence(found: Found) -> dict[str, Any]:
    names = "relation", "probability", "score", "transposition_semitones", "tempo_ratio"
    spans_s = found.passages_s.tolist()
    return {name: getattr(found, name) for name in names} | {
        "is_match": found.probability >= 0.5,
        "passages": tuple(Passage(query_span_s=tuple(own), track_span_s=tuple(other)) for own, other in spans_s),
        "alignment_s": tuple(map(tuple, found.alignment_s.astype(float).round(2).tolist())),
    }


def _speeds(first: int, links: Sequence[Found]) -> dict[int, float]:
    """The logarithm of each track's speed, against that of ``first``."""
    steps, speeds, reached = defaultdict(list), {first: 0.0}, [first]
    for link in links:
        steps[link.other_serial].append((link.serial, math.log(link.tempo_ratio)))
        steps[link.serial].append((link.other_serial, -math.log(link.tempo_ratio)))
    for serial in reached:
        for other, step in steps[serial]:
            if other not in speeds:
                speeds[other] = speeds[serial] + step
                reached.append(other)
    return speeds


class Works:
    """Of one snapshot. A decision on a track that has been removed waits for it to come back."""

    def __init__(self, snapshot: Snapshot, links: Sequence[Found], decisions: Sequence[Decision]) -> None:
        self._tables = snapshot.columns("track_id", "work", "files")
        self._track = cache(lambda serial: snapshot.entry(serial).to_track())
        ids = {track_id for one in decisions for track_id in (one.track_id, one.other_track_id)}
        serials = dict(row for table in self._tables if ids for row in lookup.with_ids(table, ids).items())
        self._decided = {
            pair_of(serials[one.track_id], serials[one.other_track_id]): one.decision
            for one in decisions
            if one.track_id in serials and one.other_track_id in serials
        }
        links = [link for link in links if snapshot.is_live[link.serial] and snapshot.is_live[link.other_serial]]
        linked = sorted({one for link in links for one in (link.serial, link.other_serial)})  # each part is read once
        durations_s = {serial: self._track(serial).duration_s for serial in linked}
        self._sorting = derive(links, [(pair, said == LINK) for pair, said in self._decided.items()], durations_s)
        self._best = self._sorting.best

    def link(self, pair: Pair) -> Link:
        found, works = self._best.get(pair), self._sorting.works
        first, second = map(self._track, (found.serial, found.other_serial) if found else pair)
        return Link(
            track_id=first.track_id,
            other_track_id=second.track_id,
            path=first.path,
            other_path=second.path,
            decision=self._decided.get(pair),
            same_work=works.leader(pair[0]) == works.leader(pair[1]),
            **(_evidence(found) if found else {}),
        )

    @cached_property
    def _pairs(self) -> list[Pair]:
        return sorted(self._best.keys() | self._decided.keys())

    def links(self) -> list[Link]:
        return list(map(self.link, self._pairs))

    def _copies(self, members: list[int]) -> dict[int, str]:
        """One recording's tracks with their relations to the first: the longest of those at the middle speed."""
        among = {pair: self._best[pair] for pair in combinations(sorted(members), 2) if pair in self._best}
        speeds = _speeds(min(members), list(among.values()))

        def remoteness(one: int) -> tuple[float, int]:
            return round(sum(abs(speeds[one] - other) for other in speeds.values()), 2), one

        def worth(one: int) -> tuple[int, int, int]:
            return round(self._track(one).duration_s / _SAME_LENGTH_S), self._track(one).bit_rate_kbps or 0, -one

        def relation(one: int) -> str:
            link = among.get(pair_of(one, first))
            return SPEED if one not in usual else EDIT if link and link.relation == EDIT else COPY

        middle = speeds[min(speeds, key=remoteness)]
        usual = {one for one, speed in speeds.items() if abs(speed - middle) < OTHER_SPEED}
        first = max(usual, key=worth)
        return {first: VERSION} | {one: relation(one) for one in sorted(members) if one != first}

    @cached_property
    def _named(self) -> dict[str, list[int]]:
        """Serials by the work that their metadata names."""
        named = defaultdict(list)
        for serial, name in (row for table in self._tables for row in lookup.works(table)):
            named[folded(name)].append(serial)
        return named

    def _group(self, members: list[int], pairs: list[Pair]) -> Group:
        leaders = dict.fromkeys(map(self._sorting.recordings.leader, sorted(members)))
        recordings = [self._copies(self._sorting.recordings.members(leader)) for leader in leaders]
        tracks = list(map(self._track, sorted(members)))
        said = {track.track_id: folded(track.work) for track in tracks if track.work}
        key = mode(said.values()) if said else None
        later = (item for copies in recordings for item in list(copies.items())[1:])
        return Group(
            recordings=tuple(tuple(map(self._track, copies)) for copies in recordings),
            links=tuple(map(self.link, pairs)),
            relations={self._track(serial).track_id: relation for serial, relation in later},
            work=next((track.work for track in tracks if key and said.get(track.track_id) == key), None),
            disagreeing=tuple(track_id for track_id, own in said.items() if own != key),
            apart=tuple(self._track(serial) for serial in self._named.get(key or "", ()) if serial not in members),
        )

    def _mention_unjoined(self, groups: list[Group]) -> None:
        shown = {folded(group.work) for group in groups if group.work}
        firsts = [serials[0] for name, serials in self._named.items() if serials[1:] and name not in shown]
        if firsts:
            names = ", ".join(str(self._track(serial).work) for serial in firsts[:_NAMED])
            more = f" and {len(firsts) - _NAMED} more" if firsts[_NAMED:] else ""
            log.info("the metadata gives several tracks of these works, and none were joined: %s%s", names, more)

    def groups(self) -> list[Group]:
        """Largest first. A track that has several identical files is a work by itself."""
        works, inner = self._sorting.works, defaultdict[int, list[Pair]](list)
        for pair in self._pairs:
            if works.leader(pair[0]) == works.leader(pair[1]):
                inner[works.leader(pair[0])].append(pair)
        repeated = (serial for table in self._tables for serial in lookup.with_several_files(table))
        members = [*works.all(), *([serial] for serial in repeated if not works.members(serial)[1:])]
        groups = [self._group(some, inner[works.leader(some[0])]) for some in members]
        self._mention_unjoined(groups)
        return sorted(groups, key=lambda group: (-sum(map(len, group.recordings)), group.recordings[0][0].path))
