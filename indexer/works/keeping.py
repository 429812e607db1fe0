"""A catalogue's works, up to date: new links are stored where that is possible, and else held in memory."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack

from descriptors.inputs.errors import UsageError
from indexer.errors import CatalogError
from indexer.io.sources import Location
from indexer.results import Link, Progress
from indexer.retrieval.searcher import Searcher
from indexer.store import decisions
from indexer.store.decisions import Decision
from indexer.store.links import Found, Rows
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import Writer, writing
from indexer.tasks import link
from indexer.tasks.query import check_models
from indexer.works.directory import Directory
from indexer.works.groups import Works

log = logging.getLogger("coverdex")


class Keeper:
    def __init__(self, store: Store, searcher: Searcher) -> None:
        self._store, self._searcher = store, searcher
        self._finding, self._deciding = threading.Lock(), threading.Lock()
        self._unstored: tuple[Snapshot | None, list[Found]] = None, []
        self._read: tuple[Directory, list[Found], Rows] | None = None
        self._derived: dict[bool, tuple[Rows, list[Decision], Works]] = {}  # without titles, and with them

    def _writer(self, stack: ExitStack) -> Writer | None:
        if self._store.snapshot().manifest.format_version < 2:
            log.info("format 1 has no place for links, so they are found anew each time; `coverdex upgrade` makes one")
            return None
        try:
            return stack.enter_context(writing(self._store))
        except CatalogError as error:
            log.warning("the links are not stored: %s", error)
            return None

    def _works(self, snapshot: Snapshot, titles: bool) -> Works:
        """The links are read again only after a commit, and clustered again only after that or a decision."""
        read, unstored, decided = self._read, self._unstored[1], decisions.read(snapshot.folder)
        if not read or read[0].snapshot is not snapshot or read[1] is not unstored:
            new = [link for link in unstored if link.serial >= snapshot.manifest.linked_serial]
            rows = Rows(map(snapshot.reader.read, snapshot.manifest.links), new)
            read = self._read = Directory(snapshot), unstored, rows
            self._derived = {}
        derived = self._derived.get(titles)
        if not derived or derived[:2] != (read[2], decided):
            derived = self._derived[titles] = read[2], decided, Works(read[0], read[2], decided, titles)
        return derived[2]

    def works(
        self,
        workers: int | None,
        scheduler: str | None,
        report: Callable[[Progress], None],
        *,
        store: bool,
        titles: bool = False,
    ) -> Works:
        with self._finding, ExitStack() as stack:
            check_models(self._store.snapshot())
            is_behind = self._store.read(Snapshot.ungrouped) > 0
            writer = self._writer(stack) if store and is_behind else None
            snapshot, here = self._store.snapshot(), link.Finder(self._store, self._searcher)
            batches = link.find(snapshot, here, workers, scheduler, report)
            if writer:
                link.store(writer, batches)
            elif self._unstored[0] is not snapshot:
                self._unstored = snapshot, [link for _, some in batches for link in some] if is_behind else []
            return self._store.read(lambda snapshot: self._works(snapshot, titles))

    def decide(self, track: Location, other: Location, decision: str | None) -> Link:
        def found(snapshot: Snapshot) -> dict[int, str]:
            return {serial: snapshot.entry(serial).track_id for serial in map(snapshot.find, (track, other))}

        ids = self._store.read(found)
        if len(ids) < 2:
            raise UsageError(f"{track} and {other} are one track")
        first_id, second_id = ids.values()
        with self._deciding:
            decisions.record(self._store.folder, first_id, second_id, decision)
        return self._store.read(lambda snapshot: self._works(snapshot, False).link(first_id, second_id))
