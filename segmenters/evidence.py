"""Where sections start, and what function each frame has, according to two networks that see 5 frames a second.

The *sound* network learns from rendered songs. The *form* network also learns from Billboard's real recordings, of
which there is only chroma, so the columns of timbre, loudness and the voice may be missing. Letters and functions use
this evidence whichever method cuts the sections.
"""

from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.ndimage import uniform_filter1d

from descriptors.features import Features
from descriptors.frames import Array, Frames, unit_rows
from descriptors.networks import in_chunks, shipped
from segmenters import WEIGHTS
from segmenters.refrains import Returns
from segmenters.similarity import RATE_HZ, directions, looping, novelty, repetition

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


_STEPS = (1, 2, 3, 4, -1, -2, -3, -4)  # a fourth or fifth away is more often a new section in the old key
_STRIDE, _SHORTEST = 5, 12  # frames in a second; seconds that either side must last
_ALIKE, _MARGIN = 0.5, 0.35


def _key_change(frames: Array) -> tuple[int, int] | None:
    """The frame from which ``(time, 3, 12)`` goes on in another key, and by how many semitones."""
    seconds = frames[::_STRIDE].reshape(-1, 36)
    if len(seconds) <= 2 * _SHORTEST:
        return None
    # For every split: which pitch classes sound together or in turn before it, and after it.
    heads = np.cumsum(seconds[:, :, None] * (seconds + np.roll(seconds, 2, axis=0))[:, None], axis=0)
    heads, tails = (sums[_SHORTEST:-_SHORTEST].reshape(-1, 3, 12, 3, 12) for sums in (heads, heads[-1] - heads))
    products = np.stack(
        [np.einsum("tapbq,tapbq->t", heads, np.roll(tails, (-step, -step), axis=(2, 4))) for step in (0, *_STEPS)]
    )
    row, split = np.unravel_index((products - products[0]).argmax(), products.shape)
    same, moved = products[[0, row], split] / (np.linalg.norm(heads[split]) * np.linalg.norm(tails[split]) + 1e-9)
    if moved < max(_ALIKE, same + _MARGIN):
        return None
    step, home = _STEPS[row - 1], heads[split].reshape(36, 36)
    staying, moving = (np.roll(frames, -shift, axis=2).reshape(-1, 36) for shift in (0, step))
    preference = (staying @ home * staying).sum(axis=1) - (moving @ home * moving).sum(axis=1)
    return int(np.cumsum(preference).argmax()) + 1, step


def in_one_key(track: Streams) -> Streams:
    """The track with everything after its clearest change of key, if it has one, transposed back."""
    chromas = np.stack([track.treble, track.bass, track.melody], axis=1)
    change = _key_change(unit_rows(chromas - chromas.mean(axis=2, keepdims=True), floor=0.3))
    if change is None:
        return track
    frame, step = change
    chromas[frame:] = np.roll(chromas[frame:], -step, axis=2)
    return replace(track, treble=chromas[:, 0], bass=chromas[:, 1], melody=chromas[:, 2])


FORM, SOUND = WEIGHTS / "form.onnx", WEIGHTS / "sound.onnx"
# The networks learn from each song at 5 and at under 4 frames a second. Real songs are segmented better near the lower
# rate, at which the networks reach further. Chosen on the Beatles set and on held-out Billboard songs.
READ_HZ = 4.0
# The sound network has heard no song on one loop, so it has less say in one. Chosen on the Beatles and the loop songs.
_LOOPING, _SOUND_SHARES = (0.72, 0.88), (0.5, 0.1)
_WHOLE_FRAMES, _PIECE_FRAMES, _CONTEXT_FRAMES = 2100, 1500, 300


@dataclass(frozen=True, eq=False)
class Evidence:
    """Log-odds, for each frame of the streams."""

    streams: Streams  # after a change of key, transposed back
    sections: Array  # that one starts there
    phrases: Array
    functions: Array  # (time, 6)
    loops: Array  # from 0 to 1: how nearly the song keeps to one chord loop
    returns: Returns | None = None  # of the singing, if there is some


def _on_grid(odds: Array, count: int) -> Array:
    """From the rate at which the networks read to ``count`` frames of the streams."""
    places = np.arange(count) * READ_HZ / RATE_HZ
    return np.column_stack([np.interp(places, np.arange(len(odds)), column) for column in odds.T]).astype(np.float32)


def weigh(track: Streams) -> Evidence:
    # Up to 7 minutes go through whole; a longer track in overlapping pieces, since repeats are seldom further apart.
    count = len(track.treble)
    is_whole = count <= _WHOLE_FRAMES
    track = in_one_key(track) if is_whole else track

    def run(span: slice) -> list[Array]:
        piece = (track if is_whole else in_one_key(track[span])).at_rate(READ_HZ)
        harmony = harmony_inputs(piece.treble, piece.bass)
        sound = sound_inputs(piece, harmony)
        (odds,), (second,) = shipped(FORM)(**form_inputs(harmony, sound)), shipped(SOUND)(**sound)
        loop = np.interp(looping(harmony["frames"]), _LOOPING, (0, 1))
        share = np.interp(loop, (0, 1), _SOUND_SHARES)
        odds[:, 0] += share * (second[:, 0] - odds[:, 0])  # few rendered songs have phrase marks
        return [_on_grid(odds, span.stop - span.start), np.full(span.stop - span.start, loop)]

    odds, loops = in_chunks(run, count, size=count if is_whole else _PIECE_FRAMES, context=_CONTEXT_FRAMES)
    return Evidence(track, odds[:, 0], odds[:, 1], odds[:, 2:], loops)


_known = WeakKeyDictionary[Features, Evidence]()


def evidence(features: Features) -> Evidence:
    """Worked out once, and kept as long as the features are."""
    if features not in _known:
        _known[features] = replace(weigh(streams(features)), returns=Returns.of(features.singing, features.duration_s))
    return _known[features]
