"""Window vectors from stored sequences, for tracks that pass to another window model."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice

from descriptors import windows
from descriptors.frames import Array
from descriptors.inputs.errors import CoverdexError
from indexer.jobs import cluster

_TASK_TRACKS = 32
_TIMEOUT_S = 1800


@dataclass(frozen=True, eq=False)
class _Task:
    name: str
    sequences: list[Array]

    def perform(self) -> list[Array] | str:
        try:
            return list(map(windows.track_windows, self.sequences))
        except Exception as error:
            return self.failed(f"{self.name}: {type(error).__name__}: {error}")

    def failed(self, message: str) -> str:
        return message


class Embedder(ExitStack):
    """Starts a cluster when it is first needed, unless all ``tracks`` make only one task."""

    def __init__(self, workers: int | None, scheduler: str | None, tracks: int) -> None:
        super().__init__()
        self._workers, self._scheduler, self._tasks = workers, scheduler, -(-tracks // _TASK_TRACKS)
        self._pool: cluster.Cluster | None = None

    def _outcomes(self, tasks: Iterator[_Task]) -> Iterator[list[Array] | str]:
        if self._tasks <= 1 and not self._scheduler:
            return (task.perform() for task in tasks)
        if self._pool is None:
            workers = min(self._workers or cluster.default_workers(), self._tasks)
            self._pool = self.enter_context(cluster.connect(self._scheduler, workers, _TIMEOUT_S))
        return (outcome for _, outcome in self._pool.in_order(tasks))

    def embed(self, sequences: Iterable[Array]) -> Iterator[Array]:
        waiting = iter(sequences)
        tasks = (_Task("window vectors", batch) for batch in iter(lambda: list(islice(waiting, _TASK_TRACKS)), []))
        for outcome in self._outcomes(tasks):
            if isinstance(outcome, str):
                raise CoverdexError(f"{outcome}; the same command resumes the job")
            yield from outcome
