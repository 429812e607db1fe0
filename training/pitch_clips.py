"""Render the pitch model's training clips: ``python -m training.pitch_clips [--workers N]``."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from descriptors.chroma import contrast
from descriptors.frames import Array
from descriptors.inputs.scores import Song
from descriptors.notes import harmony_and_bass
from descriptors.spectra import spectra
from training.corpora import cache_folder, corpus, is_held_out, tracks
from training.midi import read_song
from training.render import render
from training.voice import CONTROL_HZ

CLIP_S, SHARDS, CLIPS_PER_SHARD = 10, 60, 100


def midi_files() -> list[Path]:
    lakh = [corpus("lakh") / row["path"] for row in tracks("lakh") if not is_held_out(row["work"])]
    return lakh + sorted((corpus("pop909") / "midi").glob("*.mid"))[::2]


def clip(song: Song, rng: np.random.Generator) -> dict[str, Array]:
    """The network's two inputs and its three targets, for a random stretch of a song."""
    start_s = rng.uniform(0, max(song.duration_s - CLIP_S, 1))
    if song.melody is not None and rng.random() < 0.7:
        start_s = max(rng.choice(song.melody.notes[:, 0]) - CLIP_S / 2, 0)
    song = song.excerpt(start_s, CLIP_S, speed=rng.uniform(0.85, 1.15), semitones=int(rng.integers(-4, 5)))
    detune = rng.uniform(-0.5, 0.5)
    audio, pitch = render(song, CLIP_S, rng, detune_semitones=detune)
    bands = spectra(audio, tuning_semitones=detune + rng.normal(0, 0.07))
    harmony, bass = harmony_and_bass(song, CLIP_S * 20, 20)
    return {
        "short": contrast(bands.short).values[: CLIP_S * 20],
        "long": contrast(bands.long).values[: CLIP_S * 10],
        "harmony": harmony[::2],
        "bass": bass[::2],
        "melody": pitch[:: CONTROL_HZ // 20][: CLIP_S * 20],
    }


def write_shard(index: int) -> None:
    path = cache_folder("pitch-clips") / f"{index:03}.npz"
    if path.exists():
        return
    rng, files = np.random.default_rng(index), midi_files()
    clips: list[dict[str, Array]] = []
    while len(clips) < CLIPS_PER_SHARD:
        song = read_song(files[rng.integers(len(files))])
        if song is not None and song.melody is not None:
            clips.append(clip(song, rng))
    arrays = {name: np.stack([one[name] for one in clips]).astype(np.float16) for name in clips[0]}
    with path.with_suffix(".part").open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
    path.with_suffix(".part").rename(path)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    with ProcessPoolExecutor(parser.parse_args().workers) as pool:
        list(pool.map(write_shard, range(SHARDS)))
