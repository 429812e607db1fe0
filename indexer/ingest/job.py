"""What an ingest is asked to do, and what its stages share."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from descriptors.errors import UsageError
from indexer.ingest.backfill import check_transcription, hearing_for
from indexer.ingest.file_index import FileIndex
from indexer.ingest.metadata import Metadata
from indexer.inputs.files import presence
from indexer.inputs.sidecars import Sidecars
from indexer.inputs.sources import Location, absolute
from indexer.inputs.text import check_encoding
from indexer.inputs.urls import is_url
from indexer.inputs.walk import is_audio_name
from indexer.jobs.pool import Workers
from indexer.results import Failure
from indexer.settings import Settings
from indexer.store.writer import Writer
from segmenters.methods import Segmenter

log = logging.getLogger("coverdex")


@dataclass(frozen=True, kw_only=True)
class IngestOptions:
    """Those of ``Catalog.ingest``."""

    paths: Sequence[Location]
    segmenter: Segmenter | None
    detail: str | None
    weights: Location | None
    workers: Workers
    metadata: Metadata | None
    prune: bool
    dry_run: bool
    stream: int | None
    scores: bool
    reanalyse: bool
    exclude: Sequence[str]
    landmarks: bool
    singing: bool
    lyrics: bool
    model: Location | None
    encoding: str | None

    def __post_init__(self) -> None:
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

    def applied_to(self, settings: Settings) -> Settings:
        settings = settings.changed(self.segmenter, self.detail, self.weights)
        return replace(settings, own=settings.own and settings.own.for_workers())

    @property
    def needs_catalog(self) -> bool:
        """Whether it only works on indexed tracks, and so must not create a catalogue."""
        amends = self.metadata is not None or self.reanalyse or self.landmarks or self.lyrics
        return self.dry_run or (amends and not self.paths)


@dataclass(eq=False)
class IngestJob:
    options: IngestOptions
    writer: Writer
    index: FileIndex
    sidecars: Sidecars = field(default_factory=Sidecars)
    counts: Counter[str] = field(default_factory=Counter)  # by the names of IngestReport's fields
    failures: list[Failure] = field(default_factory=list)
    would_drop: list[str] = field(default_factory=list)
    unread: defaultdict[tuple[int, str], set[str]] = field(default_factory=lambda: defaultdict(set))
    """The paths that could not be read, by their size and stamp. Each may be a renamed track."""
    with_unreachable_path: int = 0  # tracks that have turned up while another of their paths is out of reach
    files_to_read: int = 0

    def __post_init__(self) -> None:
        self.settings = self.options.applied_to(self.writer.snapshot.settings)
        self.hearing = hearing_for(self.writer.snapshot, self.options.singing, self.options.workers)
        self.first_new_serial = self.writer.snapshot.manifest.next_serial
        folders = (path for path in map(absolute, self.options.paths) if not is_audio_name(path) and presence(path))
        self.roots = tuple(f"{root.rstrip('/')}/" if is_url(root) else os.path.join(root, "") for root in folders)  # noqa: PTH118
        """The named folders that are there, each with its final slash."""

    def fail(self, failure: Failure) -> None:
        log.error("%s", failure.message)
        self.failures.append(failure)
