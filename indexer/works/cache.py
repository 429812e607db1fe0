"""A catalogue's works, up to date: new links are stored where that is possible, and else held in memory."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

from descriptors.errors import UsageError
from indexer.errors import CatalogError
from indexer.inputs.sources import Location
from indexer.jobs.pool import Workers
from indexer.results import Link
from indexer.search import indexing
from indexer.search.searcher import Searcher
from indexer.store import decisions, work_ids
from indexer.store.decisions import Decision
from indexer.store.links import Found, Rows
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer, writing
from indexer.works import linking
from indexer.works.columns import TrackColumns
from indexer.works.disagreements import sides
from indexer.works.disjoint_sets import DisjointSets
from indexer.works.groups import Works, decision_fields

log = logging.getLogger("coverdex")

# A call that must not store, as the service's, searches at most this many retitled tracks again: more could take hours.
_MOST_RETITLED = 5000


@dataclass(eq=False)
class _SnapshotWorks:
    """What has been read and worked out for one snapshot. The dictionaries are without titles, and with them."""

    snapshot: Snapshot
    unstored: dict[bool, list[Found]] = field(default_factory=dict)
    derived: dict[bool, tuple[list[Decision], Works]] = field(default_factory=dict)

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

    def works(self, titles: bool) -> Works:
        decided, known = decisions.read(self.snapshot.folder), self.derived.get(titles)
        if not known or known[0] != decided:
            rows = self.stored.extended(self.unstored.get(titles, ()))
            works = Works(self.columns, rows, decided, work_ids.read(self.snapshot), titles=titles)
            known = self.derived[titles] = decided, works
        return known[1]


class WorksCache:
    """Holds the works of the latest snapshot, and finds the links that it lacks."""

    def __init__(self, searcher: Searcher) -> None:
        self._store, self._searcher = searcher.store, searcher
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

    def _store_links(self, search: Callable[..., Iterator[linking.Batch]], titles: bool) -> None:
        with ExitStack() as stack:
            if (self._store.read(Snapshot.ungrouped) or self._retitled(titles)) and (writer := self._writer(stack)):
                indexing.refresh(writer)  # a migration may have left no index
                linking.store(writer, search(writer.snapshot, again=self._retitled(titles)))

    def _to_search_in_memory(self, cached: _SnapshotWorks, titles: bool, store: bool) -> Sequence[int]:
        again = cached.retitled if titles else []
        if len(again) > _MOST_RETITLED and not store:
            log.warning("the titles of %d tracks are not used yet; run `coverdex groups --titles`", len(again))
            return []
        return again

    def _store_ids(self, works: Works) -> None:
        """An older catalogue is not migrated for this alone, and ids that another writer has just stored stay."""
        described = works.snapshot.manifest
        with ExitStack() as stack:
            is_due = not described.needs_migration and works.unstored_history is not None
            if is_due and (writer := self._writer(stack)) and writer.snapshot.manifest.work_ids == described.work_ids:
                work_ids.write(writer, works.unstored_history or {})

    def keep_first_ids(self, writer: Writer) -> None:
        """Before tracks are removed from a catalogue that has links but no ids, as an earlier release leaves it."""
        described = writer.snapshot.manifest
        is_due = described.links and not described.work_ids
        if is_due and (history := _SnapshotWorks(writer.snapshot).works(False).unstored_history):
            work_ids.write(writer, history)

    def works(
        self,
        workers: Workers = Workers(),
        *,
        store: bool = False,
        titles: bool = False,
        known_ids: Mapping[str, str] | None = None,
    ) -> Works:
        search = partial(linking.find, finder=linking.Finder(self._searcher), workers=workers)

        def complete(snapshot: Snapshot) -> Works:
            cached = self._of(snapshot)
            if titles not in cached.unstored:
                again = self._to_search_in_memory(cached, titles, store)
                batches = search(snapshot, again=again) if again or snapshot.ungrouped() else ()
                cached.unstored[titles] = [found for _, batch in batches for found in batch]
                cached.derived.pop(titles, None)
            return cached.works(titles)

        with self._finding:
            if store:
                self._store_links(search, titles)
            works = self._store.read(complete)
            works = works.adopting(known_ids) if known_ids else works
            if store:
                self._store_ids(works)
            return works

    def decide(self, track: Location, other: Location, decision: str | None, decided_at: str | None) -> Link:
        def found(snapshot: Snapshot) -> dict[int, str]:
            return {serial: snapshot.entry(serial).track_id for serial in map(snapshot.find, (track, other))}

        ids = self._store.read(found)
        if len(ids) < 2:
            raise UsageError(f"{track} and {other} are one track")
        first_id, second_id = ids.values()
        with self._deciding:
            on_pair = decisions.record(self._store.folder, first_id, second_id, decision, decided_at=decided_at)
        link = self._store.read(lambda snapshot: self._of(snapshot).works(False).link(first_id, second_id))
        return replace(link, **decision_fields(on_pair))  # this caller's, even if another has decided since
