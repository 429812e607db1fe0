"""Audio, video and MIDI files to samples."""

import array
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, chain, islice
from typing import IO, Any

import av
import numpy as np

from descriptors.errors import InputError
from descriptors.frames import RATE_HZ, Array
from descriptors.scores import Song
from descriptors.synthesis import synthesise
from indexer.inputs.media import Contents, Media, duration_s, score_contents
from indexer.inputs.midi import read_score, score_bytes
from indexer.inputs.samples import LONGEST_S, SHORTEST_S, check, downmix, resampler, too_long

_KINDS = {"flt": ("f4", 1), "s16": ("i2", 2**15), "s32": ("i4", 2**31)}  # with their full scales
_BLOCK_SAMPLES = 1 << 17
_PCM_FORMATS = ("s16", "s16p", "s32", "s32p")
# How a DTS packet starts, with 16 or 14 bits to a sample, in either byte order. One spans at most 4,096 samples.
_DTS_SYNC = re.compile(rb"\xfe\x7f\x01\x80|\x7f\xfe\x80\x01|\xff\x1f\x00\xe8|\x1f\xff\xe8\x00")
_DTS_PROBE_SAMPLES = 4 * 4096


@dataclass(frozen=True, eq=False)
class DecodedAudio:
    samples: Array  # mono float32 at 16 kHz
    contents: Contents
    warnings: tuple[str, ...]
    score: Song | None = None  # the notes, if the samples were made from a MIDI file


def decode(
    file: IO[bytes],
    name: str,
    *,
    stream: int | None = None,
    encoding: str | None = None,
    shortest_s: float = SHORTEST_S,
    longest_s: float = LONGEST_S,
) -> DecodedAudio:
    """Decode a seekable binary file as far as it goes. ``name`` is only for messages; ``encoding`` for old tags."""
    if data := score_bytes(file, name):
        song = read_score(data, name)
        length_s = max(float(part.notes[:, 1].max()) for part in song.all_parts)
        if not length_s <= longest_s:
            raise too_long(name, longest_s)
        recording = DecodedAudio(synthesise(song, length_s), score_contents(data, encoding), (), song)
    else:
        blocks = Stream(file, name, stream, longest_s)
        recording = DecodedAudio(_collect(blocks, name, longest_s), blocks.media.contents(encoding), blocks.warnings)
    check(recording.samples, name, shortest_s=shortest_s)
    return recording


class Stream:
    """A file of any length as blocks of mono samples. ``warnings`` are known once they have all been read."""

    def __init__(self, file: IO[bytes], name: str, stream: int | None = None, longest_s: float = np.inf) -> None:
        self._file, self._name, self._stream, self._longest_s = file, name, stream, longest_s
        self.stated_s, self.warnings = 0.0, tuple[str, ...]()

    @cached_property
    def media(self) -> Media:
        return Media(self._file, self._name, self._stream)

    def frames(self) -> Iterator[Any]:
        """PyAV's frames, at the file's own rate and channels."""
        for link in self.media.streams():
            self.stated_s += duration_s(link)
            if duration_s(link) > self._longest_s and self._packets_exceed():
                raise too_long(self._name, self._longest_s)
            yield from _frames(self.media, link)

    def _packets_exceed(self) -> bool:
        """Whether they last longer than the limit. A header's duration may be wrong, and this needs no decoding."""
        media = Media(self._file, self._name, self._stream)
        packets = (packet for link in media.streams() for packet in media.packets(link) if packet)
        lengths_s = ((packet.duration or 0) * float(packet.time_base) for packet in packets)
        return any(total_s > self._longest_s for total_s in accumulate(lengths_s))

    def __iter__(self) -> Iterator[Array]:
        media, name, count = self.media, self._name, 0
        if score_bytes(self._file, name):
            yield decode(self._file, name).samples
            return
        for block in mono_blocks(self.frames(), name):
            count += len(block)
            yield block
        if not count:
            raise InputError(f"{name}: not audio, or damaged beyond reading")
        self.warnings, rest = tuple(media.notes), f"using the {count / RATE_HZ:.1f} s that decode"
        if media.stated_s > 1.02 * count / RATE_HZ + 0.5 or media.ends_early():
            self.warnings += (f"{name}: seems truncated or damaged; {rest}",)
        elif media.faults:
            self.warnings += (f"{name}: damaged in {len(media.faults)} place(s); {rest}",)


def excerpt(
    file: IO[bytes], name: str, span_s: tuple[float, float], *, stream: int | None = None, longest_s: float = LONGEST_S
) -> Array:
    """That span of what :func:`decode` gives. Nothing before it is kept, and nothing after it decoded."""
    first, end = (round(time_s * RATE_HZ) for time_s in span_s)

    def inside() -> Iterator[Array]:
        at = 0
        for block in Stream(file, name, stream):
            yield block[max(first - at, 0) : end - at]
            if (at := at + len(block)) >= end:
                return

    return _collect(inside(), name, longest_s)


def _frames(media: Media, stream: Any) -> Iterator[Any]:
    """The stream's audio. A rip of a DTS CD holds DTS packets in place of samples, which are decoded in turn."""
    frames, head = _decoded(media, stream), list[Any]()
    for frame in frames:
        if frame.layout.nb_channels != 2 or frame.format.name not in _PCM_FORMATS:
            head.append(frame)
            break
        if head or frame.to_ndarray().any():
            head.append(frame)
        else:  # digital silence may come before the first packet
            yield frame
        if sum(held.samples for held in head) >= _DTS_PROBE_SAMPLES:
            if _is_dts(b"".join(map(_pcm_bytes, head))):
                media.inner_codec = "dca"
                yield from _dts_frames(map(_pcm_bytes, chain(head, frames)))
                return
            break
    yield from chain(head, frames)


def _pcm_bytes(frame: Any) -> bytes:
    """The upper 16 bits of each sample, interleaved and little-endian, as on a CD."""
    samples = frame.to_ndarray().T
    return bytes((samples >> 8 * (samples.itemsize - 2)).astype("<i2").tobytes())


def _is_dts(data: bytes) -> bool:
    """Loud audio can hold a packet's first bytes by chance, so some packets must also decode."""
    return bool(_DTS_SYNC.search(data)) and len(list(islice(_dts_frames(iter([data])), 2))) == 2


def _dts_frames(blocks: Iterator[bytes]) -> Iterator[Any]:
    decoder: Any = av.CodecContext.create("dca", "r")
    for block in chain(blocks, [None]):
        for packet in decoder.parse(block):
            with suppress(av.FFmpegError):  # a track of a CD starts and ends within a packet
                yield from decoder.decode(packet)


def _decoded(media: Media, stream: Any) -> Iterator[Any]:
    decoder, pending = stream.codec_context, list[str]()
    if decoder is None:
        return
    decoder.thread_count, started = 1, False
    if decoder.name == "flac":  # the same samples, each channel in a row of its own, which is mixed down sooner
        decoder.options = {"request_sample_fmt": "s16p"}
    for packet in media.packets(stream):
        try:
            frames = decoder.decode(packet)
        except av.FFmpegError as error:
            pending += [str(error)] if started else []
            continue
        if frames:  # what fails before the first frame or after the last is usually a tag, not damage
            if pending or not started:
                media.faults += pending
                pending, started = [], True
            yield from frames
    media.faults += pending[2:]


def _blocks(frames: Iterator[Any], size: int) -> Iterator[tuple[Array, int]]:
    """Mono blocks, each with its sample rate: format, layout and rate can change within a file."""
    fifo, held = av.AudioFifo(), 0
    for frame in frames:
        frame.pts, channels = None, frame.layout.nb_channels
        try:
            # Up to version 18.1.0 PyAV's queue overlooks this change, and reads a channel that is not there.
            if channels != held:
                raise ValueError
            fifo.write(frame)
        except ValueError:
            yield from _drain(fifo)
            fifo, held = av.AudioFifo(), channels
            fifo.write(frame)
        if fifo.samples >= size:
            yield from _drain(fifo)
    yield from _drain(fifo)


def _drain(fifo: Any) -> Iterator[tuple[Array, int]]:
    block = fifo.read()
    if block is None:
        return
    channels = len(block.layout.channels)
    # A resampler converts any format, but takes longer to set up than the block took to decode.
    if block.format.name.removesuffix("p") in _KINDS and channels < 8:  # PyAV miscounts eight planes or more
        kind, scale = _KINDS[block.format.name.removesuffix("p")]
        planes = [np.frombuffer(plane, kind, block.samples * channels // len(block.planes)) for plane in block.planes]
        yield downmix(planes if block.format.is_planar else planes[0].reshape(-1, channels).T, scale), block.sample_rate
    else:
        for frame in av.AudioResampler(format="flt").resample(block):
            yield downmix(frame.to_ndarray().reshape(-1, channels).T), frame.sample_rate


def mono_blocks(frames: Iterator[Any], name: str, block_samples: int = _BLOCK_SAMPLES) -> Iterator[Array]:
    """Mono samples at 16 kHz from PyAV's frames, of which about ``block_samples`` are taken at a time."""
    stream, stream_rate_hz, nothing = None, RATE_HZ, np.zeros(0, np.float32)
    for block, rate_hz in _blocks(frames, block_samples):
        if rate_hz != stream_rate_hz:
            yield nothing if stream is None else stream.resample_chunk(nothing, last=True)
            stream, stream_rate_hz = resampler(rate_hz, name), rate_hz
        yield block if stream is None else stream.resample_chunk(block)
    yield nothing if stream is None else stream.resample_chunk(nothing, last=True)


def _collect(blocks: Iterable[Array], name: str, longest_s: float) -> Array:
    samples = array.array("f")  # grows in place, where joining blocks would need twice the memory
    for block in blocks:
        samples.frombytes(block.view(np.uint8).data)
        if len(samples) > longest_s * RATE_HZ:
            raise too_long(name, longest_s)
    if not samples:
        raise InputError(f"{name}: not audio, or damaged beyond reading")
    return np.frombuffer(samples, np.float32)
