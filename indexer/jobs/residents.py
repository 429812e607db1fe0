"""Calls to state that stays in the memory of Dask's workers, in numbered pieces, each on one worker.

Every client works out the same places from the scheduler's list of workers, so there is nothing to coordinate, and a
lost worker's pieces simply have other places. Dask's actors would not be rebuilt. The calls go straight to the workers
and take none of their task threads, so tasks may make them without waiting for each other.
"""

import asyncio
import hashlib
import logging
import pickle
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import cache, lru_cache
from typing import Any

from descriptors.errors import CoverdexError
from indexer.errors import CatalogError
from indexer.jobs import cluster
from indexer.jobs.task import code_signature

log = logging.getLogger("coverdex")

Map = Callable[..., Iterable[Any]]
Request = Callable[[Map], Any]
"""Runs on a worker, with a ``map`` over that one's threads."""

WAIT_S = 60.0  # for a cluster without workers
_CHECK_S = 1.0  # how often the list of workers is read
_LOST_WORKERS = 4  # during one call. Workers that lack the memory are lost again and again
_REQUESTS = 64  # that a worker takes at once


@lru_cache(4)
def places(workers: tuple[str, ...], count: int, own: str | None = None) -> dict[str, list[int]]:
    """The pieces of each worker: as many on each, and mostly the same when a worker comes or goes.

    Where there are workers enough for several whole sets, a caller on the worker ``own`` uses the set that it is in.
    """
    sets = max(len(workers) // count, 1)
    team = workers[workers.index(own) % sets if own in workers else 0 :: sets]
    held, (fewest, extra) = {worker: list[int]() for worker in team}, divmod(count, len(team))
    for number in range(count):
        most = fewest + (sum(len(pieces) > fewest for pieces in held.values()) < extra)
        free = (worker for worker in team if len(held[worker]) < most)
        held[max(free, key=lambda worker: hashlib.sha256(f"{worker} {number}".encode()).digest())].append(number)
    return held


@cache
def _pools(threads: int) -> tuple[ThreadPoolExecutor, ThreadPoolExecutor]:
    """For requests, and for their work. Dask would log a line for each call."""
    logging.getLogger("distributed.worker").addFilter(lambda record: record.args != (_resident_call.__name__,))
    return ThreadPoolExecutor(_REQUESTS), ThreadPoolExecutor(threads)


async def _resident_call(signature: str, request: bytes, dask_worker: Any) -> bytes:
    """The function that Dask runs, on the worker's event loop. It gives the pickled result, or the error."""
    waiting, working = _pools(dask_worker.state.nthreads)

    def answer() -> bytes:
        try:
            if signature != code_signature():
                raise cluster.refusal("it")
            return pickle.dumps(pickle.loads(request)(working.map))
        except CoverdexError as error:
            return pickle.dumps(error)

    return await asyncio.wrap_future(waiting.submit(answer))


class Residents:
    """The workers of the scheduler at ``address``. It connects on first use, and threads may share it."""

    def __init__(self, address: str, security: Any = None, own: str | None = None) -> None:
        self.address, self._security, self._own = address, security, own
        self._client: Any = None
        self._stack, self._lock = ExitStack(), threading.Lock()
        self._workers, self._listed_s = tuple[str, ...](), -_CHECK_S
        self.close = weakref.finalize(self, self._stack.close)

    def _listed(self, *, anew: bool = False) -> tuple[str, ...]:
        with self._lock:
            try:
                if self._client is None or self._client.status != "running":
                    self._stack.close()
                    self._client = cluster.connected(self._stack, self.address, self._security, checks=not self._own)
                if anew or time.monotonic() > self._listed_s + _CHECK_S:
                    with cluster.scheduler_errors():
                        self._workers, self._listed_s = tuple(sorted(self._client.nthreads())), time.monotonic()
            except CoverdexError as error:
                raise CatalogError(str(error)) from error  # as for its storage: it may be back in a minute
            return self._workers

    def _awaited_workers(self) -> tuple[str, ...]:
        started_s = time.monotonic()
        if not self._listed():
            log.warning("the cluster has no workers; waiting for one")
        while not (workers := self._listed()):
            if time.monotonic() > started_s + WAIT_S:
                raise CatalogError(f"{self.address}: no worker has come in {WAIT_S:g} s to hold the index")
            time.sleep(_CHECK_S / 4)
        return workers

    async def _first_answer(self, worker: str, requests: Sequence[Request]) -> Any:
        for request in requests:
            arguments = pickle.dumps((code_signature(), pickle.dumps(request)))
            reply = await self._client.rpc(worker).run(function=pickle.dumps(_resident_call), args=arguments)
            if reply["status"] != "OK":
                raise CatalogError(f"worker {worker} failed: {reply['exception_text']}")
            if (answer := pickle.loads(reply["result"])) is not None:
                break
        if isinstance(answer, CoverdexError):
            raise type(answer)(f"worker {worker} reports: {answer}")
        return answer

    def ask(self, count: int, requests: Callable[[list[int]], Sequence[Request]]) -> list[tuple[list[int], Any]]:
        """Each worker's pieces among ``count``, with its answer: from all of them, or else there is an error.

        ``requests`` gives those for a worker with such pieces. They are sent in turn, until one's answer is not None.
        """
        for _ in range(_LOST_WORKERS):
            held = places(self._awaited_workers(), count, self._own)
            loop = self._client.loop.asyncio_loop
            sent = {
                worker: asyncio.run_coroutine_threadsafe(self._first_answer(worker, own), loop)
                for worker, pieces in held.items()
                if (own := requests(pieces))
            }
            try:
                answers = []
                for worker, future in sent.items():
                    while not wait([future], _CHECK_S).done:  # the scheduler notices one that has only fallen silent
                        if worker not in self._listed():
                            raise OSError("it has left the cluster")
                    answers.append((held[worker], future.result()))
                return answers
            except OSError as error:
                lost = f"worker {worker}: {str(error) or type(error).__name__}"
                log.warning("lost %s; asking the others", lost)
                time.sleep(_CHECK_S / 4)  # for the scheduler to notice too
                self._listed(anew=True)
            finally:
                for future in sent.values():
                    future.cancel()
        raise CatalogError(
            f"{self.address}: no answer from all of the index, {_LOST_WORKERS} times ({lost}); "
            "the workers need the memory for their shards, and must be within reach of this machine"
        )


def of_worker() -> Residents | None:
    """In the child process of a task on a scheduler's worker: that cluster."""
    return Residents(*cluster.home) if cluster.home else None
