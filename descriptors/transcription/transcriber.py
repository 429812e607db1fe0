"""Samples to words."""

from functools import lru_cache
from threading import Lock

from descriptors.frames import Array
from descriptors.inputs.errors import InputError, UsageError
from descriptors.transcription.models import DEFAULT_MODEL, ModelError, converted, model_name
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


@lru_cache(1)
def _loaded(model: str, device: str, threads: int) -> Whisper:
    folder = converted(model)
    if device == "cuda":
        from ctranslate2 import get_cuda_device_count

        if not get_cuda_device_count():
            raise ModelError("no CUDA device was found; use --device cpu")
    try:
        return Whisper(folder, device=device, threads=threads)
    except (InputError, OSError, RuntimeError, ValueError, LookupError, MemoryError) as error:
        raise ModelError(f"{folder}: cannot load the model ({error}); if it is damaged, delete that folder") from error
