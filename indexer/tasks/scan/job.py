"""One run of ``scan``."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from descriptors.frames import RATE_HZ
from indexer.io.sources import Audio, Location, is_file, load, opened
from indexer.jobs.task import THREADS
from indexer.reports import sheets, tracklists
from indexer.results import Progress, Scan
from indexer.retrieval.searcher import Searcher
from indexer.store.snapshot import Store
from indexer.tasks.query import check_models
from indexer.tasks.scan.long_audio import Hearing, hear, hear_file
from indexer.tasks.scan.plays import find_plays

log = logging.getLogger("coverdex")

_STEPS, _HEARING_STEPS = 100, 30  # progress is in per cent, and hearing takes about this much of the time


def _hearing(audio: Audio, sample_rate: float | None, report: Callable[[float], None]) -> Hearing:
    if is_file(audio) and sample_rate is None:
        with opened(audio) as (file, name, shown):
            return replace(
                hear_file(file, shown, THREADS, report=lambda done_s, all_s: report(done_s / all_s)), name=name
            )
    samples = load(audio, sample_rate).samples
    sequence, duration_s = hear([samples], THREADS, lambda done_s: report(done_s * RATE_HZ / len(samples)))
    return Hearing(None, round(duration_s, 3), sequence)


def scan(
    store: Store,
    searcher: Searcher,
    audio: Audio | Hearing,
    sample_rate: float | None,
    out: Location | None,
    plot: Location | None,
    progress: Callable[[Progress], None],
) -> Scan:
    reached = -1

    def report(steps: float) -> None:
        nonlocal reached
        if int(steps) > reached:
            reached = int(steps)
            progress(Progress(done=reached, total=_STEPS))

    check_models(store.snapshot())
    if out is not None:
        sheets.checked(out, tracklists.SUFFIXES)
    if plot is not None:
        from indexer.reports import pictures

        pictures.check_name(Path(plot))
    heard = (
        audio
        if isinstance(audio, Hearing)
        else _hearing(audio, sample_rate, lambda share: report(share * _HEARING_STEPS))
    )
    for warning in heard.warnings:
        log.warning("%s", warning)

    def searched(share: float) -> None:
        report(_HEARING_STEPS + share * (_STEPS - _HEARING_STEPS - 1))

    plays = store.read(lambda snapshot: find_plays(searcher, snapshot, heard, searched))
    report(_STEPS)
    result = Scan(query=heard.name, duration_s=heard.duration_s, plays=plays)
    if out is not None:
        tracklists.write_scan(result, out)
    if plot is not None:
        pictures.draw_scan(result, Path(plot))
    return result
