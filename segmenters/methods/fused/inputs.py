"""What the two boundary networks see, at 5 frames a second.

The *sound* network learns from rendered songs. The *form* network also learns from Billboard's real recordings, of
which there is only chroma, so the columns of timbre, loudness and the voice may be missing.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from descriptors.features import Features
from descriptors.frames import Array, Frames, unit_rows
from segmenters.blocks.similarity import directions
from segmenters.methods.foote import novelty
from segmenters.methods.fused.repetition import RATE_HZ, repetition

FORM_COLUMNS = 226
_MAJOR = np.array([5, 0, 3, 0, 4, 3, 0, 4.5, 0, 3.5, 0, 2.5])


@dataclass(frozen=True, eq=False)
class Streams:
    """A recording on the networks' grid."""

    treble: Array
    bass: Array
    melody: Array
    mfcc: Array
    levels: Array  # (time, 11): eight broad bands, onset strength, the lead's presence and its height

    def __getitem__(self, span: slice) -> "Streams":
        return Streams(*(values[span] for values in vars(self).values()))

    def at_rate(self, rate_hz: float) -> "Streams":
        return Streams(*(Frames(values, RATE_HZ).at_rate(rate_hz).values for values in vars(self).values()))


def streams(features: Features, rate_hz: float = RATE_HZ) -> Streams:
    """Another ``rate_hz`` plays the recording slower or faster, for training."""
    pitch = features.pitch
    sources = (
        pitch.harmony,
        pitch.bass,
        pitch.melody,
        features.mfcc,
        features.log_mel,
        features.onsets,
        pitch.salience,
    )
    arrays = [frames.at_rate(rate_hz).values for frames in sources]
    treble, bass, melody, mfcc, mel, onsets, salience = (values[: min(map(len, arrays))] for values in arrays)
    bands = mel.reshape(len(mel), 8, -1).mean(axis=2)
    presence, height = salience.sum(axis=1), salience @ np.arange(salience.shape[1]) / 18
    height -= presence * height.sum() / (presence.sum() + 1e-6)
    levels = np.column_stack([np.maximum(bands - np.median(bands, axis=0), -3), 4 * onsets, presence, height])
    return Streams(treble, bass, melody, mfcc, levels.astype(np.float32))


def keyed_shapes(treble: Array, bass: Array) -> Array:
    """``(time, 24)``: both chromas on one scale, transposed so that the track's scale is the white keys."""
    treble, bass = _shape(treble), 0.7 * _shape(bass)
    profile = treble.mean(axis=0)
    key = int(np.argmax([profile @ np.roll(_MAJOR, key) for key in range(12)]))
    return np.hstack([np.roll(treble, -key, axis=1), np.roll(bass, -key, axis=1)])


def _novelties(frames: Array) -> Array:
    return np.sqrt(np.column_stack([novelty(frames, reach) for reach in (2, 5, 15, 40)])) * 2


def _shape(chroma: Array) -> Array:
    """Unit rows without their mean: the same scale for any kind of chroma."""
    centred = chroma - chroma.mean(axis=1, keepdims=True)
    return unit_rows(centred, floor=0.3 * float(np.median(np.linalg.norm(centred, axis=1))) + 1e-3)


def harmony_inputs(treble: Array, bass: Array) -> dict[str, Array]:
    keyed = keyed_shapes(treble, bass)
    frames = directions(keyed)
    repeats = repetition(frames)
    times_s = np.arange(len(frames)) / RATE_HZ
    ends = np.exp(-np.column_stack([times_s, times_s[::-1]]) / 15)
    columns = np.hstack([repeats.summary, _novelties(frames), keyed, ends])
    return {"frames": columns.astype(np.float32), "partners": repeats.partners, "likeness": repeats.likeness}


def sound_inputs(track: Streams, harmony: dict[str, Array]) -> dict[str, Array]:
    """``harmony`` is the same track's :func:`harmony_inputs`."""
    timbre = track.mfcc - uniform_filter1d(track.mfcc, 301, axis=0, mode="reflect")
    timbre = directions(timbre / (timbre.std(axis=0) + 1e-3))
    melody = directions(track.melody)
    repeats = repetition(np.hstack([0.6 * timbre, 0.8 * melody]))
    columns = np.hstack([harmony["frames"], repeats.summary, _novelties(timbre), _novelties(melody), track.levels])
    return {"frames": columns.astype(np.float32), "partners": repeats.partners, "likeness": repeats.likeness}


def form_inputs(harmony: dict[str, Array], sound: dict[str, Array] | None = None) -> dict[str, Array]:
    """The last column says whether the sound is known."""
    fullest = sound or harmony
    frames = np.pad(fullest["frames"], ((0, 0), (0, FORM_COLUMNS - fullest["frames"].shape[1])))
    frames[:, -1] = sound is not None
    return {"frames": frames} | {name: np.hstack([harmony[name], fullest[name]]) for name in ("partners", "likeness")}
