"""Committing a long job's work as it goes, so that a kill loses seconds of it and the same command resumes."""

import time
from collections.abc import Callable
from typing import Self

from indexer.jobs.pool import Workers
from indexer.search import indexing
from indexer.store.writer import Writer

INTERVAL_S = 15.0
MOST_STAGED_TRACKS = 1024
_COMMITTING_SHARE = 0.02  # of a job's time


class Checkpoints:
    """Commits what a writer has staged: when :meth:`commit_if_due` finds it time, and at the end of the ``with`` block.

    That includes an end by Ctrl-C or an error. After any other, the indexes are brought up to date too, by ``workers``.
    ``save`` first stores what the job holds outside the writer. The first commit is due after ``first_s``; later
    ones come as often as they cost little, and at least every ``INTERVAL_S``. A ``dry_run`` commits nothing.
    """

    def __init__(
        self,
        writer: Writer,
        workers: Workers = Workers(),
        *,
        save: Callable[[], None] = lambda: None,
        first_s: float = INTERVAL_S,
        dry_run: bool = False,
    ) -> None:
        self._writer, self._workers, self._save, self._dry_run = writer, workers, save, dry_run
        self._due_s = time.monotonic() + min(first_s, INTERVAL_S)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if self._dry_run:
            return
        self._commit()
        if error_type is None:
            indexing.refresh(self._writer, self._workers)

    def _commit(self) -> None:
        self._save()
        self._writer.commit()

    def commit_if_due(self) -> None:
        """Call this wherever what is staged is a state that the job can resume from."""
        started_s, generation = time.monotonic(), self._writer.snapshot.manifest.generation
        if self._dry_run or (started_s < self._due_s and self._writer.staged < MOST_STAGED_TRACKS):
            return
        self._commit()
        if self._writer.snapshot.manifest.generation != generation:
            self._writer.merge_small_parts()
            indexing.refresh(self._writer, self._workers, busy=True)
            now_s = time.monotonic()
            self._due_s = now_s + min((now_s - started_s) / _COMMITTING_SHARE, INTERVAL_S)
