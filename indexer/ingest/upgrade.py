"""Bringing a catalogue up to date: its migration, spread over workers, and then all that needs the tracks' audio."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count, islice

from descriptors import windows
from descriptors.frames import Array
from indexer.ingest import backfill
from indexer.jobs.pool import Pool, Workers
from indexer.search import indexing
from indexer.store.snapshot import Store
from indexer.store.writer import Writer, writing

log = logging.getLogger("coverdex")

_TASK_TRACKS = 32


@dataclass(frozen=True, eq=False)
class _EmbeddingTask:
    name: str
    sequences: list[Array]

    def perform(self) -> list[Array]:
        return list(map(windows.track_windows, self.sequences))


class Embedder(Pool):
    """Makes window vectors from stored sequences. It uses no workers if all ``tracks`` make only one task."""

    def __init__(self, workers: Workers, tracks: int) -> None:
        tasks = -(-tracks // _TASK_TRACKS)
        super().__init__(workers, tasks=tasks, in_process=tasks <= 1 and not workers.scheduler)

    def embed(self, sequences: Iterable[Array]) -> Iterator[Array]:
        waiting = iter(sequences)
        tasks = (
            _EmbeddingTask("window vectors", batch) for batch in iter(lambda: list(islice(waiting, _TASK_TRACKS)), [])
        )
        for _, vectors in self.results(tasks):
            yield from vectors


def _migrate(writer: Writer, workers: Workers) -> None:
    total, done = sum(part.stored for part in writer.snapshot.manifest.parts if "windows" not in part.files), count(1)

    def embed(sequences: Iterable[Array]) -> Iterator[Array]:
        for vectors in embedder.embed(sequences):
            workers.report(next(done), total)
            yield vectors

    with Embedder(workers, total) as embedder:
        writer.migrate(embed)
    indexing.refresh(writer, workers)


def upgrade(store: Store, workers: Workers, *, singing: bool) -> None:
    """A catalogue that needs nothing is not touched."""
    described = store.snapshot().manifest
    is_due = described.needs_migration or indexing.is_outdated(described)
    hearing = backfill.hearing_for(store.snapshot(), singing, workers)
    planned = partial(backfill.plan_with_singing, additions=backfill.UPGRADE, hearing=hearing)
    work = None if is_due else store.read(planned)
    if work is None or work:
        with writing(store, defer_migration=True) as writer:
            _migrate(writer, workers)
            work = planned(writer.snapshot)
            backfill.run_with_singing(writer, work, hearing, workers)
    if work.out_of_reach:
        message = "%d track(s) were not read again, as their audio is out of reach; upgrade again when it is back"
        log.info(message, work.out_of_reach)
