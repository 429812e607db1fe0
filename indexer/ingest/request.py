"""What an ingest is asked to do."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from descriptors.errors import UsageError
from indexer.ingest.backfill import check_transcription
from indexer.ingest.metadata import Metadata
from indexer.inputs.sources import Location
from indexer.inputs.text import check_encoding
from indexer.results import Progress


@dataclass(frozen=True)
class Request:
    """The options of :meth:`indexer.Catalog.ingest`."""

    paths: Sequence[Location]
    workers: int | None
    scheduler: str | None
    metadata: Metadata | None
    prune: bool
    encoding: str | None
    timeout_s: float
    progress: Callable[[Progress], None] | None
    stream: int | None = None
    dry_run: bool = False
    scores: bool = False
    reanalyse: bool = False
    exclude: Sequence[str] = ()
    landmarks: bool = False
    lyrics: bool = False
    model: Location | None = None

    def __post_init__(self) -> None:
        if self.timeout_s <= 0:
            raise UsageError("the timeout must be positive")
        if self.dry_run and not self.prune:
            raise UsageError("a dry run shows what pruning would do, so ask for pruning too")
        if self.dry_run and self.reanalyse:
            raise UsageError("a dry run changes nothing, so it cannot analyse again")
        if self.dry_run and (self.landmarks or self.lyrics):
            raise UsageError("a dry run changes nothing, so it cannot add landmarks or transcribe")
        if self.model is not None and not self.lyrics:
            raise UsageError("a model is for transcribing, so ask for lyrics too")
        if self.encoding:
            check_encoding(self.encoding)
        if self.lyrics:
            check_transcription(self.model, "cpu")
        if (self.stream or 0) < 0:
            raise UsageError("audio streams are numbered from 0")

    def report(self, progress: Progress) -> None:
        if self.progress:
            self.progress(progress)
