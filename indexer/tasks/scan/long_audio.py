"""A recording of any length to its pitch sequence, a few minutes at a time.

Each song of a mix or a concert has a tuning of its own, so the tuning is followed and not estimated once.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import IO

import numpy as np

from descriptors import sequences
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from descriptors.inputs.decoding import Stream
from descriptors.inputs.samples import check, too_long
from descriptors.spectra import LONG_SAMPLES, tuning_votes
from indexer.analysis import sequence_of
from segmenters.blocks.regularity import decode

_UNIT = 2 * RATE_HZ  # samples; tunings change, and chunks end, only between units
_CHUNK_UNITS, _CONTEXT_UNITS, _HEARD_UNITS = 90, 8, 2
_CHANGE_COST = 2.0  # in units of usual clarity
_WRAPPED = 0.15  # semitones past a quarter tone that a tuning may stray before the key is read differently


@dataclass(frozen=True, eq=False)
class Hearing:
    name: str | None
    duration_s: float
    sequence: Array
    warnings: tuple[str, ...] = ()


def _chunks(blocks: Iterable[Array]) -> Iterator[tuple[Array, int, int | None]]:
    """Samples with context on either side, the first unit that is their own and the end; None ends the last."""
    held, size, first = list[Array](), 0, 0
    for block in blocks:
        held.append(block)
        size += len(block)
        while size >= (wanted := (first + _CHUNK_UNITS + _CONTEXT_UNITS) * _UNIT):
            samples = np.concatenate(held) if held[1:] else held[0]
            yield samples[:wanted], first, first + _CHUNK_UNITS
            held, first = [samples[wanted - 2 * _CONTEXT_UNITS * _UNIT :]], _CONTEXT_UNITS
            size = len(held[0])
    yield np.concatenate(held), first, None


def _tunings(samples: Array) -> list[tuple[int, int, float]]:
    """The first and end unit of each stretch in one tuning, and that tuning in semitones."""
    units = np.pad(samples, (0, -len(samples) % _UNIT)).reshape(-1, _UNIT)
    blocks = units.reshape(len(units), 4, -1)[:, :, :LONG_SAMPLES].reshape(-1, LONG_SAMPLES)
    votes = tuning_votes(blocks).reshape(len(units), -1).sum(axis=1)
    totals = np.cumsum([0, *(2 * votes / (np.abs(votes) + np.median(np.abs(votes)) + 1e-9))])
    cuts = decode(lambda starts, end: _CHANGE_COST - np.abs(totals[end] - totals[starts]), len(units), len(units))
    spans = pairwise([0, *cuts.tolist(), len(units)])
    return [(first, end, float(np.angle(totals[end] - totals[first]) / (2 * np.pi))) for first, end in spans]


def _heard(samples: Array, first: int, end: int | None, tuning: float) -> Array:
    start, frames = max(first - _HEARD_UNITS, 0), round(_UNIT / RATE_HZ * sequences.RATE_HZ)
    around = samples[start * _UNIT : None if end is None else (end + _HEARD_UNITS) * _UNIT]
    sequence = sequence_of(Features(around, tuning_semitones=tuning))
    return sequence[(first - start) * frames : None if end is None else (end - start) * frames]


def hear(blocks: Iterable[Array], threads: int, report: Callable[[float], None]) -> tuple[Array, float]:
    """The sequence and the duration. ``report`` is told the seconds read so far."""
    parts, waiting, last, count = list[Array](), deque[Future[Array]](), 0.0, 0
    with ThreadPoolExecutor(threads) as pool:
        for samples, own_first, own_end in _chunks(blocks):
            stretches = _tunings(samples)
            for first, end, tuning in stretches:
                first, end = max(first, own_first), min(end, own_end or end)
                if first < end:
                    carried = tuning + round(last - tuning)
                    last = carried if abs(carried - last) < _WRAPPED and abs(carried) < 0.5 + _WRAPPED else tuning
                    is_last = own_end is None and end == stretches[-1][1]
                    waiting.append(pool.submit(_heard, samples, first, None if is_last else end, last))
            while len(waiting) > 2 * threads:
                parts.append(waiting.popleft().result())
            count += (own_end * _UNIT if own_end else len(samples)) - own_first * _UNIT
            report(count / RATE_HZ)
        return np.concatenate([*parts, *(one.result() for one in waiting)]), count / RATE_HZ


def hear_file(
    file: IO[bytes],
    name: str,
    threads: int,
    longest_s: float = np.inf,
    report: Callable[[float, float], None] = lambda *_: None,
) -> Hearing:
    """``report`` is told the seconds read and the seconds expected."""
    stream, opening = Stream(file, name), list[Array]()

    def blocks() -> Iterator[Array]:
        for block in stream:
            if sum(map(len, opening)) < _CONTEXT_UNITS * _UNIT:
                opening.append(block)
            yield block

    def heard(done_s: float) -> None:
        if done_s > longest_s:
            raise too_long(name, longest_s)
        report(done_s, max(done_s, stream.stated_s))

    sequence, duration_s = hear(blocks(), threads, heard)
    if duration_s < _CONTEXT_UNITS * _UNIT / RATE_HZ:
        check(np.concatenate(opening), name)
    return Hearing(name, round(duration_s, 3), sequence, stream.warnings)
