"""Audio and video files to samples and tags, through FFmpeg.

A file is recognised by its content, never its name, and FFmpeg sees nothing but that one stream of
bytes: only media containers are allowed, and it may open no other file or URL.
"""

import array
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, NoReturn

import av
import numpy as np

from descriptors.frames import RATE_HZ, Array
from descriptors.inputs.errors import InputError
from descriptors.inputs.samples import LONGEST_S, SHORTEST_S, check, downmix, resampler, too_long

_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,iff,loas,matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,mxf,"
    "nistsphere,ogg,rm,shn,tak,truehd,tta,voc,w64,wav,wv"
)
_FULL_SCALES = {"flt": 1, "fltp": 1, "s16": 2**15, "s16p": 2**15, "s32": 2**31, "s32p": 2**31}
_BLOCK_SAMPLES = 1 << 17
_LONGEST_TAG = 1000
# Before version 19, PyAV raises on a tag that is not UTF-8 unless it is told otherwise.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}


@dataclass(frozen=True, eq=False)
class Recording:
    samples: Array  # mono float32 at 16 kHz
    tags: dict[str, str]  # keys in lower case
    warnings: tuple[str, ...]


class _Nameless:
    """A file without its name, which FFmpeg would take as a hint. A read error is kept for the caller."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.error: OSError | None = None
        file.seek(0)
        # Some taggers leave the old Vorbis headers behind the new ones, which FFmpeg rejects. With that
        # page's first byte spoilt, it looks for the next page instead.
        stale = re.match(rb"(?s)OggS.{24}\x01vorbis.*?(OggS)\0\0.{21,276}?\x01vorbis", file.read(1 << 16))
        self._spoilt = stale.start(1) if stale else -1

    def read(self, size: int) -> bytes:
        try:
            at, data = self._spoilt - self._file.tell(), self._file.read(size)
            return data[:at] + b"\0" + data[at + 1 :] if 0 <= at < len(data) else data
        except OSError as error:
            self.error = error
            return b""

    def seek(self, offset: int, whence: int = 0) -> int:
        try:
            return self._file.seek(offset, whence)
        except (OSError, ValueError, OverflowError):  # a damaged header can point anywhere
            return -1

    def tell(self) -> int:
        return self._file.tell()


def _refuse_to_open(url: str, flags: int, options: dict[str, str]) -> NoReturn:
    raise PermissionError(url)


def _open(source: Any, name: str) -> Any:
    source.seek(0)
    options = {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
    try:
        container = av.open(source, "r", container_options=options, io_open=_refuse_to_open, **_LENIENT_TAGS)
    except (av.FFmpegError, OSError, EOFError) as error:
        raise source.error or InputError(f"{name}: not audio, or damaged beyond reading") from error
    if not container.streams.audio:
        container.close()
        raise InputError(f"{name}: not audio: it has no sound track")
    return container


def decode(file: IO[bytes], name: str, *, shortest_s: float = SHORTEST_S, longest_s: float = LONGEST_S) -> Recording:
    """Decode a seekable binary file as far as it goes. ``name`` is only for messages."""
    size = file.seek(0, os.SEEK_END)
    if not size:
        raise InputError(f"{name}: the file is empty")
    source = _Nameless(file)
    container = _open(source, name)
    stated_s = _stated_duration_s(container)
    if stated_s > longest_s:  # headers lie, so count the packets, which takes no decoding
        with container:
            if _packets_exceed(container, longest_s):
                raise too_long(name, longest_s)
        container = _open(source, name)
    with container:
        tags, faults = _tags(container), list[str]()
        samples = _collect(_blocks(container, faults), name, longest_s)
    if source.error:
        raise source.error
    if not len(samples):
        raise InputError(f"{name}: not audio, or damaged beyond reading")
    check(samples, name, shortest_s=shortest_s)
    duration_s, warnings = len(samples) / RATE_HZ, []
    if stated_s > 1.02 * duration_s + 0.5 or _ends_early(file, size):
        warnings.append(f"{name}: seems truncated or damaged; using the {duration_s:.1f} s that decode")
    elif faults:
        warnings.append(f"{name}: damaged in {len(faults)} place(s); using the {duration_s:.1f} s that decode")
    return Recording(samples, tags, tuple(warnings))


def _stream(container: Any) -> Any:
    return container.streams.best("audio") or container.streams.audio[0]


def _stated_duration_s(container: Any) -> float:
    stream = _stream(container)
    if stream.duration:
        return float(stream.duration * stream.time_base)
    return 0.0 if container.streams.video else (container.duration or 0) / av.time_base


def _packets_exceed(container: Any, longest_s: float) -> bool:
    stream, ticks = _stream(container), 0
    limit = longest_s / float(stream.time_base)
    for packet in _packets(container, []):
        ticks += (packet and packet.duration) or 0
        if ticks > limit:
            return True
    return False


def _packets(container: Any, faults: list[str]) -> Iterator[Any]:
    try:
        yield from container.demux(_stream(container))
    except (av.FFmpegError, IndexError) as error:  # IndexError: damage that reads as a new stream
        faults.append(str(error))
        yield None  # flushes the decoder


def _frames(container: Any, faults: list[str]) -> Iterator[Any]:
    decoder, pending = _stream(container).codec_context, list[str]()
    if decoder is None:
        return
    decoder.thread_count, started = 1, False
    for packet in _packets(container, faults):
        try:
            frames = decoder.decode(packet)
        except av.FFmpegError as error:
            pending += [str(error)] if started else []
            continue
        if frames:  # what fails before the first frame or after the last is usually a tag, not damage
            faults += pending
            pending, started = [], True
            yield from frames
    faults += pending[2:]


def _blocks(container: Any, faults: list[str]) -> Iterator[tuple[Array, int]]:
    """Mono blocks, each with its sample rate: format, layout and rate can change within a file."""
    fifo = av.AudioFifo()
    for frame in _frames(container, faults):
        frame.pts = None
        try:
            fifo.write(frame)
        except ValueError:
            yield from _drain(fifo)
            fifo = av.AudioFifo()
            fifo.write(frame)
        if fifo.samples >= _BLOCK_SAMPLES:
            yield from _drain(fifo)
    yield from _drain(fifo)


def _drain(fifo: Any) -> Iterator[tuple[Array, int]]:
    block = fifo.read()
    if block is None:
        return
    channels = len(block.layout.channels)
    # A resampler converts any format, but takes longer to set up than the block took to decode.
    if block.format.name in _FULL_SCALES and channels < 8:  # PyAV miscounts eight planes or more
        values = block.to_ndarray().astype(np.float32, copy=False) / np.float32(_FULL_SCALES[block.format.name])
        yield downmix(values.T if block.format.is_planar else values.reshape(-1, channels)), block.sample_rate
    else:
        for frame in av.AudioResampler(format="flt").resample(block):
            yield downmix(frame.to_ndarray().reshape(-1, channels)), frame.sample_rate


def _collect(blocks: Iterator[tuple[Array, int]], name: str, longest_s: float) -> Array:
    samples = array.array("f")  # grows in place, where joining blocks would need twice the memory
    stream, stream_rate_hz = None, RATE_HZ

    def flush() -> None:
        if stream is not None:
            samples.frombytes(stream.resample_chunk(np.zeros(0, np.float32), last=True).tobytes())

    for block, rate_hz in blocks:
        if rate_hz != stream_rate_hz:
            flush()
            stream, stream_rate_hz = resampler(rate_hz, name), rate_hz
        samples.frombytes((block if stream is None else stream.resample_chunk(block)).tobytes())
        if len(samples) > longest_s * RATE_HZ:
            raise too_long(name, longest_s)
    flush()
    return np.frombuffer(samples, np.float32)


def _ends_early(file: IO[bytes], size: int) -> bool:
    """Truncation that FFmpeg hides, because it takes these containers' duration from the file's size."""
    file.seek(0)
    head = file.read(8)
    if head[:4] == b"RIFF":
        return size + 1024 < int.from_bytes(head[4:], "little") < 0x7FFFF000  # above that: "length unknown"
    if head[:4] == b"OggS":
        file.seek(max(size - 70_000, 0))
        _, found, last_page = file.read().rpartition(b"OggS\0")
        return bool(found and last_page) and not last_page[0] & 4  # the end-of-stream flag
    return False


def _printable(text: str) -> str:
    return text.encode(errors="surrogateescape").decode(errors="replace").strip("\0 ")


def _tags(container: Any) -> dict[str, str]:
    pairs = {**_stream(container).metadata, **container.metadata}
    tags = {_printable(key).lower()[:100]: _printable(value)[:_LONGEST_TAG] for key, value in pairs.items()}
    return {
        key: value for key, value in sorted(tags.items())[:100] if value and "picture" not in key and key != "coverart"
    }
