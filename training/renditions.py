"""Render a minute of each work twice, by different ensembles: ``python -m training.renditions [--workers N]``.

The pitch model learns from their spectra. The window model and the verifier learn from what it then hears in them.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from descriptors import sequences
from descriptors.chroma import contrast
from descriptors.frames import Array
from descriptors.notes import harmony_and_bass
from descriptors.scores import Song
from descriptors.spectra import spectra
from training import arrangements
from training.arrangements import Work
from training.corpora import cache_folder
from training.ensembles import perform
from training.midi import read_song
from training.performance import MELODY
from training.render import Lead, render
from training.syllables import CONTROL_HZ

LENGTH_S, SHARDS, WORKS_A_SHARD = 60, 80, 50
PACKING = 32  # contrast spectra stay within 4
_SCORE_S = 75  # enough for the fastest performance
_LEAST_NOTES = 40


@cache
def _works() -> list[tuple[int, Work]]:
    """Those with a tune, and their places among all works. Shuffled, with those of two files more to the front."""
    sung = [
        (at, work)
        for at, work in enumerate(arrangements.works())
        if work.files
        and work.versions[0][:, MELODY].mean() > 0.4
        and len(work.versions[0]) > 1.2 * _SCORE_S * sequences.RATE_HZ
    ]
    ranks = np.random.default_rng(0).random(len(sung)) * [0.6 if work.links else 1 for _, work in sung]
    return [sung[at] for at in np.argsort(ranks)]


def _places(work: Work, rng: np.random.Generator) -> list[tuple[int, float]]:
    """Two versions, and the second at which each begins the same music."""
    if work.links:
        first, second, path_s = work.links[rng.integers(len(work.links))]
        early = path_s[path_s[:, 0] <= max(path_s[-1, 0] - LENGTH_S, path_s[0, 0])]
        return list(zip((first, second), early[rng.integers(len(early))].tolist(), strict=True))
    return [(0, rng.uniform(0.1, 0.9) * (len(work.versions[0]) / sequences.RATE_HZ - _SCORE_S))] * 2


def rendition(song: Song, rng: np.random.Generator) -> dict[str, Array]:
    """The pitch model's two inputs and three targets, and the second of the score that each stored frame plays."""
    performance, detune = perform(song, rng), rng.uniform(-0.5, 0.5)
    song = performance.song.excerpt(0, LENGTH_S)
    audio, pitch = render(song, LENGTH_S, rng, detune_semitones=detune, lead=performance.lead)
    bands = spectra(audio, tuning_semitones=detune + rng.normal(0, 0.07))
    if song.melody and performance.lead in (Lead.TOP_VOICE, Lead.CHOIR):  # the tune is a note of each chord
        song = replace(song, parts=(*song.parts, replace(song.melody, volume=40)))
    harmony, bass = harmony_and_bass(song, LENGTH_S * 10, 10)
    short, long = (np.round(contrast(one).values[:-1] * PACKING).clip(-127, 127) for one in (bands.short, bands.long))
    return {
        "short": short.astype(np.int8),
        "long": long.astype(np.int8),
        "harmony": harmony.astype(np.float16),
        "bass": bass.astype(np.float16),
        "melody": pitch[:: CONTROL_HZ // 20][: LENGTH_S * 20].astype(np.float16),
        "score_s": np.interp(np.arange(0, LENGTH_S, 1 / sequences.RATE_HZ), *performance.times_s.T[::-1]),
        "lead": np.array(performance.lead.value),
    }


def _pair(index: int, work: Work, rng: np.random.Generator) -> list[dict[str, Array]]:
    """Empty unless both files have enough of a tune and a band there."""
    pair = []
    for version, start_s in _places(work, rng):
        semitones, song = int(rng.integers(-4, 5)), read_song(work.files[version])
        song = song and song.excerpt(start_s, _SCORE_S, semitones=semitones)
        if not song or not song.melody or len(song.melody.notes) < _LEAST_NOTES or song.duration_s < LENGTH_S:
            return []
        has_band = any(len(part.notes) for part in song.parts if not part.is_drum and part.program < 112)
        if not has_band or np.sum(np.diff(song.melody.notes[:, :2]) > 0.05) < _LEAST_NOTES / 2:
            return []
        pair.append((song, version, start_s, semitones))
    made = [rendition(song, rng) | {"source": np.array([index, version, up])} for song, version, _, up in pair]
    return [one | {"score_s": one["score_s"] + start_s} for one, (_, _, start_s, _) in zip(made, pair, strict=True)]


def shard(index: int) -> Path:
    """Rendered on first use. ``source`` holds each rendition's work, version and transposition; pairs are adjacent."""
    path = cache_folder("renditions") / f"{index:03}.npz"
    if not path.exists():
        rng = np.random.default_rng(index)
        made = [one for work in _works()[index * WORKS_A_SHARD :][:WORKS_A_SHARD] for one in _pair(*work, rng)]
        with path.with_suffix(".part").open("wb") as file:
            np.savez(file, allow_pickle=False, **{name: np.stack([one[name] for one in made]) for name in made[0]})
        path.with_suffix(".part").rename(path)
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, default=2)
    with ProcessPoolExecutor(parser.parse_args().workers) as pool:
        list(pool.map(shard, range(SHARDS)))
