"""Finding a Whisper model by name or folder, and converting it once into the user's cache."""

import hashlib
import logging
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from descriptors.errors import CoverdexError, InputError, UsageError
from descriptors.networks import Network
from descriptors.transcription.checkpoint import SAFETENSORS, SHARD_INDEX, Checkpoint, needed_files, shard_names

log = logging.getLogger("coverdex")

DEFAULT_MODEL = "openai/whisper-base"
_ANSWER_S = 2  # a hub that is silent for so long counts as out of reach, unless HF_HUB_ETAG_TIMEOUT allows more


class ModelError(CoverdexError):
    """The model cannot be downloaded, converted or loaded."""


class DownloadError(ModelError):
    """The model is not on this machine, and Hugging Face cannot be reached."""


class _DamagedError(ModelError):
    """The checkpoint's files cannot be read as a Whisper model."""


@dataclass(frozen=True)
class ModelFormat:
    """What an engine loads."""

    suffix: str  # of a model's folder in the cache; it must change whenever ``convert`` writes something else
    convert: Callable[[Checkpoint, Path], None]
    files: tuple[str, ...]


def _to_onnx(checkpoint: Checkpoint, folder: Path) -> None:
    from descriptors.transcription import graphs  # loads the onnx package, which is slow

    graphs.convert(checkpoint, folder)


_GRAPHS = ("encoder", "half_rate_encoder", "audio_memory", "decoder", "saturation")
ONNX = ModelFormat("onnx5", _to_onnx, (*(f"{name}.onnx" for name in _GRAPHS), "config.json", "vocabulary.json"))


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


def _folder(name: str, form: ModelFormat) -> Path:
    return cache_folder() / f"{_key(name)}-{form.suffix}"


def is_converted(name: str, form: ModelFormat = ONNX) -> bool:
    folder = _folder(name, form)
    return all(os.access(folder / file, os.F_OK) for file in form.files)


@contextmanager
def _turn(folder: Path) -> Iterator[None]:
    """Holds a model's lock. If a download fails, the processes that waited for it fail too, and do not each try."""
    from filelock import FileLock

    note = Path(f"{folder}.failed")

    def last_failure() -> str:
        with suppress(FileNotFoundError):
            return note.read_text("utf-8")
        return ""

    earlier = last_failure()
    with FileLock(f"{folder}.lock"):
        if (failure := last_failure()) not in (earlier, ""):
            raise DownloadError(failure.partition(" ")[2])
        try:
            yield
        except DownloadError as error:
            note.write_text(f"{time.time_ns()} {error}", "utf-8")
            raise
        note.unlink(missing_ok=True)


def converted(model: str, form: ModelFormat = ONNX) -> Path:
    """The model's folder in the cache. Of processes that start together, one makes it."""
    name = model_name(model)
    folder = _folder(name, form)
    try:
        if not is_converted(name, form):
            folder.parent.mkdir(parents=True, exist_ok=True)
            with _turn(folder):
                if not is_converted(name, form):
                    _make(name, folder, form)
    except OSError as error:
        cause = error.strerror or error
        raise ModelError(
            f"{folder.parent}: cannot keep {name} there ({cause}); set COVERDEX_MODELS to a folder"
        ) from error
    return folder


def network(path: Path, *, may_saturate: bool = True) -> Network:
    """One of a converted model's graphs.

    On x86 processors without VNNI, sums of 8-bit products saturate. The kernels that avoid it take 2.5 times as long,
    so they are used only where a trial shows the need.
    """
    try:
        trial = Network(path.with_name("saturation.onnx"), "saturation.onnx")
        saturates = may_saturate and trial(ones=np.ones((1, 64), np.float32))[0].item() < 0.99
        return Network(path, path.name, exact_sums=saturates)
    except InputError as error:
        raise ModelError(f"{path.parent}: cannot load the model ({error}); delete that folder") from error


def _key(name: str) -> str:
    """A folder's key changes with its files."""
    if not Path(name).is_absolute():
        return name.replace("/", "--")
    with _reading(name):
        files = needed_files(Path(name))
    if missing := [file.name for file in files if not file.is_file()]:
        raise UsageError(f"{name}: not a Whisper model as Hugging Face saves it: it lacks {', '.join(missing)}")
    stamps = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return f"folder-{hashlib.sha256(ascii(stamps).encode()).hexdigest()[:16]}"


def _make(name: str, folder: Path, form: ModelFormat) -> None:
    """The folder appears whole or not at all. The caller holds its lock, so what is left of earlier tries can go."""
    for stale in (folder, *folder.parent.glob(f"{folder.name}.part-*")):
        shutil.rmtree(stale, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=f"{folder.name}.part-", dir=folder.parent) as scratch:
        (made := Path(scratch, "model")).mkdir()
        form.convert(_checkpoint(name), made)
        made.rename(folder)


def _checkpoint(name: str) -> Checkpoint:
    """From the user's folder; or from Hugging Face's own cache, the hub, and the hub again if the files are damaged."""
    if Path(name).is_absolute():
        with _reading(name):
            return Checkpoint(Path(name))
    from huggingface_hub import try_to_load_from_cache

    if isinstance(config := try_to_load_from_cache(name, "config.json"), str):
        with suppress(_DamagedError), _reading(name):
            return Checkpoint(Path(config).parent)
    folder = _download(name, anew=False)
    with suppress(_DamagedError), _reading(name):
        return Checkpoint(folder)
    folder = _download(name, anew=True)
    with _reading(f"the download of {name}"):
        return Checkpoint(folder)


@contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # JSON, safetensors and NumPy each raise types of their own
        raise _DamagedError(f"{what}: damaged, or not a Whisper model ({_brief(error)})") from error


def _download(name: str, *, anew: bool) -> Path:
    """Into Hugging Face's own cache, whose folder is returned."""
    import huggingface_hub as hub
    from huggingface_hub import constants, errors

    timeout_s = constants.HF_HUB_ETAG_TIMEOUT if "HF_HUB_ETAG_TIMEOUT" in os.environ else _ANSWER_S

    def size(file: str) -> int:
        """Without a network this fails at once, where a download would try again for half a minute."""
        try:
            return hub.get_hf_file_metadata(hub.hf_hub_url(name, file), timeout=timeout_s).size or 1
        except errors.EntryNotFoundError:
            return 0

    def fetch(file: str) -> Path:
        return Path(hub.hf_hub_download(name, file, force_download=anew))

    try:
        weights = [SAFETENSORS] if size(SAFETENSORS) else shard_names(fetch(SHARD_INDEX))
        sizes = {file: size(file) for file in ("generation_config.json", "config.json", "tokenizer.json", *weights)}
        log.info("downloading %s (%.0f MB) from Hugging Face; this happens once", name, sum(sizes.values()) / 1e6)
        paths = [fetch(file) for file in sizes if sizes[file] or file != "generation_config.json"]
    except Exception as error:  # the hub's HTTP library, and so its errors, differ between versions
        is_absent = isinstance(error, errors.RepositoryNotFoundError | errors.EntryNotFoundError)
        if is_absent and not isinstance(error, errors.LocalEntryNotFoundError):
            raise ModelError(f"{name}: no such folder, and Hugging Face has no such Whisper model") from error
        raise DownloadError(
            f"{name}: cannot download it from Hugging Face ({_brief(error.__cause__ or error)}); "
            f"check the network, or copy the converted model from another machine into {cache_folder()}"
        ) from error
    return paths[-1].parent


def _brief(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".split("\n")[0][:120].rstrip(": ")
