"""A query's words: those that come with its file, or else a transcript by the catalogue's model."""

import logging
import os
import time

from descriptors.errors import InputError, UsageError
from descriptors.frames import Array
from descriptors.transcription import models, transcriber
from descriptors.words import Words
from indexer.inputs.lyrics import LARGEST_BYTES, read_lyrics
from indexer.inputs.sidecars import Sidecars
from indexer.inputs.sources import Audio, Loaded, absolute, open_audio
from indexer.jobs.task import THREADS
from indexer.store.snapshot import Snapshot

log = logging.getLogger("coverdex")

_RETRY_MODEL_S = 600
_unavailable: dict[str, float] = {}  # when each model failed to load


def written_words(audio: Audio | Loaded, loaded: Loaded) -> Words | None:
    """From an ``.lrc`` or ``.txt`` beside a path, or else from its tags. An upload's name is no path."""
    for file in (Sidecars().beside(absolute(audio)) if isinstance(audio, str | os.PathLike) else None) or ():
        try:
            with open_audio(file.path) as stream:
                if words := read_lyrics(stream.read(LARGEST_BYTES + 1), file.path):
                    return words
        except InputError as error:
            log.warning("%s; its words are left out", error)
    return loaded.words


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
