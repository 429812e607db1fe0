"""Moving a catalogue to the current format and window model, from its stored sequences.

Each part's new vectors are committed beside its old ones, where readers ignore them and a later run finds them. One
last commit swaps them all in with a new index, so the catalogue answers throughout and a kill loses one part's work.
Peaks and written words need the audio, and are added afterwards to the tracks that have it at hand.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import count

from descriptors.frames import Array
from indexer.ingest import backfill
from indexer.maintenance.embedding import Embedder
from indexer.results import Progress
from indexer.search import indexing
from indexer.store.snapshot import Store
from indexer.store.writer import writing

log = logging.getLogger("coverdex")

Reporter = Callable[[Progress], None]


def upgrade(store: Store, workers: int | None, scheduler: str | None, report: Reporter) -> None:
    """A catalogue that needs nothing is not touched."""
    described = store.snapshot().manifest
    is_old = described.needs_migration
    work = None if is_old else store.read(lambda snapshot: backfill.plan(snapshot, backfill.UPGRADE))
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
            work = backfill.plan(writer.snapshot, backfill.UPGRADE)
            backfill.run(writer, work, workers=workers, scheduler=scheduler, progress=report)
    if work is not None and work.out_of_reach:
        message = "%d track(s) were not read again, as their audio is out of reach; upgrade again when it is back"
        log.info(message, work.out_of_reach)
