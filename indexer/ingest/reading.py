"""Reading a run's queued files on the cluster, in an order that lets every track follow its audio.

1. Each file is identified, and analysed if it is new. One that displaces a track from its path waits.
2. Files that the run did not name, but to which a displaced track may have moved, are identified too.
3. The waiting files' known tracks get their new paths. Only then are old paths forgotten, and the rest analysed.

Any commit on the way is one from which the same command reaches the same result.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from indexer.ingest.filing import Filing
from indexer.ingest.ledger import Ledger
from indexer.ingest.messages import Outcome, Piece
from indexer.ingest.overwrites import Overwrites, likely_places
from indexer.ingest.tasks import Task
from indexer.inputs.files import SourceFile
from indexer.jobs.pool import Pool
from indexer.results import Failure, Progress
from indexer.store.records import Entry
from indexer.store.writer import Writer

log = logging.getLogger("coverdex")


@dataclass
class Reading:
    writer: Writer
    ledger: Ledger
    filing: Filing
    overwrites: Overwrites
    pool: Pool
    total: int
    dry_run: bool
    task: Callable[[SourceFile], Task]  # that only identifies it
    fail: Callable[[Failure], None]
    report: Callable[[Progress], None]
    commit_if_due: Callable[[], None]
    _done: int = 0

    def run(self, tasks: Iterable[Task]) -> None:
        self._work_off(tasks, self._settle_or_postpone)
        followed = 0
        while followed < (count := len(self.overwrites)):
            self._work_off(self._unnamed(followed), self._settle_unnamed)
            followed = count
        for _, outcome in self.overwrites.waiting():
            for piece, serial in self._pieces(outcome):
                if serial is not None:
                    self.filing.arrive(piece, serial)
        self._work_off(filter(None, (self._settle(*answer) for answer in self.overwrites.waiting())), self._settle)

    def _work_off(self, tasks: Iterable[Task], settle: Callable[[Task, Outcome], Task | None]) -> None:
        for task, outcome in self.pool.as_finished(tasks, between=self.commit_if_due):
            if again := settle(task, outcome if isinstance(outcome, Outcome) else Outcome(error=str(outcome))):
                self.pool.submit(again)

    def _pieces(self, outcome: Outcome) -> list[tuple[Piece, int | None]]:
        return [(piece, self.filing.serial(piece)) for piece in outcome.pieces]

    def _lacks_analysis(self, pieces: list[tuple[Piece, int | None]]) -> bool:
        return not self.dry_run and any(serial is None and not piece.analysis for piece, serial in pieces)

    def _settle_or_postpone(self, task: Task, outcome: Outcome) -> Task | None:
        pieces = self._pieces(outcome)
        displaced = self.filing.displaced(task.file.path, pieces) if pieces else []
        # Only the analysis tells whether a track of format 1, which has no audio id, is displaced or was retagged.
        is_open = self._lacks_analysis(pieces) and any(not self.writer.entry(one).audio_id for one in displaced)
        if not displaced or is_open:
            return self._settle(task, outcome)
        self.overwrites.postpone(task, outcome, displaced)
        return None

    def _unnamed(self, first: int) -> Iterator[Task]:
        def involved() -> Iterator[Entry]:
            for task, outcome in self.overwrites.waiting(first):
                serials = {*self.ledger.serials_at(task.file.path), *(serial for _, serial in self._pieces(outcome))}
                yield from (self.writer.entry(serial) for serial in serials if serial is not None)

        wanted = (one for one in likely_places(involved(), self.ledger.is_queued) if not self.ledger.is_unchanged(one))
        for file in {file.path: file for file in wanted}.values():
            self.ledger.queue(file)
            yield self.task(file)

    def _settle_unnamed(self, task: Task, outcome: Outcome) -> Task | None:
        """Nothing is added from such a file, and its faults are not the run's."""
        if outcome.error:
            self.overwrites.note_unread(task.file)
        elif all(serial is not None for _, serial in self._pieces(outcome)):
            self.total += 1
            return self._settle_or_postpone(task, outcome)
        return None

    def _settle(self, task: Task, outcome: Outcome) -> Task | None:
        """Enter a file's tracks, or return the task that analyses those that turn out to be new."""
        pieces = self._pieces(outcome)
        if self._lacks_analysis(pieces):
            known = frozenset(piece.entry.audio_id or "" for piece, serial in pieces if serial is not None)
            return replace(task, settings=self.writer.snapshot.settings, known=known)
        for warning in outcome.warnings:
            log.warning("%s", warning)
        for message in filter(None, (outcome.error, *outcome.faults)):
            self.fail(Failure(path=task.file.path, message=message))
        if pieces:
            self.filing.enter(task.file, pieces)
        else:
            self.overwrites.note_unread(task.file)
        self._done += 1
        self.report(Progress(done=self._done, total=self.total))
        return None
