"""Moving a catalogue to the current format and window model, from its stored sequences.

Each part's new vectors are committed beside its old ones, where readers ignore them and a later run finds them. One
last commit swaps them all in with a new index, so the catalogue answers throughout and a kill loses one part's work.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from descriptors import windows
from descriptors.frames import Array
from descriptors.inputs.errors import CoverdexError
from descriptors.networks import checksum
from indexer.analysis import model_checksums
from indexer.jobs import cluster
from indexer.results import Progress
from indexer.retrieval import indexing
from indexer.store import parquet, tables
from indexer.store.manifest import FORMAT_VERSION, STAGED, Part
from indexer.store.snapshot import Snapshot
from indexer.store.writer import Writer

_TASK_TRACKS = 32
_TIMEOUT_S = 1800


@dataclass(frozen=True, eq=False)
class _Embedding:
    name: str
    serials: list[int]
    sequences: list[Array]

    def perform(self) -> list[Array] | str:
        try:
            return [windows.CURRENT.track_windows(sequence) for sequence in self.sequences]
        except Exception as error:
            return self.failed(f"{self.name}: {type(error).__name__}: {error}")

    def failed(self, message: str) -> str:
        return message


def _tasks(snapshot: Snapshot, part: Part) -> Iterator[_Embedding]:
    serials = snapshot.serials(part)
    for some in np.array_split(serials, -(-len(serials) // _TASK_TRACKS)):
        name = f"{snapshot.folder.name}, the tracks from serial {some[0]}"
        yield _Embedding(name, some.tolist(), [snapshot.sequence(serial) for serial in some])


def _embedded(snapshot: Snapshot, part: Part, pool: cluster.Cluster) -> Iterator[dict[int, Array]]:
    for task, outcome in pool.in_order(_tasks(snapshot, part)):
        if isinstance(outcome, str):
            raise CoverdexError(f"{outcome}; the same command resumes the upgrade")
        yield dict(zip(task.serials, outcome, strict=True))


def upgrade(writer: Writer, workers: int | None, scheduler: str | None, report: Callable[[Progress], None]) -> None:
    if writer.snapshot.manifest.format_version > 1:
        return writer.allow_attachments()
    staged, folder = STAGED + checksum(windows.CURRENT.weights)[:12], writer.snapshot.folder
    parts, total = writer.snapshot.manifest.parts, writer.snapshot.manifest.tracks
    waiting = [part for part in parts if staged not in part.files or folder.fault(part.files[staged])]
    done = total - sum(part.tracks for part in waiting)
    report(Progress(done=done, total=total))
    if waiting:
        workers = min(workers or cluster.default_workers(), -(-(total - done) // _TASK_TRACKS))
        with cluster.connect(scheduler, workers, _TIMEOUT_S) as pool:
            for part in waiting:
                vectors = dict[int, Array]()
                for some in _embedded(writer.snapshot, part, pool):
                    vectors |= some
                    report(Progress(done=done + len(vectors), total=total))
                done += part.tracks
                ids = {serial: entry.track_id for serial, entry in writer.snapshot.entries(part).items()}
                file = parquet.write(folder, "windows", [tables.windows_table(ids, vectors)])
                ready = replace(part, files=part.files | {staged: file})
                writer.publish(parts=tuple(ready if one == part else one for one in writer.snapshot.manifest.parts))
    parts = tuple(
        replace(part, files={name: part.files[staged if name == "windows" else name] for name in tables.SCHEMAS})
        for part in writer.snapshot.manifest.parts
    )
    changes: dict[str, Any] = {"parts": parts, "models": model_checksums(), "format_version": FORMAT_VERSION}
    successor = Snapshot(folder, writer.snapshot.reader, replace(writer.snapshot.manifest, **changes))
    writer.publish(**changes, index=indexing.written(successor) if total else None)
