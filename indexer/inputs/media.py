"""Audio and video files to packets and tags, through FFmpeg. Nothing is decoded here.

A file is recognised by its content, never its name, and FFmpeg sees nothing but that one stream of
bytes: only media containers are allowed, and it may open no other file or URL.
"""

import hashlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, NoReturn

import av

from descriptors.errors import InputError
from descriptors.words import Words
from indexer.inputs import containers, tags
from indexer.inputs.midi import score_bytes, score_words

_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,iff,loas,matroska,mov,mp3,mpc,mpc8,mpeg,mpegts,mxf,"
    "nistsphere,ogg,rm,shn,tak,truehd,tta,voc,w64,wav,wv"
)
# Before version 19, PyAV raises on a tag that is not UTF-8 unless it is told otherwise.
_LENIENT: dict[str, Any] = {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}


@dataclass(frozen=True)
class Contents:
    """What a file holds, as far as that can be told without decoding."""

    audio_id: str  # the first 80 bits of the SHA-256 of the stream's packets, which no tag touches
    tags: dict[str, str]  # keys in lower case
    cue_tags: dict[str, str]  # an embedded sheet and the titles that go with it, at full length
    stream: int | None  # which of several audio streams, from 0; None if there is only one
    is_default: bool  # whether that is the stream read when none is asked for
    codec: str | None = None
    packet_bytes: int = 0  # without tags and pictures
    words: Words | None = None  # the lyrics in its tags, or a score's


def _refuse_to_open(url: str, flags: int, options: dict[str, str]) -> NoReturn:
    raise PermissionError(url)


def open_container(source: Any, **options: str) -> Any:
    """FFmpeg's reader of a file-like ``source``, which may open nothing else."""
    options |= {"format_whitelist": _CONTAINERS, "protocol_whitelist": "none"}
    return av.open(source, "r", container_options=options, io_open=_refuse_to_open, **_LENIENT)


class Media:
    """One audio stream of a seekable binary file. ``name`` is only for messages."""

    def __init__(self, file: IO[bytes], name: str, stream: int | None = None) -> None:
        self._file, self._name, self._wanted = file, name, stream
        self._size = file.seek(0, os.SEEK_END)
        if not self._size:
            raise InputError(f"{name}: the file is empty")
        self._links = containers.links(file, self._size)
        self._digest, self._packet_bytes = hashlib.sha256(), 0
        self.faults: list[str] = []
        self.notes: list[str] = []
        self.inner_codec: str | None = None  # set by a decoder that finds packets in place of samples
        self.stated_s = 0.0
        """The duration that the headers promise, summed over the links played so far."""

    def _open(self, extent: containers.Extent) -> tuple[Any, containers.FileWindow]:
        window = containers.FileWindow(self._file, extent)
        try:
            container = open_container(window)
        except (av.FFmpegError, OSError, EOFError) as error:
            raise window.error or InputError(f"{self._name}: not audio, or damaged beyond reading") from error
        count = len(container.streams.audio)
        if count and 0 <= (self._wanted or 0) < count:
            return container, window
        container.close()
        if not count:
            raise InputError(f"{self._name}: not audio: it has no sound track")
        has = f"streams 0 to {count - 1}" if count > 1 else "only stream 0"
        raise InputError(f"{self._name}: no audio stream {self._wanted}; it has {has}")

    def _stream(self, container: Any) -> Any:
        return default_stream(container) if self._wanted is None else container.streams.audio[self._wanted]

    def streams(self) -> Iterator[Any]:
        """The stream in each link of the file; most files have one link. A pass starts the hash and faults anew."""
        self._digest, self._packet_bytes, self.stated_s = hashlib.sha256(), 0, 0.0
        self.faults.clear()
        for extent in self._links:
            try:
                container, window = self._open(extent)
            except InputError as error:
                if extent == self._links[0]:
                    raise
                self.faults.append(str(error))
                continue
            with container:
                stream = self._stream(container)
                if extent == self._links[0] and (len(self._links) > 1 or extent[1] == self._size):
                    self._describe(container)
                if containers.states_duration(self._file, extent[1], container.format.name):
                    self.stated_s += duration_s(stream)
                yield stream
            if window.error:
                raise window.error
        if self._links[-1][1] < self._size:  # the tags at the end, which were hidden so far
            with self._open((0, self._size))[0] as container:
                self._describe(container)

    def packets(self, stream: Any) -> Iterator[Any]:
        """The stream's packets, each added to the hash. The last one flushes a decoder."""
        codec = stream.codec_context
        if codec is not None and codec.name.startswith("pcm"):  # the same bytes at another rate are other audio
            self._digest.update(f"{codec.name} {codec.sample_rate} {codec.layout.nb_channels}".encode())
        try:
            for packet in stream.container.demux(stream):
                if size := packet.size:
                    self._digest.update(packet)
                    self._packet_bytes += size
                yield packet
        except (av.FFmpegError, IndexError) as error:  # IndexError: damage that reads as a new stream
            self.faults.append(str(error))
            yield None

    def _describe(self, container: Any) -> None:
        stream, indices = self._stream(container), [audio.index for audio in container.streams.audio]
        own = {key.lower(): value for key, value in stream.metadata.items()}
        # Ogg keeps a song's tags on its stream. Elsewhere a stream's title is a name such as "Stereo".
        if "artist" not in own and (container.format.name != "ogg" or indices[1:]):
            own.pop("title", None)
        self._pairs = own | {key.lower(): value for key, value in container.metadata.items()}
        self._number = indices.index(stream.index) if indices[1:] else None
        self._codec = stream.codec_context and re.sub(r"float$|^lib|_[suf]\d+[lb]?e?$", "", stream.codec_context.name)
        self._is_default = stream.index == default_stream(container).index
        if self._wanted is None and indices[1:]:
            self.notes = [
                f"{self._name}: has {len(indices)} audio streams, numbered from 0; "
                f"using stream {self._number} (--stream picks another)"
            ]

    def ends_early(self) -> bool:
        return containers.ends_early(self._file, self._links[-1])

    def contents(self, encoding: str | None = None) -> Contents:
        """Call this after the last packet. ``encoding`` is the code page of tags that are not Unicode."""
        pairs, words = tags.read_tags(self._file, self._links[-1][1], self._size, self._pairs, encoding)
        return Contents(
            audio_id=self._digest.hexdigest()[:20],
            tags=tags.tidy(pairs),
            cue_tags={key: tags.printable(value) for key, value in pairs.items() if key.startswith("cue")},
            words=words,
            stream=self._number,
            is_default=self._is_default,
            codec=self.inner_codec or self._codec,
            packet_bytes=self._packet_bytes,
        )


def default_stream(container: Any) -> Any:
    return container.streams.best("audio") or container.streams.audio[0]


def duration_s(stream: Any) -> float:
    """As the header states it or FFmpeg guesses it; 0 if unknown."""
    if stream.duration:
        return float(stream.duration * stream.time_base)
    container = stream.container
    if container.streams.video or len(container.streams.audio) > 1:  # the longest stream's, and perhaps not this one's
        return 0.0
    return float((container.duration or 0) / av.time_base)


def score_contents(data: bytes, encoding: str | None = None) -> Contents:
    return Contents(hashlib.sha256(data).hexdigest()[:20], {}, {}, None, True, "midi", 0, score_words(data, encoding))


def identify(file: IO[bytes], name: str, *, stream: int | None = None, encoding: str | None = None) -> Contents:
    """Read a file through without decoding it."""
    if data := score_bytes(file, name):
        return score_contents(data, encoding)
    media, size = Media(file, name, stream), 0
    for link in media.streams():
        size += sum(packet.size for packet in media.packets(link) if packet is not None)
    if not size:
        raise InputError(f"{name}: not audio, or damaged beyond reading")
    return media.contents(encoding)
