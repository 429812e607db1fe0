"""A catalogue's works, up to date: new links are stored where that is possible, and else held in memory."""

import logging
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from descriptors.errors import UsageError
from descriptors.frames import Array
from indexer.errors import CatalogError
from indexer.inputs.sources import Location
from indexer.jobs.pool import Workers
from indexer.results import Group, Link
from indexer.search import indexing
from indexer.search.searcher import Searcher
from indexer.store import decisions, work_ids
from indexer.store.decisions import Decision
from indexer.store.links import Rows
from indexer.store.snapshot import Snapshot
from indexer.store.work_ids import History, WorkIds
from indexer.store.writer import Writer, writing
from indexer.works import linking
from indexer.works.columns import TrackColumns
from indexer.works.disagreements import sides
from indexer.works.disjoint_sets import DisjointSets
from indexer.works.groups import Works

log = logging.getLogger("coverdex")

# A call that must not store, as the service's, searches at most this many retitled tracks again: more could take hours.
_MOST_RETITLED = 5000


@dataclass(eq=False)
class _SnapshotWorks:
    """What has been read and worked out for one snapshot. The dictionaries are without titles, and with them."""

    snapshot: Snapshot
    rows: dict[bool, Rows] = field(default_factory=dict)  # with the links that were found in memory
    derived: dict[bool, Works] = field(default_factory=dict)

    @cached_property
    def columns(self) -> TrackColumns:
        return TrackColumns(self.snapshot)

    @cached_property
    def stored(self) -> Rows:
        return Rows(map(self.snapshot.reader.read, self.snapshot.manifest.links))

    @cached_property
    def retitled(self) -> list[int]:
        """The grouped tracks that were not judged with their namesakes, as when the title is newer than their links."""
        keys, serials, judged = self.columns.title_keys, self.columns.serials, DisjointSets()
        values = map(self.stored.column, ("track_id", "other_track_id", "titled_probability"))
        for first, second, titled in zip(*values, strict=True):
            if titled is not None and keys.get(first) == keys.get(second):
                judged.join(first, second)
        grouped = (track_id for track_id in keys if serials[track_id] < self.snapshot.manifest.linked_serial)
        unjudged = (sides(namesakes, judged.leader)[1:] for namesakes in sides(grouped, keys.get) if namesakes[1:])
        return [serials[track_id] for found in unjudged for side in found for track_id in side]

    @cached_property
    def history(self) -> History:
        return work_ids.read(self.snapshot)

    @cached_property
    def _fellow_bearers(self) -> Array:
        """Pairs of serials that connect the tracks which have borne one work id, and so may compete for it."""
        serials, firsts = self.columns.serials, dict[str, int]()
        borne = ((serials[track_id], ids) for track_id, ids in self.history.items() if track_id in serials)
        return np.array([(serial, firsts.setdefault(one, serial)) for serial, ids in borne for one in ids], int)

    def around(self, track_ids: Iterable[str], decided: list[Decision], titles: bool) -> tuple[set[str], Works]:
        """These tracks with all that links, decisions and ids connect them to, and the works of those alone.

        No step of clustering looks further, so those works are as in the whole catalogue.
        """
        serials, rows = self.columns.serials, self.rows.get(titles, self.stored)
        live = [serials[one] for decision in decided if serials.keys() >= set(decision.pair) for one in decision.pair]
        ends = np.concatenate([rows.ends.ravel(), self._fellow_bearers.ravel(), np.array(live, int)]).reshape(-1, 2)
        is_near = np.zeros(self.snapshot.manifest.next_serial, bool)
        reached = np.array([serials[track_id] for track_id in track_ids if track_id in serials], int)
        while reached.size:
            is_near[reached] = True
            reached = ends[is_near[ends[:, 0]] != is_near[ends[:, 1]]]
        near = set(filter(None, map(self.columns.ids.get, np.flatnonzero(is_near).tolist())))
        history = {track_id: self.history[track_id] for track_id in near if track_id in self.history}
        decided = [decision for decision in decided if decision.track_id in near]
        return near, Works(self.columns, rows.where(is_near[rows.ends[:, 0]]), decided, history, titles)

    def works(self, titles: bool) -> Works:
        """After decisions, only the tracks around them are sorted again."""
        decided, works = decisions.read(self.snapshot.folder), self.derived.get(titles)
        if works is None:
            works = Works(self.columns, self.rows.get(titles, self.stored), decided, self.history, titles)
        elif changed := set(decided).symmetric_difference(works.decisions):
            touched = (track_id for decision in changed for track_id in decision.pair)
            works = works.updated(decided, *self.around(touched, decided, titles))
        self.derived[titles] = works
        return works


class WorksCache:
    """Holds the works of the latest snapshot, and finds the links that it lacks."""

    def __init__(self, searcher: Searcher, ids: WorkIds) -> None:
        self._store, self._searcher, self._ids = searcher.store, searcher, ids
        self._finding, self._deciding = threading.Lock(), threading.Lock()
        self._latest: _SnapshotWorks | None = None

    def _of(self, snapshot: Snapshot) -> _SnapshotWorks:
        latest = self._latest
        if not latest or latest.snapshot is not snapshot:
            latest = self._latest = _SnapshotWorks(snapshot)
        return latest

    def _writer(self, stack: ExitStack) -> Writer | None:
        try:
            return stack.enter_context(writing(self._store))
        except CatalogError as error:
            log.warning("the links and work ids are not stored: %s", error)
            return None

    def _retitled(self, titles: bool) -> list[int]:
        return self._store.read(lambda snapshot: self._of(snapshot).retitled) if titles else []

    def _search(self, snapshot: Snapshot, workers: Workers, again: Sequence[int]) -> Iterator[linking.Batch]:
        return linking.find(snapshot, linking.Finder(self._searcher), workers, again=again)

    def _store_links(self, workers: Workers, titles: bool) -> None:
        with ExitStack() as stack:
            if (self._store.read(Snapshot.ungrouped) or self._retitled(titles)) and (writer := self._writer(stack)):
                indexing.refresh(writer)  # a migration may have left no index
                linking.store(writer, self._search(writer.snapshot, workers, self._retitled(titles)))

    def _complete(self, snapshot: Snapshot, workers: Workers, titles: bool, store: bool) -> _SnapshotWorks:
        """With the links that the catalogue has not stored."""
        if titles not in (cached := self._of(snapshot)).rows:
            again = cached.retitled if titles else []
            if len(again) > _MOST_RETITLED and not store:
                log.warning("the titles of %d tracks are not used yet; run `coverdex groups --titles`", len(again))
                again = []
            batches = self._search(snapshot, workers, again) if again or snapshot.ungrouped() else ()
            cached.rows[titles] = cached.stored.extended([found for _, batch in batches for found in batch])
        return cached

    def _store_ids(self, works: Works) -> None:
        """An older catalogue is not migrated for this alone, and ids that another writer has just stored stay."""
        described, history = works.snapshot.manifest, works.history()
        is_stored = described.work_ids and described.identified_serial == described.linked_serial
        is_stored = is_stored and history == self._of(works.snapshot).history
        if described.needs_migration or (is_stored and not work_ids.amendments(works.snapshot)):
            return
        with ExitStack() as stack:
            if (writer := self._writer(stack)) and writer.snapshot.manifest.work_ids == described.work_ids:
                work_ids.write(writer, history, identified_serial=described.linked_serial)

    def keep_first_ids(self, writer: Writer) -> None:
        """Before tracks are removed from a catalogue that has links but no ids, as an earlier release leaves it."""
        if (described := writer.snapshot.manifest).links and not described.work_ids:
            history = _SnapshotWorks(writer.snapshot).works(False).history()
            work_ids.write(writer, history, identified_serial=described.linked_serial)

    def works(
        self,
        workers: Workers = Workers(),
        *,
        store: bool = False,
        titles: bool = False,
        known_ids: Mapping[str, str] | None = None,
    ) -> Works:
        with self._finding:
            if store:
                self._store_links(workers, titles)
            works = self._store.read(lambda snapshot: self._complete(snapshot, workers, titles, store).works(titles))
            works = works.adopting(known_ids) if known_ids else works
            if store:
                self._store_ids(works)
            return works

    def work(self, track_id: str) -> Group:
        def found(snapshot: Snapshot) -> Group:
            cached, decided = self._complete(snapshot, Workers(), False, False), decisions.read(snapshot.folder)
            group = cached.around([track_id], decided, False)[1].work(track_id)
            others = [track.track_id for track in group.apart]  # their own works' ids need their links too
            return cached.around([track_id, *others], decided, False)[1].work(track_id) if others else group

        with self._finding:
            return self._store.read(found)

    def decide(self, track: Location, other: Location, decision: str | None, decided_at: str | None) -> Link:
        def found(snapshot: Snapshot) -> dict[int, str]:
            return {serial: snapshot.entry(serial).track_id for serial in map(snapshot.find, (track, other))}

        if len(ids := self._store.read(found)) < 2:
            raise UsageError(f"{track} and {other} are one track")
        first_id, second_id = ids.values()

        def outcome(snapshot: Snapshot) -> Link:
            near, works = self._of(snapshot).around([first_id, second_id], decided, False)
            self._ids.amend(snapshot, {track_id: works.work_id(track_id) for track_id in near})
            return works.link(first_id, second_id)

        with self._deciding:
            decided = decisions.record(self._store.folder, first_id, second_id, decision, decided_at=decided_at)
            return self._store.read(outcome)
