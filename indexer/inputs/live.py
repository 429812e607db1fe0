"""Audio that has no end: a pipe, a file that grows, or a station. A thread decodes it into a queue."""

import hashlib
import io
import logging
import os
import queue
import stat
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import IO, Any, NamedTuple

import av

from descriptors.errors import InputError, UsageError
from descriptors.frames import Array
from indexer.inputs import urls
from indexer.inputs.containers import ogg_links
from indexer.inputs.decoding import mono_blocks
from indexer.inputs.media import default_stream, open_container
from indexer.inputs.sources import Location, absolute, cause, named
from indexer.inputs.stations import CHUNK_BYTES, Break, Station

log = logging.getLogger("coverdex")

STALL_S = 60.0
"""So long without audio is a gap. FFmpeg can hold back half a minute of a file that it is writing."""
OUTAGE_S = 12.0
"""The same, once the connection is known to be lost."""
PAUSES_S = (0.5, 1, 2, 4, 8, 15)
"""Before each attempt to connect again; the last one repeats."""
_POLL_S, _QUEUED_BLOCKS = 0.1, 512
_BLOCK_SAMPLES = 1 << 13  # a fraction of a second, so that little audio is held back
_LINK_SUFFIXES = (".m3u", ".m3u8", ".pls", ".xspf")
_UNREADABLE = "not audio, damaged, or in a form that cannot be read as it comes"
_TRAILER_BYTES = 1 << 20  # what may follow a container's audio, such as a tag with a picture


class Block(NamedTuple):
    samples: Array
    arrival_s: float  # by the wall clock
    lost_s: float | None  # the audio that is missing before it; None if that is unknown


class Gap:
    """No audio has come for a while, so the plays in progress should be given out."""


class _Reader:
    """Gives FFmpeg chunks of bytes as a file that cannot seek."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks, self._chunk = filter(None, chunks), io.BytesIO()

    def read(self, size: int) -> bytes:
        if not (data := self._chunk.read(size)):
            self._chunk = io.BytesIO(next(self._chunks, b""))
            data = self._chunk.read(size)
        return data


def _head(chunks: Iterator[bytes]) -> bytes:
    """At least the four bytes that name a container, unless there are fewer."""
    head = b""
    while len(head) < 4 and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head


def _packets(chunks: Iterator[bytes], *, is_wav: bool = False) -> Iterator[tuple[bytes, list[Any]]]:
    """Each packet of one container, with its frames. A damaged packet has none."""
    with open_container(_Reader(chunks), **({"ignore_length": "1"} if is_wav else {})) as container:
        if not container.streams.audio:
            raise OSError("not audio: it has no sound track")
        for packet in container.demux(default_stream(container)):
            with suppress(av.FFmpegError):
                yield bytes(packet), packet.decode()
    skipped_bytes = 0
    for chunk in chunks:
        if (skipped_bytes := skipped_bytes + len(chunk)) > _TRAILER_BYTES:
            raise OSError("it goes on past the end that its header states")


def _decoded(chunks: Iterator[bytes]) -> Iterator[tuple[bytes, list[Any]]]:
    """As :func:`_packets`, for any container or a chain of Ogg streams."""
    head = _head(chunks)
    chunks = chain([head], chunks)
    try:
        if head.startswith(b"OggS"):
            for _, pieces in groupby(ogg_links(chunks), lambda piece: piece[0]):
                yield from _packets(data for _, data in pieces)
        else:
            yield from _packets(chunks, is_wav=head.startswith((b"RIFF", b"RF64", b"BW64")))
    except (av.FFmpegError, IndexError) as error:  # IndexError: damage that reads as a new stream
        raise OSError(_UNREADABLE) from error


class _Replays:
    """Drops the audio that a server sends again on a new connection, as Icecast does with its last seconds.

    Packets that were heard before are held back. If they lead up to the last ones heard, they were a replay. If a new
    packet comes first, they were another airing of the same file, and are let through.
    """

    _DIGEST_BYTES, _KEPT_PACKETS = 8, 1 << 18  # nearly two hours of MP3
    _END_PACKETS, _CUT_PACKETS = 16, 2  # compared at the end; and after them, perhaps cut short by the drop
    _HELD_PACKETS, _LONGEST_HOLD_S = 1 << 13, 30.0  # a replay comes in a burst

    def __init__(self) -> None:
        self._heard, self._cut, self._held_digests = bytearray(), bytearray(), bytearray()
        self._held = deque[list[Any]](maxlen=self._HELD_PACKETS)
        self._deadline_s, self._strangers = 0.0, 0
        self.has_caught_up = False

    def expect(self) -> None:
        """The packets that come next may be a replay."""
        self._held.clear()
        self._held_digests.clear()
        self._deadline_s, self._strangers = time.monotonic() + self._LONGEST_HOLD_S if self._heard else 0.0, 0

    def new_frames(self, packet: bytes, frames: list[Any]) -> list[Any]:
        size = self._DIGEST_BYTES
        digests = hashlib.blake2b(packet, digest_size=size).digest() if packet else b""
        if self._deadline_s:
            self._held.append(frames)
            self._held_digests += digests
            self._strangers += self._heard.rfind(digests) < 0  # a connection may begin within a packet
            if self._held_digests.endswith(self._heard[: -self._CUT_PACKETS * size][-self._END_PACKETS * size :]):
                self._deadline_s, self.has_caught_up = 0.0, True
                self._cut = self._heard[-self._CUT_PACKETS * size :]
                del self._heard[-self._CUT_PACKETS * size :]
                return []
            if self._strangers <= self._CUT_PACKETS and time.monotonic() < self._deadline_s:
                return []
            self._deadline_s, digests, frames = 0.0, bytes(self._held_digests), list(chain(*self._held))
        self._heard += digests
        del self._heard[: -self._KEPT_PACKETS * size]
        is_repeated, self._cut = self._cut.startswith(digests) and bool(digests), self._cut[size:]
        return [] if is_repeated else frames


def _is_replaced(path: Path, file: IO[bytes]) -> bool:
    with suppress(FileNotFoundError):
        now = path.stat()
        return not os.path.samestat(now, os.fstat(file.fileno())) or now.st_size < file.tell()
    return False


def _file_chunks(path: Path, closed: threading.Event) -> Iterator[bytes | Break]:
    """At the end of a regular file it waits for more. A named pipe ends when its writer closes it."""
    with path.open("rb", buffering=0) as file:
        yield Break(None)
        while True:
            yield from iter(partial(file.read, CHUNK_BYTES), b"")
            if not stat.S_ISREG(os.fstat(file.fileno()).st_mode) or closed.wait(_POLL_S):
                return
            if _is_replaced(path, file):
                raise OSError("the file was replaced")


def _pipe_chunks(pipe: Any) -> Iterator[bytes | Break]:
    if pipe is getattr(sys.stdin, "buffer", None):
        pipe = getattr(pipe, "raw", pipe)  # Python aborts at exit if a thread is waiting in the buffered one
    return iter(partial(getattr(pipe, "read1", pipe.read), CHUNK_BYTES), b"")


class Feed:
    """Iterating gives blocks and gaps until the source ends or ``stop`` is set.

    A pipe ends when its writer closes it, and a URL if it is a whole recording. A station is connected to again, and a
    file is read again when it is replaced. A source that gives no audio at the first attempt is an error.
    """

    def __init__(self, source: Location | IO[bytes], stop: threading.Event) -> None:
        if isinstance(source, io.TextIOBase) or not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
            raise UsageError("follow needs a path, a URL or a file opened with the mode 'rb'")
        own = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
        self.name = named(own) if isinstance(own, str | os.PathLike) else "the open file"
        self._stop, self._closed = stop, threading.Event()
        self._is_pipe, self._is_station = not isinstance(source, str | os.PathLike), False
        if not isinstance(source, str | os.PathLike):
            self._connect = partial(_pipe_chunks, source)
        elif urls.is_url(location := absolute(source)) and not urls.is_web(location):
            raise UsageError(f"{self.name}: only http and https can be followed; pipe any other stream in")
        elif urls.is_web(location) or location.lower().endswith(_LINK_SUFFIXES):
            self._connect, self._is_station = partial(Station(location, self._closed).connection), True
        else:
            self._connect = partial(_file_chunks, Path(location), self._closed)
        self._queue = queue.Queue[Block | BaseException | None](_QUEUED_BLOCKS)
        self._replays = _Replays()
        self._lost_s: float | None = None  # before the next block
        self._has_audio = False
        self._failures = Counter[str]()  # why each connection since the last block was lost

    def _put(self, item: Block | BaseException | None) -> None:
        while not self._closed.is_set():
            with suppress(queue.Full):
                return self._queue.put(item, timeout=_POLL_S)

    def _decode(self, chunks: Iterator[bytes]) -> None:
        frames = chain.from_iterable(self._replays.new_frames(*packet) for packet in _decoded(chunks))
        for samples in filter(len, mono_blocks(frames, self.name, _BLOCK_SAMPLES)):
            lost_s = 0.0 if self._replays.has_caught_up else self._lost_s
            if self._failures and lost_s == 0:
                log.warning("%s: back, and no audio was lost", self.name)
            self._put(Block(samples, time.time(), lost_s))
            self._has_audio, self._lost_s, self._replays.has_caught_up = True, 0.0, False
            self._failures.clear()

    def _note(self, interruption: Break) -> None:
        if interruption.cause:
            log.warning("%s: %s", self.name, interruption.cause)
        if interruption.lost_s is None:
            self._lost_s = None
            self._replays.expect()
        elif self._lost_s is not None:
            self._lost_s += interruption.lost_s

    def _read_connection(self) -> None:
        """Returns at the source's end, and raises ``OSError`` if the connection is lost before that."""
        failure: Exception | None = None

        def chunks() -> Iterator[Any]:
            nonlocal failure
            try:
                for chunk in self._connect():
                    if self._closed.is_set():
                        return
                    yield chunk
            except Exception as error:  # FFmpeg sees an end instead, and so gives out the audio that it holds
                failure = error

        try:
            for is_break, items in groupby(chunks(), lambda item: isinstance(item, Break)):
                if is_break:
                    for interruption in items:
                        self._note(interruption)
                else:
                    self._decode(items)
        except OSError as error:
            failure = failure or error
        if failure or not self._has_audio:
            raise failure or OSError(_UNREADABLE)

    def _run(self) -> None:
        try:
            while not self._closed.is_set():
                try:
                    self._read_connection()
                    break
                except OSError as error:
                    if self._is_pipe or not self._has_audio:
                        raise InputError(f"{self.name}: {cause(error)}") from None
                    if cause(error) not in self._failures and not self._closed.is_set():
                        log.warning("%s: %s; waiting for more", self.name, cause(error))
                    self._failures[cause(error)] += 1
                self._closed.wait(PAUSES_S[min(self._failures.total(), len(PAUSES_S)) - 1])
            if self._is_station and not self._closed.is_set():
                log.warning("%s: a recording, not a live stream; it has been read to its end", self.name)
            self._put(None)
        except BaseException as error:
            self._put(error)

    def close(self) -> None:
        self._closed.set()

    def rest(self) -> Iterator[Block]:
        """Stop reading, and give the blocks that were read already."""
        self.close()
        with suppress(queue.Empty):
            while isinstance(item := self._queue.get_nowait(), Block):
                yield item

    def __iter__(self) -> Iterator[Block | Gap]:
        threading.Thread(target=self._run, name="coverdex-feed", daemon=True).start()
        last_s: float | None = time.monotonic()  # None once a gap has been given
        is_stalled = False
        while not self._stop.is_set():
            try:
                item = self._queue.get(timeout=_POLL_S)
            except queue.Empty:
                if last_s is not None and time.monotonic() - last_s > (OUTAGE_S if self._failures else STALL_S):
                    if is_stalled := not self._failures:
                        log.warning("%s: nothing came for %g s; waiting for more", self.name, STALL_S)
                    yield Gap()
                    last_s = None
                continue
            if item is None:
                return
            if isinstance(item, BaseException):
                raise item
            yield item._replace(lost_s=None) if is_stalled else item
            last_s, is_stalled = time.monotonic(), False
