"""Finding a Whisper model by name or folder, and converting it once into the user's cache."""

import hashlib
import logging
import os
import re
import shutil
import tempfile
from importlib.util import find_spec
from pathlib import Path

from descriptors.inputs.errors import CoverdexError, UsageError
from descriptors.transcription.conversion import CHECKPOINT_FILES, convert

log = logging.getLogger("coverdex")

DEFAULT_MODEL = "openai/whisper-base"
_LIBRARIES = ("ctranslate2", "filelock", "huggingface_hub", "safetensors")
_CONVERTED_FILES = ("config.json", "model.bin", "vocabulary.json")


class ModelError(CoverdexError):
    """The model cannot be downloaded, converted or loaded, so no recording can be transcribed."""


def is_installed() -> bool:
    """Whether the libraries of the extra ``lyrics`` are there. None of them is loaded."""
    return all(map(find_spec, _LIBRARIES))


def check_installed() -> None:
    if missing := next((name for name in _LIBRARIES if not find_spec(name)), None):
        raise UsageError(f"transcribing needs {missing}: install Coverdex with its extra [lyrics]")


def model_name(model: str | os.PathLike[str]) -> str:
    """The one spelling that a catalogue records: a folder's absolute path, or ``owner/name`` on Hugging Face."""
    text = os.fspath(model)
    if text and Path(text).is_dir():
        return str(Path(text).resolve())
    if re.fullmatch(r"(whisper-)?(tiny|base|small)", text):
        return f"openai/whisper-{text.removeprefix('whisper-')}"
    if not re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", text, re.ASCII):
        raise UsageError(f"{text}: neither a folder nor the name of a model, such as {DEFAULT_MODEL}")
    return text


def cache_folder() -> Path:
    if "COVERDEX_MODELS" in os.environ:
        return Path(os.environ["COVERDEX_MODELS"])
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "coverdex" / "models"


def converted(model: str) -> Path:
    """The folder of the model in CTranslate2's format. Of processes that start together, one makes it."""
    check_installed()
    from filelock import FileLock

    name = model_name(model)
    if Path(name).is_absolute() and _holds(Path(name), _CONVERTED_FILES):
        return Path(name)
    folder = cache_folder() / _key(name)
    if _holds(folder, _CONVERTED_FILES):
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{folder}.lock"):
            if not _holds(folder, _CONVERTED_FILES):
                _make(name, folder)
    except OSError as error:
        cause = error.strerror or error
        raise ModelError(
            f"{folder.parent}: cannot keep {name} there ({cause}); set COVERDEX_MODELS to a folder"
        ) from error
    return folder


def _holds(folder: Path, names: tuple[str, ...]) -> bool:
    return all((folder / name).is_file() for name in names)


def _key(name: str) -> str:
    """A folder's key changes with its weights."""
    if not Path(name).is_absolute():
        return name.replace("/", "--") + "-int8"
    if missing := [file for file in CHECKPOINT_FILES if not Path(name, file).is_file()]:
        raise UsageError(f"{name}: not a Whisper model as Hugging Face saves it: it lacks {', '.join(missing)}")
    weights = Path(name, "model.safetensors").stat()
    return (
        f"folder-{hashlib.sha256(ascii((name, weights.st_size, weights.st_mtime_ns)).encode()).hexdigest()[:16]}-int8"
    )


def _make(name: str, folder: Path) -> None:
    """The folder appears whole or not at all. The caller holds its lock, so what is left of earlier tries can go."""
    for stale in (folder, *folder.parent.glob(f"{folder.name}.part-*")):
        shutil.rmtree(stale, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=f"{folder.name}.part-", dir=folder.parent) as scratch:
        (made := Path(scratch, "model")).mkdir()
        if Path(name).is_absolute():
            if fault := _fault_in_converting(Path(name), made):
                raise ModelError(f"{name}: damaged, or not a Whisper model ({fault})")
        else:
            faults = (_fault_in_converting(_download(name, anew=anew), made) for anew in (False, True))
            if next(faults) and (fault := next(faults)):
                raise ModelError(f"{name}: the download is damaged, or not a Whisper model ({fault}); try again later")
        made.rename(folder)


def _fault_in_converting(checkpoint: Path, folder: Path) -> str | None:
    try:
        convert(checkpoint, folder)
    except OSError:  # the cache's fault, not the model's
        raise
    except Exception as error:  # JSON, safetensors and CTranslate2 each raise types of their own
        return _brief(error)
    return None


def _download(name: str, *, anew: bool) -> Path:
    """Through Hugging Face's own cache, which also answers offline."""
    import huggingface_hub as hub
    from huggingface_hub import constants, errors

    if not anew and all(isinstance(hub.try_to_load_from_cache(name, file), str) for file in CHECKPOINT_FILES):
        return Path(str(hub.try_to_load_from_cache(name, CHECKPOINT_FILES[0]))).parent
    try:
        # Without a network this fails at once, where a download would try again for half a minute.
        hub.get_hf_file_metadata(hub.hf_hub_url(name, CHECKPOINT_FILES[0]), timeout=constants.HF_HUB_ETAG_TIMEOUT)
        log.info("downloading %s; this happens once", name)
        paths = [Path(hub.hf_hub_download(name, file, force_download=anew)) for file in CHECKPOINT_FILES]
    except Exception as error:  # the hub's HTTP library, and so its errors, differ between versions
        is_absent = isinstance(error, errors.RepositoryNotFoundError | errors.EntryNotFoundError)
        if is_absent and not isinstance(error, errors.LocalEntryNotFoundError):
            raise ModelError(f"{name}: no such folder, and Hugging Face has no such Whisper model") from error
        raise ModelError(
            f"{name}: cannot download it from Hugging Face ({_brief(error.__cause__ or error)}); "
            "check the network and try again, or name a folder that holds the model (--model)"
        ) from error
    return paths[-1].parent


def _brief(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".split("\n")[0][:120].rstrip(": ")
