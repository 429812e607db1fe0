"""What happens to a recording on its way through the world, on samples at 16 kHz."""

import io
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import soxr
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, sosfilt

from descriptors import pitch, singing
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from descriptors.networks import checksum
from indexer.analysis import sequence_of
from indexer.inputs.sources import load
from training.corpora import cache_folder, cached_array


def samples_of(path: str) -> Array:
    return load(path).samples


def heard(name: str, make: Callable[[], Array]) -> Array:
    """The pitch sequence of made audio, kept under its name for the next run."""
    path = cache_folder(f"alterations-{checksum(pitch.MODEL)[:12]}") / f"{name}.npy"
    return cached_array(path, lambda: sequence_of(Features(make().astype(np.float32))))


def states_of(name: str, make: Callable[[], Array]) -> Array:
    """Whisper's states of made audio, from which its singing follows. They are kept under its name for the next run."""
    path = cache_folder(f"whisper-{singing.REVISION}") / f"{name}.npy"
    return cached_array(path, lambda: singing.states(make().astype(np.float32)).astype(np.float16)).astype(np.float32)


def file_states(path: Path) -> Array:
    return states_of(path.stem, lambda: samples_of(str(path)))


def spliced(samples: Array, *spans_s: tuple[float, float]) -> Array:
    return np.concatenate([samples[int(start_s * RATE_HZ) : int(end_s * RATE_HZ)] for start_s, end_s in spans_s])


def resampled(samples: Array, ratio: float) -> Array:
    """Faster and higher, as on a turntable."""
    return soxr.resample(samples, RATE_HZ * ratio, RATE_HZ)


def stretched(samples: Array, ratio: float) -> Array:
    """Faster at the same pitch."""
    graph = av.filter.Graph()
    source = graph.add_abuffer(sample_rate=RATE_HZ, format="flt", layout="mono", time_base=Fraction(1, RATE_HZ))
    graph.link_nodes(source, graph.add("atempo", str(ratio)), graph.add("abuffersink")).configure()
    frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples, np.float32)[None], format="flt", layout="mono")
    frame.sample_rate, frame.pts, blocks = RATE_HZ, 0, []
    graph.push(frame)
    graph.push(None)
    while True:
        try:
            blocks.append(graph.pull().to_ndarray()[0])
        except av.EOFError:
            return np.concatenate(blocks)


def remastered(samples: Array) -> Array:
    """More bass and treble, compressed and driven into a limiter."""
    low, high = (
        sosfilt(butter(1, hz, kind, fs=RATE_HZ, output="sos"), samples) for hz, kind in ((150, "low"), (3000, "high"))
    )
    louder = samples + 1.5 * low + 1.5 * high
    power = np.maximum(uniform_filter1d(louder**2, RATE_HZ // 20), 0) + 1e-3 * np.mean(louder**2)
    louder = louder / power**0.33
    return np.tanh(0.5 * louder / louder.std())


def broadcast(samples: Array) -> Array:
    """Through a fast compressor, a band of 200 to 3,800 Hz and MP3 at 32 kbit/s."""
    power = np.maximum(uniform_filter1d(samples**2, RATE_HZ // 20), 0) + 1e-3 * np.mean(samples**2)
    narrow = sosfilt(butter(4, [200, 3800], "band", fs=RATE_HZ, output="sos"), samples / power**0.33)
    with av.open(file := io.BytesIO(), "w", format="mp3") as container:
        stream = container.add_stream("libmp3lame", rate=RATE_HZ, layout="mono", bit_rate=32_000)
        frame = av.AudioFrame.from_ndarray((0.15 * narrow / narrow.std()).astype(np.float32)[None], "fltp", "mono")
        frame.sample_rate, frame.pts = RATE_HZ, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])  # type: ignore[attr-defined]
    return load(file).samples


def taped(samples: Array, rng: np.random.Generator) -> Array:
    """Half a per cent off, drifting and wowing, dull, and with hiss 25 dB down."""
    times_s = np.arange(int(len(samples) * 0.99)) / RATE_HZ
    rate = 1 + rng.choice([-0.005, 0.005]) + 0.003 * np.sin(times_s / 15) + 0.001 * np.sin(times_s * 5)
    played = np.interp(np.cumsum(rate), np.arange(len(samples)), samples)
    return sosfilt(butter(2, 4000, fs=RATE_HZ, output="sos"), played) + rng.normal(0, 0.056 * played.std(), len(played))


def write_stereo(path: Path, samples: Array) -> None:
    """As ripped from a CD, to FLAC or to MP3 at 192 kbit/s. Faint noise gives the codec treble to carry."""
    middle = soxr.resample(samples, RATE_HZ, 44100)
    side, hiss = 0.3 * np.roll(middle, 500), np.random.default_rng(0).normal(0, 0.02 * middle.std(), (len(middle), 2))
    pcm = (0.7 * 32767 * (np.stack([middle + side, middle - side], axis=1) + hiss).clip(-1, 1)).astype(np.int16)
    with av.open(str(path), "w") as container:
        stream = container.add_stream("flac" if path.suffix == ".flac" else "libmp3lame", rate=44100, layout="stereo")
        stream.bit_rate = 192_000
        frame = av.AudioFrame.from_ndarray(pcm.reshape(1, -1), "s16", "stereo")
        frame.sample_rate, frame.pts = 44100, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])  # type: ignore[attr-defined]
