"""Many queries on Dask. Each worker opens the catalogue itself, so all must be able to read it."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from logging.handlers import BufferingHandler

from descriptors import hearing
from descriptors.errors import InputError
from indexer.inputs.sources import Location, absolute, named
from indexer.inputs.walk import walk
from indexer.jobs.pool import Pool, fits_in_process
from indexer.results import Failure, Progress, QueryResult
from indexer.search.query import Query, query_audio
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Store

log = logging.getLogger("coverdex")

_FEW_FILES = 8  # are done sooner than a cluster starts


@cache
def _opened(location: str) -> tuple[Searcher, Store]:
    store = Store(location)
    return Searcher(store), store


@dataclass(frozen=True, eq=False)
class _Task:
    name: str
    query: Query
    catalog: tuple[Searcher, Store] | str  # the caller's own if the task stays in its process, or else the location

    def perform(self) -> tuple[QueryResult, list[str]]:
        """With the warnings that a worker has logged, for the client to log."""
        if not isinstance(self.catalog, str):
            return query_audio(*self.catalog, self.name, None, self.query), []
        warnings = BufferingHandler(sys.maxsize)
        log.addHandler(warnings)
        try:
            result = query_audio(*_opened(self.catalog), self.name, None, self.query)
        finally:
            log.removeHandler(warnings)
        return result, [record.getMessage() for record in warnings.buffer]


def _answer(
    task: _Task, outcome: tuple[QueryResult, list[str]] | InputError, logged: set[str]
) -> QueryResult | Failure:
    if isinstance(outcome, InputError):
        return Failure(path=task.name, message=str(outcome))
    result, warnings = outcome
    for warning in warnings:
        if warning not in logged:  # each worker that lacks a model says so
            logged.add(warning)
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


def query_all(
    searcher: Searcher,
    store: Store,
    paths: Iterable[Location],
    query: Query,
    *,
    workers: int | None,
    scheduler: str | None,
    scores: bool,
    encoding: str | None,
    report: Callable[[Progress], None],
) -> Iterator[QueryResult | Failure]:
    """In the order of the files."""
    searcher.prepare(store.snapshot())
    items, location = list(_files(paths, encoding, scores)), store.folder.url
    files = [item for item in items if isinstance(item, str)]
    in_process = fits_in_process(location, workers, scheduler, is_small=len(files) <= _FEW_FILES)
    if not in_process:  # a download happens here, where the user sees it; other machines get their own
        query = replace(query, singing=query.uses_singing(store) and bool(scheduler or hearing.for_search()))
    logged = set[str]()
    with Pool(tasks=len(files), workers=workers, scheduler=scheduler, in_process=in_process) as pool:
        outcomes = pool.in_order(_Task(path, query, (searcher, store) if in_process else location) for path in files)
        for done, item in enumerate(items, 1):
            answer = item if isinstance(item, Failure) else _answer(*next(outcomes), logged)
            if files[1:] or not in_process:
                report(Progress(done=done, total=len(items)))
            yield answer
