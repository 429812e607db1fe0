"""Moving a catalogue to the current format and window model, from its stored sequences.

Each part's new vectors are committed beside its old ones, where readers ignore them and a later run finds them. One
last commit swaps them all in with a new index, so the catalogue answers throughout and a kill loses one part's work.
Peaks and written words need the audio, and are added afterwards to the tracks that have it at hand.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from descriptors import windows
from descriptors.frames import Array
from descriptors.networks import checksum
from indexer.ingest import completion
from indexer.jobs import cluster
from indexer.maintenance import older_words, redaction
from indexer.maintenance.embedding import Embedder
from indexer.results import Progress
from indexer.retrieval import indexing
from indexer.store import parquet, tables
from indexer.store.manifest import FORMAT_VERSION, STAGED
from indexer.store.snapshot import Snapshot, Store
from indexer.store.writer import Writer, writing

log = logging.getLogger("coverdex")

_TIMEOUT_S = 600

Reporter = Callable[[Progress], None]


def upgrade(store: Store, workers: int | None, scheduler: str | None, report: Reporter) -> None:
    """A catalogue that needs nothing is not touched."""
    is_old = store.snapshot().manifest.format_version < FORMAT_VERSION
    has_old_vectors = store.snapshot().manifest.models["windows"] != checksum(windows.MODEL)

    def lacking(snapshot: Snapshot) -> tuple[completion.Work, int]:
        return completion.lacking(snapshot, snapshot.is_live.nonzero()[0].tolist(), landmarks=False, scores=is_old)

    work, away = ({}, 0) if is_old else store.read(lacking)
    if is_old or has_old_vectors or work or store.read(redaction.is_due) or store.read(older_words.unstored):
        with writing(store) as writer:
            redaction.redact(writer)
            _embed_again(writer, workers, scheduler, report)
            for serial, words in older_words.unstored(writer.snapshot).items():
                writer.put_words(serial, words)
            writer.commit()
            indexing.refresh(writer)
            work, away = lacking(writer.snapshot)
            if work:
                workers = min(workers or cluster.default_workers(), len(work))
                with cluster.connect(scheduler, workers, _TIMEOUT_S, tasks=len(work)) as pool:
                    for failure in completion.complete(writer, work, pool, report, landmarks=False):
                        log.warning("%s", failure.message)
    if away:
        log.info("%d track(s) have no peaks, as their audio is out of reach; upgrade again when it is back", away)


def _embed_again(writer: Writer, workers: int | None, scheduler: str | None, report: Reporter) -> None:
    if writer.snapshot.manifest.models["windows"] == checksum(windows.MODEL):
        return
    model, folder = checksum(windows.MODEL), writer.snapshot.folder
    staged, parts, total = STAGED + model[:12], writer.snapshot.manifest.parts, writer.snapshot.manifest.tracks
    waiting = [part for part in parts if staged not in part.files or folder.fault(part.files[staged])]
    done = total - sum(part.tracks for part in waiting)
    report(Progress(done=done, total=total))
    with Embedder(workers, scheduler, total - done) as embedder:
        for part in waiting:
            ids = {serial: entry.track_id for serial, entry in writer.snapshot.entries(part).items()}
            vectors = dict[int, Array]()
            for some in embedder.embed(folder.name, ((at, writer.snapshot.sequence(at)) for at in ids), model):
                vectors |= some
                report(Progress(done=done + len(vectors), total=total))
            done += part.tracks
            file = parquet.write(folder, "windows", [tables.windows_table(ids, vectors)])
            ready = replace(part, files=part.files | {staged: file})
            writer.publish(parts=tuple(ready if one == part else one for one in writer.snapshot.manifest.parts))
    described = writer.snapshot.manifest
    kept = ({name: file for name, file in part.files.items() if name in tables.ALL_SCHEMAS} for part in described.parts)
    parts = tuple(
        replace(part, files=files | {"windows": part.files[staged]})
        for part, files in zip(described.parts, kept, strict=True)
    )
    models = described.models | {"windows": model}
    changes: dict[str, Any] = {"parts": parts, "models": models, "format_version": FORMAT_VERSION}
    successor = Snapshot(folder, writer.snapshot.reader, replace(writer.snapshot.manifest, **changes))
    writer.publish(**changes, index=indexing.written(successor) if total else None)
