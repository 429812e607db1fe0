"""Works and links as results: with their tracks, each copy's relation, and what the metadata says."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache, cached_property

from descriptors.inputs.names import folded
from indexer.results import Group, Link, Passage, Track
from indexer.store import lookup
from indexer.store.decisions import LINK, Decision
from indexer.store.links import Found
from indexer.store.snapshot import Snapshot
from indexer.works.deriving import Pair, best_of, derive, pair_of

log = logging.getLogger("coverdex")

_SAME_SPEED = 0.018


class Works:
    """Of one snapshot. A decision on a track that has been removed waits for it to come back."""

    def __init__(self, snapshot: Snapshot, links: Sequence[Found], decisions: Sequence[Decision]) -> None:
        self._tables = [snapshot.reader.whole(part.files["tracks"]) for part in snapshot.manifest.parts]
        self._track = cache(lambda serial: snapshot.entry(serial).to_track())
        ids = {track_id for one in decisions for track_id in (one.track_id, one.other_track_id)}
        serials = {key: serial for table in self._tables for key, serial in lookup.with_ids(table, ids).items()}
        self._decided = {
            pair_of(serials[one.track_id], serials[one.other_track_id]): one.decision
            for one in decisions
            if one.track_id in serials and one.other_track_id in serials
        }
        links = [link for link in links if snapshot.is_live[link.serial] and snapshot.is_live[link.other_serial]]
        self._best = best_of(links)
        durations_s = {serial: self._track(serial).duration_s for pair in self._best for serial in pair}
        self._sorting = derive(links, [(pair, said == LINK) for pair, said in self._decided.items()], durations_s)

    def link(self, pair: Pair) -> Link:
        found, works = self._best.get(pair), self._sorting.works
        first, second = map(self._track, (found.serial, found.other_serial) if found else pair)
        evidence = found and {
            **{
                name: getattr(found, name)
                for name in ("relation", "probability", "score", "transposition_semitones", "tempo_ratio")
            },
            "is_match": found.probability >= 0.5,
            "passages": tuple(
                Passage(query_span_s=tuple(ours), track_span_s=tuple(theirs))
                for ours, theirs in found.passages_s.tolist()
            ),
            "alignment_s": tuple(map(tuple, found.alignment_s.astype(float).round(2).tolist())),
        }
        return Link(
            track_id=first.track_id,
            other_track_id=second.track_id,
            path=first.path,
            other_path=second.path,
            decision=self._decided.get(pair),
            same_work=works.leader(pair[0]) == works.leader(pair[1]),
            **evidence or {},
        )

    @cached_property
    def _pairs(self) -> list[Pair]:
        return sorted(self._best.keys() | self._decided.keys())

    def links(self) -> list[Link]:
        return list(map(self.link, self._pairs))

    def _copies(self, members: list[int]) -> dict[int, str]:
        """One recording's tracks with their relations to the first: the longest of those at the middle speed."""
        speeds, edited = {min(members): 0.0}, set[Pair]()
        among = [link for one in members for other in members if (link := self._best.get((one, other)))]
        for link in sorted(among, key=lambda link: -link.score) * len(members):
            ends, step = (link.serial, link.other_serial), math.log(link.tempo_ratio)
            for known, other, way in ((*ends, -1), (*ends[::-1], 1)):
                if known in speeds:
                    speeds.setdefault(other, speeds[known] + way * step)
            edited |= {pair_of(*ends)} if link.relation == "edit" else set()
        middle = speeds[
            min(speeds, key=lambda one: (round(sum(abs(speeds[one] - other) for other in speeds.values()), 2), one))
        ]
        usual = [one for one in speeds if abs(speeds[one] - middle) < _SAME_SPEED]
        first = max(
            usual, key=lambda one: (round(self._track(one).duration_s / 3), self._track(one).bit_rate_kbps or 0, -one)
        )

        def relation(one: int) -> str:
            return "speed" if one not in usual else "edit" if pair_of(one, first) in edited else "copy"

        return {first: "version"} | {one: relation(one) for one in sorted(members) if one != first}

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
        tracks: list[Track] = [self._track(serial) for serial in sorted(members)]
        names = Counter(folded(track.work) for track in tracks if track.work)
        name = next(
            (track.work for track in tracks if track.work and folded(track.work) == names.most_common()[0][0]), None
        )
        return Group(
            recordings=tuple(tuple(map(self._track, copies)) for copies in recordings),
            links=tuple(map(self.link, pairs)),
            relations={
                self._track(serial).track_id: said for copies in recordings for serial, said in list(copies.items())[1:]
            },
            work=name,
            disagreeing=tuple(
                track.track_id for track in tracks if name and track.work and folded(track.work) != folded(name)
            ),
            apart=tuple(self._track(serial) for serial in self._named[folded(name)] if serial not in members)
            if name
            else (),
        )

    def groups(self) -> list[Group]:
        """Largest first. A track that has several identical files is a work by itself."""
        works, inner = self._sorting.works, defaultdict[int, list[Pair]](list)
        for pair in self._pairs:
            if works.leader(pair[0]) == works.leader(pair[1]):
                inner[works.leader(pair[0])].append(pair)
        repeated = (serial for table in self._tables for serial in lookup.with_several_files(table))
        members = [*works.all(), *([serial] for serial in repeated if not works.members(serial)[1:])]
        groups = [self._group(some, inner[works.leader(some[0])]) for some in members]
        shown = {folded(group.work) for group in groups if group.work}
        if unjoined := [
            self._track(serials[0]).work for name, serials in self._named.items() if serials[1:] and name not in shown
        ]:
            more = f" and {len(unjoined) - 5} more" if unjoined[5:] else ""
            log.info(
                "the metadata gives several tracks of these works, and none were joined: %s%s",
                ", ".join(map(str, unjoined[:5])),
                more,
            )
        return sorted(groups, key=lambda group: (-sum(map(len, group.recordings)), group.recordings[0][0].path))
