"""Many queries on Dask. Each worker opens the catalogue itself, so all must be able to read it."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from logging.handlers import BufferingHandler

from descriptors.errors import InputError
from indexer.inputs.sources import Location, absolute, named
from indexer.inputs.walk import walk
from indexer.jobs.pool import Pool, fits_in_process
from indexer.reader import CatalogReader
from indexer.results import Failure, Progress, QueryResult
from indexer.search.query import Query

log = logging.getLogger("coverdex")

_FEW_FILES = 8  # are done sooner than a cluster starts


@cache
def _opened(location: str) -> CatalogReader:
    return CatalogReader(location)


@dataclass(frozen=True, eq=False)
class _Task:
    name: str
    query: Query
    catalog: CatalogReader | str  # the caller's own if the task stays in its process, or else the location

    def perform(self) -> tuple[QueryResult, list[str]]:
        """With the warnings that a worker has logged, for the client to log."""
        if not isinstance(self.catalog, str):
            return self.catalog.query(self.name, **vars(self.query)), []
        warnings = BufferingHandler(sys.maxsize)
        log.addHandler(warnings)
        try:
            result = _opened(self.catalog).query(self.name, **vars(self.query))
        finally:
            log.removeHandler(warnings)
        return result, [record.getMessage() for record in warnings.buffer]


def _answer(task: _Task, outcome: tuple[QueryResult, list[str]] | InputError) -> QueryResult | Failure:
    if isinstance(outcome, InputError):
        return Failure(path=task.name, message=str(outcome))
    result, warnings = outcome
    for warning in warnings:
        log.warning("%s", warning)
    return result


def _files(paths: Iterable[Location], encoding: str | None, scores: bool) -> Iterator[str | Failure]:
    """A file that is named by itself keeps the name that it was given."""
    for path in paths:
        found, given = None, named(path)
        for found in walk(path, encoding, scores=scores):
            if isinstance(found, Failure):
                yield (
                    found
                    if found.path != absolute(path)
                    else Failure(path=given, message=found.message.replace(found.path, given, 1))
                )
            else:
                yield given if found.path == absolute(path) else found.path
        if found is None:
            yield Failure(path=given, message=f"{given}: no audio files in it")


@dataclass(frozen=True)
class Batch:
    catalog: CatalogReader
    query: Query
    workers: int | None
    scheduler: str | None
    report: Callable[[Progress], None]

    def run(self, paths: Iterable[Location], encoding: str | None, scores: bool) -> Iterator[QueryResult | Failure]:
        """In the order of the files."""
        items, location = list(_files(paths, encoding, scores)), self.catalog.info().path
        files = [item for item in items if isinstance(item, str)]
        in_process = fits_in_process(location, self.workers, self.scheduler, is_small=len(files) <= _FEW_FILES)
        self.catalog._searcher.prepare(self.catalog._store.snapshot())
        with Pool(tasks=len(files), workers=self.workers, scheduler=self.scheduler, in_process=in_process) as pool:
            outcomes = pool.in_order(
                _Task(path, self.query, self.catalog if in_process else location) for path in files
            )
            for done, item in enumerate(items, 1):
                answer = item if isinstance(item, Failure) else _answer(*next(outcomes))
                if files[1:] or not in_process:
                    self.report(Progress(done=done, total=len(items)))
                yield answer
