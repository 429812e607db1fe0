"""Transcribing those parts of a long recording that may hold a version."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from descriptors.frames import RATE_HZ, Array
from descriptors.words import TRANSCRIPT, Line, Words
from indexer.search.query_words import query_words
from segmenters.structure import Span

_CHUNK_S = 90  # each gets one language, and a concert's songs may differ in theirs


def _chunks(blocks: Iterable[Array]) -> Iterator[Array]:
    held, size = list[Array](), _CHUNK_S * RATE_HZ
    for block in blocks:
        held.append(block)
        while sum(map(len, held)) >= size:
            samples = np.concatenate(held) if held[1:] else held[0]
            yield samples[:size]
            held = [samples[size:]]
    if sum(map(len, held)):
        yield np.concatenate(held)


def transcribed(blocks: Iterable[Array], model: str, is_wanted: Callable[[Span], bool], start_s: float = 0) -> Words:
    """Times count from the recording's start, and the blocks begin ``start_s`` into it."""
    lines = list[Line]()
    for number, samples in enumerate(_chunks(blocks)):
        first_s = start_s + number * _CHUNK_S
        words = query_words(samples, model) if is_wanted((first_s, first_s + len(samples) / RATE_HZ)) else None
        for line in words.lines if words else ():
            lines.append(replace(line, start_s=first_s + (line.start_s or 0), end_s=first_s + (line.end_s or 0)))
    return Words(tuple(lines), TRANSCRIPT, model)
