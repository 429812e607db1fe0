"""Cutting spans from an original file, at its own rate, channels and bit depth. This is a worker's part of ``clip``.

A file is decoded from its start, as it was for the analysis: in many formats a seek is not exact to the sample.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import IO, Any

import av
import numpy as np

from descriptors.errors import InputError
from descriptors.frames import Array
from indexer.inputs.decoding import Stream
from indexer.inputs.files import SourceFile, changed, from_first_copy, local_file
from indexer.inputs.media import identify
from indexer.inputs.sources import content_id
from indexer.inputs.tags import LYRICS_KEY
from indexer.store.records import Entry
from segmenters.sections import Span

_FADE_IN_S, _FADE_OUT_S = 0.02, 0.5  # the first is short, so that the opening downbeat is heard
_MP3_RATES_HZ = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)
_MOST_FLAC_CHANNELS = 8
_ID3_FRAMES = {"isrc": "TSRC", "bpm": "TBPM", "initialkey": "TKEY"}  # FFmpeg knows the frames of the other common tags
_LOSSY = re.compile(r"mp[123]|aac.*|vorbis|opus|ogg|wma(v[12]|pro)?|e?ac3|amr.*|mpc[78]?|speex")
# Tags that are true only of the whole file or its encoding. A player would trim a clip by iTunSMPB.
_OF_THE_FILE = re.compile(
    r"encoder|encoded_by|(major|compatible)_brands?|minor_version|handler_name|vendor_id|duration.*|tlen|length|bps.*"
    r"|number_of_.*|_statistics.*|itun(smpb|norm)|id3v2_priv.*|chapter\d.*|time_reference|waveformatextensible.*|log"
)


@dataclass(frozen=True)
class Cut:
    """``span_s`` is in the track's own time. ``name`` says what it is, such as "preview"."""

    entry: Entry
    name: str
    span_s: Span


def usual_format(entry: Entry) -> str:
    return "mp3" if _LOSSY.fullmatch(entry.to_track().format or "") else "flac"


@dataclass(frozen=True)
class CuttingTask:
    """Cuts from one file. The result has the format and the bytes of each. A ``format`` of None suits the source."""

    cuts: tuple[Cut, ...]
    format: str | None

    @property
    def name(self) -> str:
        return self.cuts[0].entry.files[0].path

    def perform(self) -> list[tuple[str, bytes]]:
        return from_first_copy(self.cuts[0].entry.files, lambda file, copy: list(self._from(file, copy)))

    def _from(self, file: IO[bytes], indexed: SourceFile) -> Iterator[tuple[str, bytes]]:
        first, new_tags = self.cuts[0].entry, None
        if local_file(indexed.path) != indexed:
            contents = identify(file, indexed.path, stream=first.stream, encoding=indexed.encoding)
            if not first.has_id_among((content_id(file), contents.audio_id)):
                raise changed(indexed.path)
            new_tags = None if first.span_s else contents.tags
        spans_s = [np.add(cut.span_s, cut.entry.span_s[0] if cut.entry.span_s else 0) for cut in self.cuts]
        held = _frames_within(Stream(file, indexed.path, first.stream).frames(), spans_s)
        for cut, span_s, frames in zip(self.cuts, spans_s, held, strict=True):
            if not frames:
                raise InputError(f"{indexed.path}: its audio ends before {span_s[0]:g} s")
            tags = _clip_tags(cut.entry.tags if new_tags is None else new_tags, cut.entry.metadata)
            samples, rate_hz, layout = _samples(frames, span_s)
            bits = 16 if usual_format(first) == "mp3" else _bit_depth(frames[0][1].format.name, samples)
            format_name = self.format or _fitting_format(usual_format(first), rate_hz, layout.nb_channels, bits)
            if format_name == "flac" and layout.nb_channels > _MOST_FLAC_CHANNELS:
                raise InputError(f"{indexed.path}: has more channels than FLAC holds; choose the format wav")
            _fade(samples, rate_hz)
            yield format_name, _encoded(samples, rate_hz, layout, bits=bits, format_name=format_name, tags=tags)


def _clip_tags(tags: dict[str, str], metadata: dict[str, str]) -> dict[str, str]:
    """Of the joined metadata only the names: its other columns may be private."""
    kept = {key: value for key, value in tags.items() if not (_OF_THE_FILE.fullmatch(key) or LYRICS_KEY.fullmatch(key))}
    return kept | {key: metadata[key] for key in ("title", "artist", "album") if key in metadata}


def _frames_within(frames: Iterator[Any], spans_s: Sequence[Array]) -> list[list[tuple[float, Any]]]:
    """For each span, the frames that overlap it, each with the time at which it starts."""
    held: list[list[tuple[float, Any]]] = [[] for _ in spans_s]
    at_s, last_s = 0.0, max(span_s[1] for span_s in spans_s)
    for frame in frames:
        next_s, frame.pts = at_s + frame.samples / frame.sample_rate, None
        for (start_s, end_s), kept in zip(spans_s, held, strict=True):
            if start_s < next_s and at_s < end_s:
                kept.append((at_s, frame))
        if (at_s := next_s) >= last_s:
            break
    return held


def _samples(timed: list[tuple[float, Any]], span_s: Array) -> tuple[Array, int, Any]:
    """The span as ``(samples, channels)`` from -1 to 1, with the rate and the layout of its first frame."""
    (at_s, first), blocks = timed[0], list[Array]()
    rate_hz, channels = first.sample_rate, first.layout.nb_channels
    # A WAV file may count its channels without naming them, and encoders want names.
    layout = av.AudioLayout(f"{channels}c") if channels <= 8 and "channels" in first.layout.name else first.layout
    frames = (frame for _, frame in timed)
    for _, alike in groupby(frames, lambda frame: (frame.format.name, frame.layout.name, frame.sample_rate)):
        converter = av.AudioResampler("dbl", layout, rate_hz)
        blocks += [part.to_ndarray()[0] for frame in (*alike, None) for part in converter.resample(frame)]
    start, end = (round(time_s * rate_hz) - round(at_s * rate_hz) for time_s in span_s)
    return np.nan_to_num(np.concatenate(blocks).reshape(-1, channels)[start:end], copy=False), rate_hz, layout


def _fade(samples: Array, rate_hz: int) -> None:
    for edge, length_s in ((samples, _FADE_IN_S), (samples[::-1], _FADE_OUT_S)):
        count = min(round(length_s * rate_hz), len(samples) // 4)
        edge[:count] *= np.sin(np.linspace(0, np.pi / 2, count))[:, None] ** 2


def _bit_depth(sample_format: str, samples: Array) -> int | None:
    """None for floats. Decoders give 24 bits as 32, with the lowest byte empty."""
    if sample_format.startswith("s32"):
        return 32 if (samples * 2**23 % 1).any() else 24
    return 16 if sample_format.startswith(("u8", "s16")) else None


def _fitting_format(usual: str, rate_hz: int, channels: int, bits: int | None) -> str:
    """The usual format, or else the next that holds this rate, these channels and this depth."""
    if usual == "mp3" and channels <= 2 and rate_hz in _MP3_RATES_HZ:
        return "mp3"
    return "flac" if channels <= _MOST_FLAC_CHANNELS and bits in (16, 24) else "wav"


def _encoded(
    samples: Array, rate_hz: int, layout: Any, *, bits: int | None, format_name: str, tags: dict[str, str]
) -> bytes:
    with av.open(buffer := io.BytesIO(), "w", format=format_name) as container:
        frame_names = _ID3_FRAMES if format_name == "mp3" else {}
        container.metadata.update({frame_names.get(key, key.upper()): value for key, value in tags.items()})
        stream: Any
        if format_name == "mp3":
            channels = min(layout.nb_channels, 2)
            mp3_rate_hz = next((rate for rate in _MP3_RATES_HZ if rate >= rate_hz), _MP3_RATES_HZ[-1])
            stream = container.add_stream("libmp3lame", mp3_rate_hz, layout=f"{channels}c", format="fltp")
            stream.bit_rate = 320_000 if mp3_rate_hz >= 32000 else 160_000  # the most that the format has at that rate
        elif format_name == "flac":
            bits = min(bits or 24, 24)
            stream = container.add_stream("flac", rate_hz, layout=layout, format="s16" if bits == 16 else "s32")
        else:
            stream = container.add_stream(f"pcm_s{bits}le" if bits else "pcm_f32le", rate_hz, layout=layout)
        frame = av.AudioFrame.from_ndarray(samples.reshape(1, -1), format="dbl", layout=layout)
        frame.sample_rate, frame.pts = rate_hz, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return buffer.getvalue()
