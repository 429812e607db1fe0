"""Where the open training data is, and which works are kept out of training."""

import csv
import os
import re
import tarfile
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from descriptors.frames import Array

_GAME_FOLDERS = ("games/wesnoth", "games/singularity", "games/warzone2100", "hyperrogue/music", "scummvm/drascula")
_SUNG_IN_GAMES = {"audio-track1", "audio-track2", "audio-track30"}  # Drascula's songs, known by their transcripts
_FANFARE_BYTES = 700_000


def data_folder() -> Path:
    if "COVERDEX_DATA" not in os.environ:
        raise SystemExit("Set COVERDEX_DATA to the folder that holds the data sets (see docs/models.md).")
    return Path(os.environ["COVERDEX_DATA"])


def cache_folder(name: str) -> Path:
    """A folder for unpacked archives, renders and checkpoints, outside the repository."""
    folder = Path(os.environ.get("COVERDEX_CACHE", Path.home() / ".cache" / "coverdex-training")) / name
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def cached_array(path: Path, make: Callable[[], Array]) -> Array:
    """Made on first use. Neither a killed run nor one beside this leaves half a file at ``path``."""
    if not path.exists():
        partial = path.with_suffix(f".{os.getpid()}.npy")
        np.save(partial, make())
        partial.replace(path)
    return np.load(path)


def corpus(name: str) -> Path:
    """The folder of one of the data archives, such as ``lakh``, unpacked on first use."""
    folder = cache_folder("") / name
    if not folder.exists():
        with tarfile.open(data_folder() / f"{name}.tar.xz") as archive:
            archive.extractall(folder.parent, filter="data")
    return folder


def tracks(name: str) -> list[dict[str, str]]:
    with (corpus(name) / "tracks.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def song_audio() -> list[Path]:
    """The files in ``COVERDEX_SONG_AUDIO``: the audio of some of ``songs``, each called as its sequence is."""
    folder = os.environ.get("COVERDEX_SONG_AUDIO")
    return sorted(Path(folder).iterdir()) if folder else []


@cache
def game_music(root: Path = Path("/")) -> list[Path]:
    """The instrumentals of the Debian packages that docs/models.md names, installed or unpacked under ``root``."""
    files = sorted(path for folder in _GAME_FOLDERS for path in (root / "usr/share" / folder).rglob("*"))
    music = (path for path in files if path.suffix in (".ogg", ".opus") and not path.is_symlink())
    pieces = [
        path
        for path in music
        if path.stat().st_size >= _FANFARE_BYTES and f"{path.parent.name}-{path.stem}" not in _SUNG_IN_GAMES
    ]
    if not pieces:
        raise SystemExit(f"None of the games' music is under {root / 'usr/share'}; see docs/models.md.")
    return pieces


def title_key(title: str) -> str:
    """One spelling for a Billboard title or a Lakh ``artist/title``: a song can be in both, twice."""
    return re.sub(r"^the|[^a-z0-9]", "", title.rsplit("/", 1)[-1].lower())


def is_held_out(title: str) -> bool:
    """True for the tenth of all titles that no recipe trains on."""
    return zlib.crc32(title_key(title).encode()) % 10 == 0
