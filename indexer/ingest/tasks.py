"""What a worker is asked to do with one file, and what it answers. Audio stays on the worker."""

from dataclasses import dataclass

from indexer.settings import Settings
from indexer.store.records import Analysis, Entry, SourceFile


@dataclass(frozen=True)
class Task:
    file: SourceFile
    settings: Settings | None  # None asks only for the file's id

    @property
    def name(self) -> str:
        return self.file.path

    def perform(self) -> "Outcome":
        from indexer.ingest.analyst import perform

        return perform(self)

    def failed(self, message: str) -> "Outcome":
        return Outcome(error=message)


@dataclass(frozen=True, eq=False)
class Outcome:
    """An ``error``, or a ``track_id`` and (unless only that was asked for) the entry and its analysis."""

    error: str | None = None
    track_id: str = ""
    analysed: tuple[Entry, Analysis] | None = None
    warnings: tuple[str, ...] = ()
