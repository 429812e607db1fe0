"""A snapshot's works, links and disagreements as results. Only those that are asked for are built."""

import heapq
import logging
from bisect import insort
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import mode
from typing import Any

from descriptors.words import Words
from indexer.matching.lyrics import Lyrics, agreeing_lines
from indexer.matching.relations import PASSAGE, VERSION
from indexer.matching.settings import SETTINGS
from indexer.matching.titles import title_key
from indexer.results import DoubtfulPair, Duplicates, Group, Link, Page, Passage, Quote, Track, candidates
from indexer.results.works import Disagreement, iswc_of
from indexer.search.match_fields import quotes
from indexer.store.decisions import LINK, Decision, standing
from indexer.store.links import Edge, Found, Pair, Rows
from indexer.store.work_ids import History, new_id
from indexer.works import disagreements, duplicates, ids
from indexer.works.clustering import Clustering, cluster
from indexer.works.columns import TrackColumns, iswc_key
from indexer.works.recordings import first_and_relations

log = logging.getLogger("coverdex")

_LOGGED_NAMES, _SURE_PROBABILITY = 5, 0.99


def pair_of(first: str, second: str) -> Pair:
    return min(first, second), max(first, second)


def _decision_fields(on_pair: Sequence[Decision]) -> dict[str, Any]:
    """What a link says of the decisions on its pair, which come oldest first."""
    return {
        "decision": on_pair[-1].decision if on_pair else None,
        "decided_at": on_pair[-1].decided_at if on_pair else None,
        "overruled": on_pair[-2].decision if on_pair[1:] else None,
    }


def _evidence(found: Found, probability: float) -> dict[str, Any]:
    spans_s, has_title_helped = found.passages_s.tolist(), probability > found.probability
    return {name: getattr(found, name) for name in ("relation", "score", "transposition_semitones", "tempo_ratio")} | {
        "probability": probability,
        "is_match": probability >= 0.5,
        "evidence": (*(kind for kind in found.evidence if kind != "title"), *["title"] * has_title_helped),
        "passages": tuple(Passage(query_span_s=tuple(own), track_span_s=tuple(other)) for own, other in spans_s),
        "alignment_s": tuple(map(tuple, found.alignment_s.astype(float).round(2).tolist())),
    }


def _quotes(ours: Words | None, theirs: Words | None) -> tuple[Quote, ...]:
    if not (ours and theirs):
        return ()
    lines = agreeing_lines(Lyrics(ours), Lyrics(theirs), SETTINGS.lyrics)
    return quotes(lines, (ours.is_transcribed, theirs.is_transcribed))


def _probabilities(rows: Rows, columns: TrackColumns, titles: bool) -> list[float | None]:
    """None for a row that does not count. A title counts only while both tracks still have it."""
    keys, live, found = columns.title_keys if titles else {}, columns.serials, list[float | None]()
    values = map(rows.column, ("track_id", "other_track_id", "probability", "titled_probability"))
    for first, second, probability, titled in zip(*values, strict=True):
        if titled and first in keys and keys[first] == keys.get(second):
            probability = max(probability, titled)
        found.append(probability if probability >= candidates.POSSIBLE and first in live and second in live else None)
    return found


class Works:
    """A catalogue sorted into works, as of one commit. A decision on a removed track counts once it is added again."""

    def __init__(
        self,
        columns: TrackColumns,
        rows: Rows,
        decisions: Sequence[Decision],
        history: History,
        titles: bool,
        found: Clustering | None = None,
    ) -> None:
        self.snapshot, self._columns, self._rows, self._titles = columns.snapshot, columns, rows, titles
        self.decisions, self._history = decisions, history
        live = [decision for decision in standing(decisions) if all(map(columns.serials.__contains__, decision.pair))]
        self._decided = {decision.pair: list[Decision]() for decision in live}
        for decision in decisions:
            self._decided.get(decision.pair, []).append(decision)
        decided = [(decision.pair, decision.decision == LINK) for decision in live]
        self._found = found or cluster(rows.edges(_probabilities(rows, columns, titles)), decided, columns.durations_s)
        self._works, self._best = self._found.works, self._found.best

    def adopting(self, known_ids: Mapping[str, str]) -> "Works":
        """With these work ids, by track id, as the latest of each track that has never borne its one."""
        new = {track_id: known for track_id, known in known_ids.items() if known not in self._history.get(track_id, ())}
        history = ids.extended(self._history, new)
        return Works(self._columns, self._rows, self.decisions, history, self._titles, self._found)

    def updated(self, decisions: Sequence[Decision], track_ids: set[str], part: "Works") -> "Works":
        """After new ``decisions``, which bear only on these tracks. ``part`` is their works by themselves."""
        found = self._found.updated(track_ids, part._found)
        works = Works(self._columns, self._rows, decisions, self._history, self._titles, found)
        works._ids = {track_id: self._ids[track_id] for track_id in self._ids if track_id not in track_ids} | part._ids
        works._doubtful = [pair for pair in self._doubtful if pair[0] not in track_ids]
        for pair in part._doubtful:
            insort(works._doubtful, pair, key=self._doubt)
        return works

    @cached_property
    def _ids(self) -> dict[str, str]:
        """Of the works with several tracks, and of the lone tracks that have borne an id."""
        serials = self._columns.serials
        alone = ([track_id] for track_id in self._history.keys() & serials if not self._works.members(track_id)[1:])
        works = map(self._columns.in_order, (*self._works.all(), *alone))
        return ids.assign(sorted(works, key=lambda members: serials[members[0]]), self._history)

    def work_id(self, track_id: str) -> str:
        return self._ids.get(track_id) or new_id(track_id)

    def work_ids(self) -> dict[str, str]:
        return {track_id: self.work_id(track_id) for track_id in self._columns.serials}

    def history(self) -> History:
        """With today's ids."""
        return ids.extended(self._history, self._ids)

    def _tracks(self, track_ids: Iterable[str]) -> dict[str, Track]:
        entries = self._columns.entries(track_ids)
        return {entry.track_id: entry.to_track(self.work_id(entry.track_id)) for entry in entries}

    def _age(self, pair: Pair) -> list[int]:
        """A key that sorts pairs as their tracks were added."""
        return sorted(map(self._columns.serials.__getitem__, pair))

    def _doubt(self, pair: Pair) -> tuple[float, list[int]]:
        return abs(self._best[pair].probability - 0.5), self._age(pair)

    def _links(self, pairs: Sequence[Pair], tracks: Mapping[str, Track] | None = None) -> list[Link]:
        tracks = tracks or self._tracks(track_id for pair in pairs for track_id in pair)
        rows, links = self._rows.found([self._best[pair].row for pair in pairs if pair in self._best]), []
        for pair in pairs:
            found = next(rows) if pair in self._best else None
            first, second = (found.track_id, found.other_track_id) if found else self._columns.in_order(pair)
            links.append(
                Link(
                    track_id=first,
                    other_track_id=second,
                    path=tracks[first].path,
                    other_path=tracks[second].path,
                    same_work=self._works.are_joined(*pair),
                    **_decision_fields(self._decided.get(pair, ())),
                    **(_evidence(found, self._best[pair].probability) if found else {}),
                )
            )
        return links

    def link(self, track_id: str, other_track_id: str) -> Link:
        return self._links([pair_of(track_id, other_track_id)])[0]

    def links(self) -> list[Link]:
        return self._links(sorted(self._best.keys() | self._decided.keys(), key=self._age))

    def decision_page(self, offset: int, limit: int | None) -> Page[Link]:
        return Page(len(self._decided), self._links(list(self._decided)[::-1][offset:][:limit]))

    @cached_property
    def _doubtful(self) -> list[Pair]:
        def is_open(edge: Edge) -> bool:
            is_settled = not 0.5 <= edge.probability < _SURE_PROBABILITY and self._works.are_joined(*edge.pair)
            return edge.relation == VERSION and not is_settled and edge.pair not in self._decided

        inside = {
            pair_of(*pair) for pair in self._found.inside if self._best[pair_of(*pair)].probability >= _SURE_PROBABILITY
        }
        pairs = (pair for pair, edge in self._best.items() if is_open(edge) and pair not in inside)
        return sorted(pairs, key=self._doubt)

    def doubtful(self, limit: int) -> Page[DoubtfulPair]:
        """The first ``limit`` of the pairs that need a person's answer, nearest to even odds first."""
        pairs, found = self._doubtful[:limit], []
        tracks = self._tracks(track_id for pair in pairs for track_id in pair)
        for link in self._links(pairs, tracks):
            ends = link.track_id, link.other_track_id
            found.append(DoubtfulPair(link, tracks[ends[0]], tracks[ends[1]], _quotes(*map(self._columns.words, ends))))
        return Page(len(self._doubtful), found)

    @cached_property
    def _holders(self) -> dict[str, set[str]]:
        """By a work's leader, the tracks of other works that contain it."""
        holders = defaultdict(set)
        for part, holder in self._found.inside:
            holders[self._works.leader(part)].add(holder)
        return dict(holders)

    @cached_property
    def _inner_pairs(self) -> dict[str, list[Pair]]:
        inner = defaultdict(list)
        for pair in self._best.keys() | self._decided.keys():
            if self._works.are_joined(*pair):
                inner[self._works.leader(pair[0])].append(pair)
        return dict(inner)

    @cached_property
    def _named(self) -> dict[str, list[str]]:
        """The tracks by the work that their metadata names."""
        names = self._columns.works
        return {names[members[0]]: members for members in disagreements.sides(names, names.get)}

    @cached_property
    def _members(self) -> list[list[str]]:
        """The track ids of each work that is listed, largest first. A lone track needs several files or a holder."""
        alone = {
            track_id
            for track_id in (*self._columns.with_several_files, *self._holders)
            if not self._works.members(track_id)[1:]
        }
        works = map(self._columns.in_order, (*self._works.all(), *([track_id] for track_id in alone)))
        paths = self._columns.paths
        return sorted(works, key=lambda work: (-len(work), min((paths[track_id], track_id) for track_id in work)))

    def _name(self, members: list[str]) -> str:
        """The work that the metadata of most of these tracks names, or an empty string."""
        names = self._columns.works
        return mode(sorted(names[track_id] for track_id in members if track_id in names) or [""])

    def _title_key(self, track: Track) -> str | None:
        """File names count only with ``titles``."""
        return title_key(track.title, track.path if self._titles and not track.span_s else "", track.artist)

    def _differing(self, tracks: list[Track]) -> dict[str, tuple[str, ...]]:
        keys = {
            "title": {track.track_id: self._title_key(track) for track in tracks},
            "iswc": {track.track_id: iswc_key(iswc_of(track) or "") for track in tracks},
        }
        found = defaultdict[str, tuple[str, ...]](tuple)
        for name, labels in keys.items():
            for track_id in (track_id for side in disagreements.sides(labels, labels.get)[1:] for track_id in side):
                found[track_id] += (name,)
        return dict(found)

    def _tree(self, root_id: str) -> list[Pair]:
        """Links that lead from a track to each other of its work, the surest and then the shortest way, in order."""
        edges = defaultdict[str, list[Edge]](list)
        for edge in filter(None, map(self._best.get, self._inner_pairs.get(self._works.leader(root_id), ()))):
            for track_id in edge.pair if edge.relation != PASSAGE else ():
                edges[track_id].append(edge)
        reached, waiting = dict[str, Pair](), [(0.0, 0, root_id, (root_id, root_id))]
        while waiting:
            _, steps, track_id, pair = heapq.heappop(waiting)
            if reached.setdefault(track_id, pair) is pair:
                for edge in edges[track_id]:
                    if (other_id := edge.pair[edge.pair[0] == track_id]) not in reached:
                        doubt = -min(edge.probability, _SURE_PROBABILITY)
                        heapq.heappush(waiting, (doubt, steps + 1, other_id, edge.pair))
        return list(reached.values())[1:]

    def _shifts(self, first_id: str) -> tuple[dict[str, int], dict[str, float]]:
        """The key and the tempo of each track against those of the first."""
        semitones, ratios = {first_id: 0}, {first_id: 1.0}
        for edge in map(self._best.__getitem__, self._tree(first_id)):
            near_id, far_id = edge.pair if edge.pair[0] in ratios else edge.pair[::-1]
            sign = 1 if far_id == edge.pair[edge.is_reversed] else -1  # a link says how its query differs
            shift, ratio = (edge.rows.cell(edge.row, name) for name in ("transposition_semitones", "tempo_ratio"))
            semitones[far_id] = (semitones[near_id] + sign * shift + 5) % 12 - 5
            ratios[far_id] = round(ratios[near_id] * ratio**sign, 4)
        return semitones, ratios

    def _group(self, members: list[str], tracks: Mapping[str, Track], links: list[Link]) -> Group:
        leader, names, name = self._found.recordings.leader, self._columns.works, self._name(members)
        copies, among = defaultdict[str, list[Track]](list), defaultdict[str, list[Link]](list)
        for track_id in members:
            copies[leader(track_id)].append(tracks[track_id])
        for link in links:
            among[leader(link.track_id)] += [link] if leader(link.track_id) == leader(link.other_track_id) else []
        ranked = [
            first_and_relations(recording, among[key], self._columns.tunings) for key, recording in copies.items()
        ]
        # Not by serial, which follows the order in which workers finish.
        ranked.sort(key=lambda one: (-len(one[1]), one[0].path, one[0].track_id))
        holders = self._columns.in_order(self._holders.get(self._works.leader(members[0]), ()))
        semitones, ratios = self._shifts(ranked[0][0].track_id)
        return Group(
            work_id=self.work_id(members[0]),
            transpositions_semitones=semitones,
            tempo_ratios=ratios,
            recordings=tuple((first, *map(tracks.__getitem__, others)) for first, others in ranked),
            links=tuple(links),
            relations={track_id: relation for _, others in ranked for track_id, relation in others.items()},
            work=next((tracks[track_id].work for track_id in members if names.get(track_id) == name), None),
            disagreeing=tuple(track_id for track_id in members if names.get(track_id, name) != name),
            apart=tuple(
                tracks[track_id]
                for track_id in self._named.get(name, ())
                if not self._works.are_joined(track_id, members[0])
            ),
            contained_in=tuple(tracks[track_id] for track_id in holders),
            differing=self._differing([tracks[track_id] for track_id in members]),
        )

    def group_page(self, search: str, offset: int, limit: int | None, *, links: bool = False) -> Page[Group]:
        """The works that have a track which ``search`` finds, largest first: ``limit`` of them from ``offset``.

        They have their ``links`` only if asked, since a large work has many thousands.
        """
        listed = self._listed(search)
        groups = self._groups(listed[offset:][:limit], links=links)
        return Page(len(listed), [group if links else replace(group, links=()) for group in groups])

    def _listed(self, search: str) -> list[list[str]]:
        """The works with a track that ``search`` finds, or else the one whose id it is."""
        if not search.split():
            return self._members
        hits = self._columns.found_by(search)
        found = [members for members in self._members if not hits.isdisjoint(members)]
        return found or [members for members in self._members if self.work_id(members[0]) == search.strip()]

    def _groups(self, works: Iterable[list[str]], *, links: bool) -> list[Group]:
        """With all their ``links``, or else with those between the copies of each recording."""
        shown = {self._works.leader(members[0]): members for members in works}
        others = (
            (*self._holders.get(leader, ()), *self._named.get(self._name(members), ()))
            for leader, members in shown.items()
        )
        tracks = self._tracks(track_id for members in (*shown.values(), *others) for track_id in members)
        pairs = (pair for leader in shown for pair in self._inner_pairs.get(leader, ()))
        wanted = (pair for pair in pairs if links or self._found.recordings.are_joined(*pair))
        inner = defaultdict[str, list[Link]](list)
        for link in self._links(sorted(wanted, key=self._age), tracks):
            inner[self._works.leader(link.track_id)].append(link)
        return [self._group(members, tracks, inner[leader]) for leader, members in shown.items()]

    def work(self, track_id: str) -> Group:
        (group,) = self._groups([self._columns.in_order(self._works.members(track_id))], links=False)
        return replace(group, links=tuple(self._links(self._tree(track_id))))

    @cached_property
    def _copies(self) -> list[duplicates.Copies]:
        """The recordings that have several files."""
        repeated = {members[0] for members in self._found.recordings.all()}.union(self._columns.with_several_files)
        groups = self._groups((work for work in self._members if not repeated.isdisjoint(work)), links=False)
        return list(duplicates.copies_in(groups, self._columns))

    def duplicates(self, search: str) -> list[Duplicates]:
        """Those with the most spare space come first. The files are looked at anew on every call."""
        if self.snapshot.manifest.needs_migration:
            log.warning("only identical files count as spare until `coverdex upgrade` has been run")
        wanted = {self.work_id(members[0]) for members in self._listed(search)}
        found = (copies.judged() for copies in self._copies if copies.group.work_id in wanted)
        return sorted(found, key=lambda recording: -recording.spare_bytes)

    def groups(self) -> list[Group]:
        """Every listed work. It logs the works that the metadata names but no link joins, and titles left unused."""
        shown = set(map(self._name, self._members))
        firsts = [members[0] for name, members in self._named.items() if members[1:] and name not in shown]
        if firsts:
            names = ", ".join(str(track.work) for track in self._tracks(firsts[:_LOGGED_NAMES]).values())
            more = f" and {len(firsts) - _LOGGED_NAMES} more" if firsts[_LOGGED_NAMES:] else ""
            log.info("the metadata gives several tracks of these works, and none were joined: %s%s", names, more)
        if self._columns.titles and not self._titles:
            log.info("the catalogue has titles; with --titles, tracks of one title need less evidence to be joined")
        return self.group_page("", 0, None, links=True).items

    @cached_property
    def _disagreements(self) -> list[tuple[str, bool, disagreements.Sides]]:
        columns, found = self._columns, []
        keys = {
            track_id: key for track_id, key in columns.title_keys.items() if self._titles or track_id in columns.titles
        }
        for name, labels in (("iswc", columns.iswcs), ("title", keys)):
            found += [(name, True, sides) for sides in sorted(disagreements.within_works(self._works, labels), key=min)]
            found += [(name, False, sides) for sides in disagreements.across_works(self._works, self._best, labels)]
        return found

    def disagreement_page(self, search: str, offset: int, limit: int | None) -> Page[Disagreement]:
        """As :meth:`group_page`. Those on ISWCs come first."""
        hits = self._columns.found_by(search) if search.split() else None
        listed = [case for case in self._disagreements if hits is None or not all(map(hits.isdisjoint, case[2]))]
        shown = listed[offset:][:limit]
        tracks = self._tracks(track_id for _, _, sides in shown for side in sides for track_id in side)
        cases = [
            Disagreement(
                field=name,
                same_work=same_work,
                sides=tuple(tuple(tracks[track_id] for track_id in self._columns.in_order(side)) for side in sides),
            )
            for name, same_work, sides in shown
        ]
        return Page(len(listed), cases)
