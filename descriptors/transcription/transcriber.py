"""Samples to words."""

from functools import lru_cache
from threading import Lock

from descriptors.errors import UsageError
from descriptors.frames import Array
from descriptors.transcription import ctranslate2_engine
from descriptors.transcription.models import DEFAULT_MODEL, ModelError, cache_folder, converted, model_name
from descriptors.transcription.voice import LEAST_LANGUAGE, sung_words
from descriptors.transcription.whisper import Whisper
from descriptors.words import Words

DEVICES = ("cpu", "cuda")
_loading = Lock()


def transcribe(samples: Array, model: str = DEFAULT_MODEL, *, device: str = "cpu", threads: int = 1) -> Words:
    """The words in mono samples at 16 kHz; without lines if nobody sings or speaks.

    ``model`` is a name on Hugging Face or a folder. It stays loaded, on ``device``, and threads may share it.
    """
    with _loading:
        whisper = _loaded(model, device, threads)
    return sung_words(whisper.windows(samples, least_language=LEAST_LANGUAGE), model_name(model))


def check_device(device: str) -> None:
    if device not in DEVICES:
        raise UsageError(f"unknown device {device!r}; choose from {', '.join(DEVICES)}")


def prepare(model: str, device: str) -> None:
    """Download and convert the model, if that is still to do, without loading it."""
    if device == "cpu":
        converted(model)
    else:
        ctranslate2_engine.converted(model)


@lru_cache(1)
def _loaded(model: str, device: str, threads: int) -> Whisper:
    try:
        return Whisper(model, device=device, threads=threads)
    except (OSError, RuntimeError, ValueError, LookupError, MemoryError) as error:
        raise ModelError(f"{model}: cannot load the model ({error}); delete its folder in {cache_folder()}") from error
