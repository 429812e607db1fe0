"""Many queries on Dask. Each worker opens the catalogue itself, so all must be able to read it."""

import logging
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cache

from descriptors.inputs.errors import CoverdexError, InputError
from indexer.ingest.walk import walk
from indexer.io.sources import Location, absolute, named
from indexer.jobs import cluster
from indexer.reader import CatalogReader
from indexer.results import Failure, Progress, QueryResult
from indexer.tasks.query import Query

log = logging.getLogger("coverdex")

_FEW_FILES = 8  # are done sooner than a cluster starts
_TIMEOUT_S = 1800

Outcome = tuple[QueryResult | Failure | CoverdexError, list[str]]  # with the warnings that a worker has logged


@cache
def _opened(location: str) -> CatalogReader:
    return CatalogReader(location)


def _answer(catalog: CatalogReader, path: str, query: Query) -> QueryResult | Failure:
    try:
        return catalog.query(path, **vars(query))
    except InputError as error:
        return Failure(path=path, message=str(error))


@dataclass(frozen=True, eq=False)
class _Task:
    name: str
    catalog: str
    query: Query

    def perform(self) -> Outcome:
        warnings, handler = list[str](), logging.Handler()
        handler.emit = lambda record: warnings.append(record.getMessage())  # type: ignore[method-assign]
        log.addHandler(handler)
        try:
            return _answer(_opened(self.catalog), self.name, self.query), warnings
        except CoverdexError as error:  # the catalogue's fault, which no other file would get past
            return type(error)(f"a worker reports: {error}"), warnings
        except Exception as error:
            return self.failed(f"{self.name}: analysis failed ({type(error).__name__}: {error})")
        finally:
            log.removeHandler(handler)

    def failed(self, message: str) -> Outcome:
        return Failure(path=self.name, message=message), []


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

    def _on_cluster(self, location: str, files: list[str]) -> Generator[QueryResult | Failure, None, None]:
        workers = min(self.workers or cluster.default_workers(), len(files))
        with cluster.connect(self.scheduler, workers, _TIMEOUT_S) as pool:
            for _, (outcome, warnings) in pool.in_order(_Task(path, location, self.query) for path in files):
                if isinstance(outcome, CoverdexError):
                    raise outcome
                for warning in warnings:
                    log.warning("%s", warning)
                yield outcome

    def run(self, paths: Iterable[Location], encoding: str | None, scores: bool) -> Iterator[QueryResult | Failure]:
        """In the order of the files."""
        items, location = list(_files(paths, encoding, scores)), self.catalog.info().path
        files = [item for item in items if isinstance(item, str)]
        is_here = cluster.is_needless(location, self.workers, self.scheduler, is_small=len(files) <= _FEW_FILES)
        here = (_answer(self.catalog, path, self.query) for path in files)
        with closing(here if is_here else self._on_cluster(location, files)) as answers:
            for done, item in enumerate(items, 1):
                answer = item if isinstance(item, Failure) else next(answers)
                if files[1:] or not is_here:
                    self.report(Progress(done=done, total=len(items)))
                yield answer
