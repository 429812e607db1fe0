"""Aligning a shortlist: a coarse look at every candidate, and a close one at those that earn it."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

from descriptors.frames import Array
from indexer.matching.alignment import Side
from indexer.matching.hubs import hubness
from indexer.matching.judging import Screened, judge, screen
from indexer.matching.verdict import Verdict

_CLOSE_LOOKS = 10
_THREADS = min(os.cpu_count() or 1, 4)


def rerank(
    sequence: Array, serials: Sequence[int], fetch: Callable[[int], Array], tracks: int, top: int
) -> list[tuple[int, Verdict]]:
    """The candidates that got a close look, at least ``top`` of them, best first, in a catalogue of ``tracks``."""
    query = Side(sequence)

    def look(serial: int) -> tuple[int, Screened]:
        screened = screen(query, Side(fetch(serial)))
        screened.track.forget_frames()
        return serial, screened

    with ThreadPoolExecutor(_THREADS) as pool:  # the kernel, BLAS and Parquet all release the interpreter
        query_hubness = pool.submit(hubness, query)
        ranked = sorted(pool.map(look, serials), key=lambda pair: -pair[1].score)[: max(top, _CLOSE_LOOKS)]
        verdicts = pool.map(lambda pair: judge(query, query_hubness.result(), pair[1], tracks), ranked)
        judged = [(serial, verdict) for (serial, _), verdict in zip(ranked, verdicts, strict=True)]
    return sorted(judged, key=lambda pair: -pair[1].score)
