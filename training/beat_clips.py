"""Clips of Lakh files as a band would play them, with their beats and downbeats: ``python -m training.beat_clips``."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import symusic
from scipy.ndimage import gaussian_filter1d

from descriptors.features import Features
from descriptors.frames import Array, unit_rows
from descriptors.scores import Part, Song
from descriptors.spectra import sounding_rms
from training.corpora import cache_folder, corpus, is_held_out, tracks
from training.midi import read_song
from training.render import Lead, degrade, render
from training.talk import talk

SHARDS, CLIP_S, MOST_BEATS = 5, 30, 160
_SHARD_CLIPS, _FREE_SHARE, _TALK_SHARE, _RAP_SHARE = 100, 0.07, 0.07, 0.08
_SHARES = 24  # of the files; a shard needs about one
_SNARES, _SNARE_STAND_INS = (37, 38, 39, 40), (37, 38, 39, 40, 54, 60, 69)
_METRES = {(4, 4): (4, 1.0), (3, 4): (3, 1.0), (6, 8): (2, 1.5), (12, 8): (4, 1.5)}  # beats a bar, crotchets a beat


def _written_beats(path: Path) -> tuple[Array, Array]:
    """Each beat's time in seconds, and its place in the bar from 0; -1 in a rare metre."""
    score: Any = symusic.Score.from_midi(path.read_bytes(), ttype="tick", sanitize_data=True)
    changes = {0: (4, 4)} | {sign.time: (sign.numerator, sign.denominator) for sign in score.time_signatures}
    marks: Any = symusic.Track()
    places = []
    for (first, sign), end in zip(changes.items(), [*list(changes)[1:], score.end()], strict=True):
        count, crotchets = _METRES.get(sign, (0, 1.0))
        for beat, tick in enumerate(np.arange(first, end, crotchets * score.ticks_per_quarter)[:3000]):
            marks.notes.append(symusic.Note(int(tick), 1, 60, 60))
            places.append(beat % count if count else -1)
    score.tracks = [marks]
    return score.to("second").tracks[0].notes.numpy()["time"].astype(float), np.array(places)


def _follows_its_bars(song: Song, beats_s: Array, places: Array) -> bool:
    """Many files were played in without a click, start off the bar, or are written at twice or half their pulse."""
    notes = np.concatenate([np.column_stack([p.notes, np.full(len(p.notes), p.is_drum)]) for p in song.parts])
    starts, ends = (np.interp(notes[:, column], beats_s, np.arange(len(beats_s))) for column in (0, 1))
    nearest, is_drum = np.round(starts).astype(int), notes[:, 4] > 0
    on_beat = np.abs(starts - nearest) < 0.1
    chroma = np.zeros((len(beats_s) + 1, 12))
    for start, end, pitch in zip(starts[~is_drum] + 0.2, ends[~is_drum], notes[~is_drum, 2], strict=True):
        chroma[int(start) : max(int(end + 0.8), int(start) + 1), int(pitch) % 12] += 1
    pairs = unit_rows(chroma[:-1] + chroma[1:])
    change = np.linalg.norm(pairs[2:] - pairs[:-2], axis=1)
    by_place = np.bincount(places[2:] + 1, change, 5)[1:]
    snares = is_drum & np.isin(notes[:, 2], _SNARES)
    has_backbeat = (
        places.max() < 3 or snares.sum() < 40 or np.mean((on_beat & (places[nearest] % 2 == 1))[snares]) > 0.3
    )
    return bool(on_beat.mean() > 0.3 and by_place.argmax() == 0 and has_backbeat)


def _loosened(part: Part, written_s: Array, played_s: Array, looseness_s: float, rng: np.random.Generator) -> Part:
    """On the band's clock, each note a little off it. A drummer has another balance, and at times another snare."""
    notes = part.notes.copy()
    notes[:, :2] = np.interp(notes[:, :2], written_s, played_s) + rng.normal(0, looseness_s, (len(notes), 1))
    notes[:, 3] *= np.exp(rng.normal(0, 0.08, len(notes)))
    if part.is_drum:
        notes[:, 3] *= np.exp(rng.normal(-0.05, 0.25, 128))[notes[:, 2].astype(int)]
        if rng.random() < 0.3:
            notes[np.isin(notes[:, 2], _SNARES), 2] = rng.choice(_SNARE_STAND_INS)
    return replace(part, notes=notes[np.argsort(notes[:, 0], kind="stable")])


def _clock(beats_s: Array, rng: np.random.Generator, *, is_free: bool) -> tuple[Array, Array]:
    """Each half beat as written and as played: with drift and swing, or in free time."""
    written_s = np.interp(np.arange(2 * len(beats_s) - 1) / 2, np.arange(len(beats_s)), beats_s)
    drift = gaussian_filter1d(rng.standard_normal(len(written_s) - 1), rng.uniform(1, 3) if is_free else 12)
    steps_s = np.diff(written_s) * np.exp(drift / drift.std() * (0.5 if is_free else rng.uniform(0, 0.03)))
    steps_s *= np.exp(rng.normal(0, 0.4 if is_free else 0.01, len(steps_s)))
    steps_s *= 1 + np.resize([1, -1], len(steps_s)) * (rng.uniform(0.1, 0.33) if rng.random() < 0.12 else 0)
    return written_s, np.concatenate([[0], np.cumsum(steps_s)]) / np.exp(rng.normal(0.02, 0.08))


def _clip(song: Song, beats_s: Array, places: Array, rng: np.random.Generator) -> dict[str, Array]:
    is_free, looseness_s = rng.random() < _FREE_SHARE, rng.uniform(0.002, 0.016)
    written_s, played_s = _clock(beats_s, rng, is_free=is_free)
    start_s = rng.uniform(0, max(played_s[-1] - CLIP_S - 5, 0))
    kept = rng.uniform(0.3, 1) if rng.random() < 0.4 else 1  # a smaller band
    parts = [part for part in song.parts if rng.random() < (0.9 - 0.7 * is_free if part.is_drum else kept)]
    if is_free and song.melody and rng.random() < 0.4:  # a singer alone
        parts = []
    is_rap = not is_free and any(part.is_drum for part in parts) and rng.random() < _RAP_SHARE
    song = Song(
        tuple(_loosened(part, written_s, played_s, looseness_s, rng) for part in parts),
        None if is_rap else song.melody and _loosened(song.melody, written_s, played_s, 2 * looseness_s, rng),
    ).excerpt(start_s, CLIP_S, semitones=int(rng.integers(-3, 4)))
    audio, _ = render(song, CLIP_S, rng, detune_semitones=rng.uniform(-0.4, 0.4), lead=None if parts else Lead.SINGER)
    if is_rap:
        voice = degrade(talk(CLIP_S, rng, longest_pause_s=0.2), rng)
        audio = audio / sounding_rms(audio) + voice / sounding_rms(voice) * np.float32(rng.uniform(0.5, 1.5))
    beats = np.column_stack([played_s[::2] - start_s, places])
    onsets_s = np.concatenate([[-9], *(part.notes[:, 0] for part in song.all_parts)])
    beats = beats[(beats[:, 0] > 0) & (beats[:, 0] < CLIP_S) & (not is_free)][:MOST_BEATS]
    return _example(audio, beats[np.abs(beats[:, :1] - onsets_s).min(axis=1) < 2])  # silence has no beat


def _example(audio: Array, beats: Array, *, is_talk: bool = False) -> dict[str, Array]:
    features = Features(audio)
    return {
        "mel": features.log_mel.values[:-1].astype(np.float16),
        "pitch": features.pitch.stacked.values[:-1].astype(np.float16),
        "beats": np.pad(beats, ((0, MOST_BEATS - len(beats)), (0, 0)), constant_values=-9),
        "is_talk": np.array(is_talk),
    }


def _clips(paths: list[Path], rng: np.random.Generator) -> Iterator[dict[str, Array]]:
    for path in cycle(paths):
        song = read_song(path)
        if song is None or not 60 < song.duration_s < 600:
            continue
        beats_s, places = _written_beats(path)
        is_usable = len(beats_s) > 50 and np.mean(places < 0) < 0.03 and 0.27 < np.median(np.diff(beats_s)) < 1.1
        if is_usable and _follows_its_bars(song, beats_s, places):
            for _ in range(1 if places.max() == 3 else 4):  # few files are in three
                yield _clip(song, beats_s, places, rng)
            if rng.random() < _TALK_SHARE:
                voice = talk(CLIP_S, rng, longest_pause_s=rng.uniform(0.1, 1.2))
                yield _example(degrade(voice, rng), np.zeros((0, 2)), is_talk=True)


def shard(index: int) -> Path:
    """Rendered on first use, from a share of the files of its own."""
    path = cache_folder("beat-clips") / f"{index:02}.npz"
    if not path.exists():
        paths = [corpus("lakh") / row["path"] for row in tracks("lakh") if not is_held_out(row["work"])]
        source = _clips(paths[index::_SHARES], np.random.default_rng(index))
        clips = [next(source) for _ in range(_SHARD_CLIPS)]
        arrays = {name: np.stack([clip[name] for clip in clips]) for name in clips[0]}
        np.savez(path.with_suffix(".part.npz"), allow_pickle=False, **arrays)
        path.with_suffix(".part.npz").rename(path)
    return path


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    for number in range(SHARDS):
        logging.info("%s", shard(number))
