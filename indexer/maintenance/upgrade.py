"""Moving a catalogue to the current format and window model, from its stored sequences.

Each part's new vectors are committed beside its old ones, where readers ignore them and a later run finds them. One
last commit swaps them all in with a new index, so the catalogue answers throughout and a kill loses one part's work.
Peaks and written words need the audio, and are added afterwards to the tracks that have it at hand.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import count

from descriptors.frames import Array
from indexer.ingest import completion
from indexer.jobs import cluster
from indexer.maintenance.embedding import Embedder
from indexer.results import Progress
from indexer.retrieval import indexing
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import writing

log = logging.getLogger("coverdex")

_TIMEOUT_S = 600

Reporter = Callable[[Progress], None]


def upgrade(store: Store, workers: int | None, scheduler: str | None, report: Reporter) -> None:
    """A catalogue that needs nothing is not touched."""
    described = store.snapshot().manifest
    is_old = described.needs_migration

    def lacking(snapshot: Snapshot) -> tuple[completion.Work, int]:
        return completion.lacking(snapshot, snapshot.is_live.nonzero()[0].tolist(), landmarks=False, scores=is_old)

    work, away = ({}, 0) if is_old else store.read(lacking)
    if is_old or work or (described.tracks and (not described.index or described.index.stale)):
        with writing(store, defer_migration=True) as writer:
            total = sum(part.stored for part in writer.snapshot.manifest.parts if "windows" not in part.files)
            with Embedder(workers, scheduler, total) as embedder:
                done = count(1)

                def embed(sequences: Iterable[Array]) -> Iterator[Array]:
                    for vectors in embedder.embed(sequences):
                        report(Progress(done=next(done), total=total))
                        yield vectors

                writer.migrate(embed)
            indexing.refresh(writer)
            work, away = lacking(writer.snapshot)
            if work:
                workers = min(workers or cluster.default_workers(), len(work))
                with cluster.connect(scheduler, workers, _TIMEOUT_S, tasks=len(work)) as pool:
                    for failure in completion.complete(writer, work, pool, report, landmarks=False):
                        log.warning("%s", failure.message)
    if away:
        log.info("%d track(s) have no peaks, as their audio is out of reach; upgrade again when it is back", away)
