"""Many queries on Dask. Each worker opens the catalogue itself, so all must be able to read it."""

import logging
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from logging.handlers import BufferingHandler

from descriptors import hearing
from descriptors.errors import InputError
from indexer.inputs.sources import Location, absolute, named
from indexer.inputs.walk import walk
from indexer.jobs.pool import Pool, Workers
from indexer.results import Failure, QueryResult
from indexer.search.query import Query, query_audio
from indexer.search.searcher import Searcher, of_worker

log = logging.getLogger("coverdex")

_FEW_FILES = 8  # are done sooner than a cluster starts


@dataclass(frozen=True, eq=False)
class _Task:
    name: str
    query: Query
    catalog: Searcher | str  # the caller's own if the task stays in its process, or else the location

    def perform(self) -> tuple[QueryResult, list[str]]:
        """With the warnings that a worker has logged, for the client to log."""
        if not isinstance(self.catalog, str):
            return query_audio(self.catalog, self.name, None, self.query), []
        warnings = BufferingHandler(sys.maxsize)
        log.addHandler(warnings)
        try:
            result = query_audio(of_worker(self.catalog), self.name, None, self.query)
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
            if found.path != absolute(path):
                yield found if isinstance(found, Failure) else found.path
            elif isinstance(found, Failure):
                yield Failure(path=given, message=found.message.replace(found.path, given, 1))
            else:
                yield given
        if found is None:
            yield Failure(path=given, message=f"{given}: no audio files in it")


def query_all(
    searcher: Searcher, paths: Iterable[Location], query: Query, workers: Workers, *, scores: bool, encoding: str | None
) -> Iterator[QueryResult | Failure]:
    """In the order of the files."""
    store = searcher.store
    searcher.prepare(store.snapshot())
    items, location = list(_files(paths, encoding, scores)), store.folder.url
    files = [item for item in items if isinstance(item, str)]
    in_process = workers.fits_in_process(location, is_small=len(files) <= _FEW_FILES)
    workers = searcher.workers(workers)
    if not in_process:  # a download happens here, where the user sees it; other machines get their own
        query = replace(query, singing=query.uses_singing(store) and bool(workers.scheduler or hearing.for_search()))
    logged = set[str]()
    with Pool(workers, tasks=len(files), in_process=in_process) as pool:
        outcomes = pool.in_order(_Task(path, query, searcher if in_process else location) for path in files)
        for done, item in enumerate(items, 1):
            answer = item if isinstance(item, Failure) else _answer(*next(outcomes), logged)
            if files[1:] or not in_process:
                workers.report(done, len(items))
            yield answer
