"""The words of a query or a scan: those that come with its file, or else a transcript by the catalogue's model."""

import logging
import os
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from descriptors.errors import UsageError
from descriptors.frames import RATE_HZ, Array
from descriptors.transcription import models, transcriber
from descriptors.words import TRANSCRIPT, Line, Words
from indexer.inputs.sidecars import Sidecars, first_words
from indexer.inputs.sources import Audio, Loaded, absolute
from indexer.jobs.task import THREADS
from indexer.store.snapshot import Snapshot
from segmenters.structure import Span

log = logging.getLogger("coverdex")

_RETRY_MODEL_S = 600
_unavailable: dict[str, float] = {}  # when each model failed to load

_CHUNK_S = 90  # of a long recording. Each gets one language, and a concert's songs may differ in theirs


def written_words(audio: Audio | Loaded, loaded: Loaded) -> Words | None:
    """From an ``.lrc`` or ``.txt`` beside a path, or else from its tags. An upload's name is no path."""
    files = Sidecars().beside(absolute(audio)) if isinstance(audio, str | os.PathLike) else None
    words, warnings = first_words([file.path for file in files or ()])
    for warning in warnings:
        log.warning("%s", warning)
    return words or loaded.words


def query_model(snapshot: Snapshot) -> str | None:
    """The model with which to transcribe queries; None if the catalogue has no words."""
    if not snapshot.manifest.has("words"):
        return None
    return snapshot.transcription_model() or models.DEFAULT_MODEL


def query_words(samples: Array, model: str | None) -> Words | None:
    """A query's transcript. A model that is out of reach costs a warning, and the query goes on without words."""
    if model is None or time.monotonic() < _unavailable.get(model, -_RETRY_MODEL_S) + _RETRY_MODEL_S:
        return None
    try:
        return transcriber.transcribe(samples, model, threads=THREADS)
    except (models.ModelError, UsageError) as error:
        _unavailable[model] = time.monotonic()
        log.warning("searching without words: %s", error)
        return None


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
    """The wanted chunks of a long recording. Times count from its start, and the blocks begin at ``start_s``."""
    lines = list[Line]()
    for number, samples in enumerate(_chunks(blocks)):
        first_s = start_s + number * _CHUNK_S
        words = query_words(samples, model) if is_wanted((first_s, first_s + len(samples) / RATE_HZ)) else None
        for line in words.lines if words else ():
            lines.append(replace(line, start_s=first_s + (line.start_s or 0), end_s=first_s + (line.end_s or 0)))
    return Words(tuple(lines), TRANSCRIPT, model)
