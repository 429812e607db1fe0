"""The singing: which sounds a voice makes, about six times a second, whoever sings them and in whatever key.

Whisper's encoder (Radford et al. 2023) holds that, so its last layer is projected to a short vector, and no text is
decoded. One more column of the projection says whether there is a voice; frames without one are dropped, since the
states of two instrumentals would match. ``training/singing.py`` fits the linear maps.

For the index, a window of frames becomes a bihistogram of sounds, as Van Balen et al. (2014) make one of pitches.
"""

import zlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from threading import Lock

import numpy as np

from descriptors import frames, windows
from descriptors.frames import Array, Timed, moving_mean, unit_rows
from descriptors.networks import WEIGHTS
from descriptors.transcription import models
from descriptors.transcription.encoder import HOP_SAMPLES, Encoder, log_mel

MODEL, REVISION = "openai/whisper-tiny", "4c3ba0d7d6a99e50"
"""The encoder that the maps were fitted on, and the hash of its weights."""
MAPS = WEIGHTS / "singing.npz"
RATE_HZ = 6.25
SIZE, VECTOR_SIZE = 40, 384  # of a frame, and of a window's vector
PIECE_FRAMES = 64  # that the encoder takes at once. Pieces of 30 s cost twice as much, and are no more accurate
MOST_STORED_FRAMES = 1600  # 256 s of voice, which fit 30 kB with their vectors
FRAME_SAMPLES = round(frames.RATE_HZ / RATE_HZ)

_MEAN_FRAMES = 25  # the mean over 4 s is the singer and the band
# Over 3 s, the voice column is about 0 for instruments and 1 for a clear voice. A stretch above the first level is kept
# if it reaches the second. No instrumental of the fit reaches 0.6, and the faintest voice among the covers has 0.88.
_VOICE_FRAMES, _FAINT_VOICE, _SURE_VOICE = 19, 0.12, 0.7
_WINDOW_FRAMES, _STORED_HOP_FRAMES, _PROBE_HOP_FRAMES, _MOST_PROBES = 80, 64, 16, 48  # tuned on covers
_FEWEST_FRAMES, _HISTOGRAM_SIZE, _LAGS = 16, 32, 3
_STEP = 0.8 / SIZE**0.5  # of a stored component: 2.4 bits each, and a twentieth of their variance as noise
_loading = Lock()


@dataclass(frozen=True, eq=False, repr=False)
class Singing(Timed):
    """The frames in which a voice sings or speaks; none, in an instrumental."""

    frames: Array  # their numbers at RATE_HZ, rising
    values: Array  # (frames, 40), unit vectors
    name = "singing"

    @property
    def times_s(self) -> Array:  # type: ignore[override]
        return (self.frames + 0.5) / RATE_HZ

    def between(self, start_s: float, end_s: float) -> "Singing":
        """With times that count from ``start_s``."""
        first, end = round(start_s * RATE_HZ), round(end_s * RATE_HZ)
        rows = slice(*np.searchsorted(self.frames, [first, end]))
        return Singing(self.frames[rows] - first, self.values[rows])

    def thinned(self, most: int) -> "Singing":
        """At most so many frames, in runs of 32 s that are spread evenly."""
        if len(self) <= most:
            return self
        run = round(32 * RATE_HZ)
        rows = (np.linspace(0, len(self) - run, most // run).astype(int)[:, None] + np.arange(run)).ravel()
        return Singing(self.frames[rows], self.values[rows])


def joined(parts: Sequence[Singing], starts_s: Sequence[float]) -> Singing:
    """The singing of consecutive parts of one recording."""
    numbers = [part.frames + round(start_s * RATE_HZ) for part, start_s in zip(parts, starts_s, strict=True)]
    distinct, rows = np.unique(np.concatenate(numbers), return_index=True)
    return Singing(distinct, np.concatenate([part.values for part in parts])[rows])


def encoder() -> Encoder:
    """Downloaded and converted on first use. Raises ``ModelError`` without the model, or with other weights."""
    with _loading:
        return _encoder()


@cache
def _encoder() -> Encoder:
    loaded = Encoder(MODEL, half_rate=True)
    if loaded.revision != REVISION:
        raise OtherWeightsError(
            f"{MODEL}: this machine has revision {loaded.revision} of it, but singing is compared with {REVISION}; "
            f"copy that one from another machine into {models.cache_folder()}, or pass --no-singing"
        )
    return loaded


class OtherWeightsError(models.ModelError):
    """Singing from these weights could not be compared with any that is stored."""


@cache
def _maps() -> dict[str, Array]:
    with np.load(MAPS) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}


def states(samples: Array, *, threads: int = 1) -> Array:
    """``(frames, 384)``: the encoder's last layer for mono samples at 16 kHz, whatever their level."""
    network, size = encoder(), PIECE_FRAMES * FRAME_SAMPLES

    def encode(first: int) -> Array:
        piece = samples[first : first + size]
        gain = np.float32(0.1 / max(float(np.sqrt(np.mean(np.square(piece)))), 1e-4))
        encoded = network(log_mel(piece * gain, bands=network.bands, frames=size // HOP_SAMPLES))
        return encoded.reshape(PIECE_FRAMES, -1, network.width).mean(axis=1)[: len(piece) // FRAME_SAMPLES]

    with ThreadPoolExecutor(threads) as pool:
        return np.concatenate(list((pool.map if threads > 1 else map)(encode, range(0, len(samples), size))))


def less_positions(values: Array, means: Array) -> Array:
    """Less the ``means`` of each position in the encoder's piece."""
    return values - means[np.arange(len(values)) % PIECE_FRAMES]


def detail(values: Array) -> Array:
    """What changes from sound to sound."""
    return values - moving_mean(values, _MEAN_FRAMES)


def has_voice(levels: Array) -> Array:
    """For each frame, from the projection's voice column."""
    smooth = moving_mean(levels, _VOICE_FRAMES)
    stretches = np.cumsum(smooth <= _FAINT_VOICE)
    return (smooth > _FAINT_VOICE) & np.isin(stretches, stretches[smooth >= _SURE_VOICE])


def of_states(encoded: Array) -> Singing:
    if len(encoded) < _FEWEST_FRAMES:
        return Singing(np.zeros(0, np.int64), np.zeros((0, SIZE), np.float32))
    projected = less_positions(encoded @ _maps()["projection"], _maps()["position_means"])
    kept = np.flatnonzero(has_voice(projected[:, SIZE]))
    return Singing(kept, unit_rows(detail(projected[:, :SIZE])[kept]))


def hear(samples: Array, *, threads: int = 1) -> Singing:
    """The singing in mono samples at 16 kHz."""
    return of_states(states(samples, threads=threads))


def bihistograms(singing: Singing, hop_frames: int = _STORED_HOP_FRAMES, most: int | None = None) -> Array:
    """``(windows, 1024)``: for each 13 s of voice, which sounds follow which within half a second.

    What the next frames have in common with a frame is left out, since that tells the singer more than the words.
    """
    if len(singing) < _FEWEST_FRAMES:
        return np.zeros((0, _HISTOGRAM_SIZE**2), np.float32)
    sounds = unit_rows(singing.values[:, :_HISTOGRAM_SIZE])
    padded = np.pad(sounds, ((0, _LAGS), (0, 0)))
    following = np.sum([padded[lag:][: len(sounds)] for lag in range(1, _LAGS + 1)], axis=0)
    following -= np.sum(following * sounds, axis=1, keepdims=True) * sounds
    last = max(len(sounds) - _WINDOW_FRAMES, 0)
    count = round(last / hop_frames) + 1
    firsts = np.linspace(0, last, min(count, most or count), dtype=int)
    spans = [slice(first, first + _WINDOW_FRAMES) for first in firsts]
    return unit_rows(np.stack([(sounds[span].T @ following[span]).ravel() for span in spans]))


def _vectors(histograms: Array) -> Array:
    return unit_rows((histograms - _maps()["histogram_mean"]) @ _maps()["histogram_axes"])


def probes(singing: Singing, most: int = _MOST_PROBES) -> Array:
    """A query's vectors for the index. They lie closer together than a track's, so that some line up with those."""
    return _vectors(bihistograms(singing, _PROBE_HOP_FRAMES, most))


def pooled(vectors: Array, firsts: Sequence[int] | Array = (0,)) -> Array:
    """For each run of windows' vectors from one of ``firsts``, their mean, at the length of a window's vector."""
    return unit_rows(np.add.reduceat(vectors, firsts)) * np.linalg.norm(vectors[list(firsts)], axis=1, keepdims=True)


@dataclass(frozen=True)
class StoredSinging:
    """As the catalogue stores it; ``docs/catalog-format.md`` gives the layout."""

    packed: bytes
    vectors: bytes


def pack(singing: Singing) -> StoredSinging:
    singing = singing.thinned(MOST_STORED_FRAMES)
    planes = np.diff(singing.frames, prepend=0).astype("<u4"), np.round(singing.values / _STEP).astype(np.int8)
    gaps, components = zlib.compress(planes[0].tobytes()), zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    packed = gaps + components.compress(planes[1].tobytes()) + components.flush()
    return StoredSinging(packed, windows.pack(_vectors(bihistograms(singing))).tobytes())


def unpack(stored: StoredSinging) -> Singing:
    reader = zlib.decompressobj()
    gaps = np.frombuffer(reader.decompress(stored.packed), "<u4")
    components = np.frombuffer(zlib.decompress(reader.unused_data), np.int8).reshape(-1, SIZE)
    return Singing(np.cumsum(gaps, dtype=np.int64), unit_rows(components.astype(np.float32)))
