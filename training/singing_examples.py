"""Whisper's states of the music that ``training/singing.py`` is fitted on.

Sung music is the Beatles and the audio of ``songs``, without any work of ``covers`` or ``standards``. Instrumental
music is that of some Debian games, and Lakh's MIDI files played without a singer.
"""

import csv
import zlib
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from descriptors import singing
from descriptors.frames import RATE_HZ, Array
from training.corpora import corpus, data_folder, game_music, song_audio, title_key, tracks
from training.midi import read_song
from training.recordings.alterations import file_states, samples_of, states_of
from training.render import degrade
from training.sampler import SOUNDFONTS, play

_EXCERPT_SAMPLES = 4 * singing.PIECE_FRAMES * singing.FRAME_SAMPLES
_PLAYED_FILES = 200
_KEYBOARDS = (0, 0, 0, 1, 4, 16, 19, 19, 20, 24, 48)  # of General MIDI, from 0
_SOLOISTS = (0, 22, 26, 29, 30, 40, 41, 42, 52, 53, 54, 56, 57, 59, 64, 65, 66, 68, 71, 73, 80, 81, 85)


def _rng(name: str) -> np.random.Generator:
    return np.random.default_rng(zlib.crc32(name.encode()))


def _rows(name: str) -> list[dict[str, str]]:
    with (data_folder() / name / "tracks.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def sung() -> list[Array]:
    """Some of them have no singer after all; the fit finds which."""
    reserved = {title_key(row["work"]) for name in ("covers", "standards") for row in _rows(name)}
    titles = {Path(row["path"]).stem: row["name"].replace("/", " ") for row in tracks("songs")}
    named = {data_folder() / "beatles" / row["path"]: row["work"] for row in _rows("beatles")}
    named |= {path: titles[path.stem] for path in song_audio()}
    allowed = (path for path, title in named.items() if not any(work in title_key(title) for work in reserved))
    return list(map(file_states, allowed))


def _game_excerpt(path: Path) -> Array:
    samples = samples_of(str(path))
    return samples[_rng(path.stem).integers(max(len(samples) - _EXCERPT_SAMPLES, 1)) :][:_EXCERPT_SAMPLES]


def _played(row: dict[str, str]) -> Array:
    """By its band with a loud soloist on the tune, or by one keyboard. Silence if the file cannot be played."""
    rng, length_s = _rng(row["path"]), _EXCERPT_SAMPLES / RATE_HZ
    song = read_song(corpus("lakh") / row["path"])
    if not (song and song.melody):
        return np.zeros(_EXCERPT_SAMPLES)
    *band, tune = song.excerpt(rng.uniform(0.1, 0.5) * song.duration_s, length_s, speed=rng.uniform(0.7, 1.1)).all_parts
    if rng.random() < 0.4:
        program = int(rng.choice(_KEYBOARDS))
        parts = [replace(part, program=program) for part in (*band[:3], tune) if not part.is_drum]
    else:
        parts = [*band, replace(tune, program=int(rng.choice(_SOLOISTS)), volume=int(rng.integers(110, 180)))]
    return degrade(play(parts, length_s, SOUNDFONTS[0], rng.normal(0, 0.04, len(parts))) + 1e-6, rng)


def instrumentals() -> list[Array]:
    rows = tracks("lakh")
    played = (rows[at] for at in np.random.default_rng(0).choice(len(rows), _PLAYED_FILES, replace=False))
    return [
        *(states_of(f"game-{path.parent.name}-{path.stem}", partial(_game_excerpt, path)) for path in game_music()),
        *(states_of(f"played-{Path(row['path']).stem}", partial(_played, row)) for row in played),
    ]
