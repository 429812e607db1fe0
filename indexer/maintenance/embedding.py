"""Window vectors from stored sequences, for tracks that pass to another window model."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from descriptors import windows
from descriptors.frames import Array
from indexer.jobs.pool import Pool

_TASK_TRACKS = 32


@dataclass(frozen=True, eq=False)
class _Task:
    name: str
    sequences: list[Array]

    def perform(self) -> list[Array]:
        return list(map(windows.track_windows, self.sequences))


class Embedder(Pool):
    """Uses no workers if all ``tracks`` make only one task."""

    def __init__(self, workers: int | None, scheduler: str | None, tracks: int) -> None:
        tasks = -(-tracks // _TASK_TRACKS)
        super().__init__(tasks=tasks, workers=workers, scheduler=scheduler, in_process=tasks <= 1 and not scheduler)

    def embed(self, sequences: Iterable[Array]) -> Iterator[Array]:
        waiting = iter(sequences)
        tasks = (_Task("window vectors", batch) for batch in iter(lambda: list(islice(waiting, _TASK_TRACKS)), []))
        for _, vectors in self.results(tasks):
            yield from vectors
