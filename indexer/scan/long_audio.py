"""A recording of any length to its pitch sequence, peaks and singing, a chunk at a time.

Each song of a mix or a concert has a tuning of its own, so the tuning is followed and not estimated once.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from typing import IO

import numpy as np

from descriptors import hearing, peaks, sequences, singing
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from descriptors.peaks import NOTHING, Constellation
from descriptors.singing import Singing
from descriptors.words import Words
from indexer.analysis import sequence_of
from indexer.inputs.decoding import Stream
from indexer.inputs.samples import check, too_long
from indexer.search.retuning import UNIT_S, tunings

_UNIT = UNIT_S * RATE_HZ  # chunks end only between units
_CHUNK_UNITS, _CONTEXT_UNITS, _MARGIN_UNITS = 90, 8, 2
_WRAPPED = 0.15  # semitones past a quarter tone that a tuning may stray before the key is read differently


@dataclass(frozen=True, eq=False)
class LongRecording:
    """The analysis of a recording, or of ``duration_s`` of it from ``start_s``, which is a whole number of seconds."""

    name: str | None
    duration_s: float
    sequence: Array
    peaks: Constellation = NOTHING
    warnings: tuple[str, ...] = ()
    start_s: int = 0
    words: Words | None = None
    singing: Singing | None = None  # its times count from ``start_s``

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    def notes(self, start_s: float, end_s: float) -> tuple[Array, float]:
        """The pitch sequence of a span, and where it starts."""
        first, last = (max(int((time_s - self.start_s) * sequences.RATE_HZ), 0) for time_s in (start_s, end_s))
        return self.sequence[first : last + 1], self.start_s + first / sequences.RATE_HZ

    def peaks_between(self, start_s: float, end_s: float) -> tuple[Constellation, int]:
        """The peaks of a span, and the frame at which it starts."""
        first, end = (max(round((time_s - self.start_s) * peaks.RATE_HZ), 0) for time_s in (start_s, end_s))
        return self.peaks.cut(first, end), round(self.start_s * peaks.RATE_HZ) + first

    def words_between(self, start_s: float, end_s: float) -> Words | None:
        """The lines that lie mostly within a span. They keep their times."""
        lines = self.words.lines if self.words else ()
        kept = tuple(line for line in lines if 2 * start_s <= (line.start_s or 0) + (line.end_s or 0) < 2 * end_s)
        return replace(self.words, lines=kept) if self.words and kept else None

    def singing_between(self, start_s: float, end_s: float) -> Singing | None:
        """With times that count from the span's start."""
        return None if self.singing is None else self.singing.between(start_s - self.start_s, end_s - self.start_s)

    def since(self, start_s: int) -> "LongRecording":
        start_s = max(start_s, self.start_s)
        sequence, found = self.notes(start_s, self.end_s + 1)[0], self.peaks_between(start_s, self.end_s + 1)[0]
        sung = self.singing_between(start_s, self.end_s + 1)
        return replace(
            self, duration_s=self.end_s - start_s, sequence=sequence, peaks=found, start_s=start_s, singing=sung
        )


def joined(parts: Sequence[LongRecording]) -> LongRecording:
    starts_s = accumulate((part.duration_s for part in parts), initial=0.0)
    heard = {start_s: part.singing for part, start_s in zip(parts, starts_s, strict=False) if part.singing is not None}
    return replace(
        parts[0],
        duration_s=round(sum(part.duration_s for part in parts), 3),
        sequence=np.concatenate([part.sequence for part in parts]),
        peaks=peaks.joined([part.peaks for part in parts]),
        singing=singing.joined(list(heard.values()), list(heard)) if heard else None,
    )


def _analysed(samples: Array, first: int, end: int | None, tuning: float, hears: bool) -> LongRecording:
    """Of the units from ``first`` to ``end``, or to the end of the samples."""
    start = max(first - _MARGIN_UNITS, 0)
    around = samples[start * _UNIT : None if end is None else (end + _MARGIN_UNITS) * _UNIT]
    features = Features(around, tuning_semitones=tuning, singing=hears)
    sequence = sequence_of(features)
    whole = LongRecording(
        None, features.duration_s, sequence, features.constellation or NOTHING, singing=features.singing
    )
    part = replace(whole.since((first - start) * UNIT_S), start_s=0)
    if end is None:
        return part
    length_s = (end - first) * UNIT_S
    sequence = part.sequence[: round(length_s * sequences.RATE_HZ)]
    return LongRecording(
        None, length_s, sequence, part.peaks.between(0, length_s), singing=part.singing_between(0, length_s)
    )


class Chunker:
    """Takes samples as they come. Gives the work of analysing each chunk, once ``ahead_units`` more have come."""

    def __init__(self, chunk_units: int, ahead_units: int, *, hears: bool = False) -> None:
        self.hears = hears  # the singing, of the chunks to come
        self._chunk_units, self._ahead_units = chunk_units, ahead_units
        self._held, self._size, self._first, self._tuning = list[Array](), 0, 0, 0.0

    def _jobs(self, samples: Array, own_first: int, own_end: int | None) -> Iterator[Callable[[], LongRecording]]:
        stretches, hears = tunings(samples), self.hears and hearing.for_search()
        for first, end, tuning in stretches:
            first, end = max(first, own_first), min(end, own_end or end)
            if first < end:
                carried = tuning + round(self._tuning - tuning)
                is_near = abs(carried - self._tuning) < _WRAPPED and abs(carried) < 0.5 + _WRAPPED
                self._tuning, is_last = carried if is_near else tuning, own_end is None and end == stretches[-1][1]
                yield partial(_analysed, samples, first, None if is_last else end, self._tuning, hears)

    def add(self, block: Array) -> Iterator[Callable[[], LongRecording]]:
        self._held.append(block)
        self._size += len(block)
        while self._size >= (wanted := (self._first + self._chunk_units + self._ahead_units) * _UNIT):
            samples = np.concatenate(self._held) if self._held[1:] else self._held[0]
            first, end = self._first, self._first + self._chunk_units
            self._first = min(end, _CONTEXT_UNITS)
            self._held = [samples[(end - self._first) * _UNIT :]]
            self._size = len(self._held[0])
            yield from self._jobs(samples[:wanted], first, end)

    def finish(self) -> Iterator[Callable[[], LongRecording]]:
        held, self._held, self._size = self._held, [], 0
        return self._jobs(np.concatenate(held), self._first, None) if held else iter(())


def analyse(
    blocks: Iterable[Array], threads: int, report: Callable[[float], None], *, hears: bool = False
) -> LongRecording:
    """``report`` is told the seconds read so far."""
    parts, waiting, count = list[LongRecording](), deque[Future[LongRecording]](), 0
    chunker = Chunker(_CHUNK_UNITS, _CONTEXT_UNITS, hears=hears)
    with ThreadPoolExecutor(threads) as pool:
        for block in blocks:
            count += len(block)
            for job in chunker.add(block):
                waiting.append(pool.submit(job))
                while len(waiting) > 2 * threads:
                    parts.append(waiting.popleft().result())
            report(count / RATE_HZ)
        waiting.extend(map(pool.submit, chunker.finish()))
        return joined([*parts, *(future.result() for future in waiting)])


def analyse_file(
    file: IO[bytes],
    name: str,
    threads: int,
    longest_s: float = np.inf,
    report: Callable[[float, float], None] = lambda *_: None,
    *,
    hears: bool = False,
) -> LongRecording:
    """``report`` is told the seconds read and the seconds expected."""
    stream, opening = Stream(file, name), list[Array]()

    def blocks() -> Iterator[Array]:
        for block in stream:
            if sum(map(len, opening)) < _CONTEXT_UNITS * _UNIT:
                opening.append(block)
            yield block

    def read(done_s: float) -> None:
        if done_s > longest_s:
            raise too_long(name, longest_s)
        report(done_s, max(done_s, stream.stated_s))

    recording = analyse(blocks(), threads, read, hears=hears)
    if recording.duration_s < _CONTEXT_UNITS * UNIT_S:
        check(np.concatenate(opening), name)
    return replace(recording, name=name, warnings=stream.warnings)
