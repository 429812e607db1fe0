"""Lossy coding, for recipes and benchmarks."""

import io

import av
import numpy as np

from descriptors.frames import RATE_HZ, Array


def through_mp3(audio: Array, bit_rate: int) -> Array:
    buffer = io.BytesIO()
    with av.open(buffer, "w", format="mp3") as container:
        stream = container.add_stream("libmp3lame", rate=RATE_HZ, layout="mono", options={"compression_level": "9"})
        assert isinstance(stream, av.AudioStream)
        stream.bit_rate = bit_rate
        frame = av.AudioFrame.from_ndarray(audio[None], format="fltp", layout="mono")
        frame.sample_rate, frame.pts = RATE_HZ, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
    buffer.seek(0)
    with av.open(buffer, "r") as source:
        decoded = np.concatenate([frame.to_ndarray()[0] for frame in source.decode(audio=0)])
    return np.pad(decoded, (0, max(0, len(audio) - len(decoded))))[: len(audio)]
