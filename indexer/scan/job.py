"""One run of ``scan``."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from descriptors import hearing
from descriptors.frames import RATE_HZ, Array
from indexer.inputs.decoding import Stream
from indexer.inputs.sources import Audio, is_file, load, opened
from indexer.jobs.task import THREADS
from indexer.results import Play, Progress, Scan
from indexer.scan import plays, search
from indexer.scan.long_audio import LongRecording, analyse, analyse_file
from indexer.search.query_words import query_model, transcribed
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Snapshot

log = logging.getLogger("coverdex")

_STEPS, _ANALYSIS_STEPS = 100, 30  # progress is in per cent, and analysis takes about this much of the time


@contextmanager
def _analysed(
    audio: Audio | LongRecording, sample_rate: float | None, report: Callable[[float], None], *, hears: bool
) -> Iterator[tuple[LongRecording, Iterable[Array]]]:
    """With its blocks of samples, which can be read again, if there are any."""
    if isinstance(audio, LongRecording):
        yield audio if hears else replace(audio, singing=None), ()
    elif is_file(audio) and sample_rate is None:
        with opened(audio) as (file, name, shown):
            recording = analyse_file(
                file, shown, THREADS, report=lambda done_s, all_s: report(done_s / all_s), hears=hears
            )
            yield replace(recording, name=name), Stream(file, shown)
    else:
        samples = load(audio, sample_rate).samples
        blocks = [samples[first : first + 60 * RATE_HZ] for first in range(0, len(samples), 60 * RATE_HZ)]
        yield analyse(blocks, THREADS, lambda done_s: report(done_s * RATE_HZ / len(samples)), hears=hears), blocks


def scan(
    searcher: Searcher,
    audio: Audio | LongRecording,
    sample_rate: float | None,
    *,
    lyrics: bool,
    singing: bool,
    progress: Callable[[Progress], None] | None,
) -> Scan:
    reached = -1

    def report(steps: float) -> None:
        nonlocal reached
        if progress and int(steps) > reached:
            reached = int(steps)
            progress(Progress(done=reached, total=_STEPS))

    def searched(share: float) -> None:
        report(_ANALYSIS_STEPS + share * (_STEPS - _ANALYSIS_STEPS - 1))

    def find_plays(snapshot: Snapshot) -> tuple[Play, ...]:
        if not snapshot.manifest.tracks:
            return ()
        model = query_model(snapshot) if lyrics and blocks else None
        transcribe = partial(transcribed, blocks, model) if model else None
        candidates = search.whole(search.Search(searcher, snapshot), recording, transcribe, THREADS, searched)
        found = plays.accepted(candidates, recording.duration_s)
        return tuple(Play(**plays.fields(snapshot, play, recording.duration_s)) for play in found)

    hears = hearing.is_on(singing) and searcher.store.read(lambda snapshot: snapshot.has_voice)
    analysis = _analysed(audio, sample_rate, lambda share: report(share * _ANALYSIS_STEPS), hears=hears)
    with analysis as (recording, blocks):
        for warning in recording.warnings:
            log.warning("%s", warning)
        result = Scan(query=recording.name, duration_s=recording.duration_s, plays=searcher.store.read(find_plays))
    report(_STEPS)
    return result
