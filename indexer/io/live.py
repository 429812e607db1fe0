"""Audio that has no end: a pipe, a file that grows, or an Icecast or HLS stream. A thread decodes it into a queue."""

import io
import os
import queue
import ssl
import stat
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import av

from descriptors.frames import Array
from descriptors.inputs.decoding import live_blocks
from descriptors.inputs.errors import InputError, UsageError
from descriptors.inputs.media import CONTAINERS, LENIENT_TAGS
from indexer.io import urls
from indexer.io.sources import Location, absolute, cause, named

STALL_S = 60.0
"""So long without audio is a gap. FFmpeg can hold back half a minute of a file that it is writing."""
_TIMEOUT_S = 30.0  # for a server to answer, or to send more
_PAUSES_S = (0.5, 1, 2, 4, 8, 15)  # before each attempt to connect again; the last one repeats
_POLL_S, _QUEUED_BLOCKS = 0.1, 512
_UNREADABLE = "not audio, damaged, or in a form that cannot be read as it comes"


class Block(NamedTuple):
    samples: Array
    arrival_s: float  # by the wall clock


class Gap(NamedTuple):
    """What follows does not join on to what came before."""

    cause: str


class _Bytes:
    """Gives FFmpeg what a file has so far. At the end of one that has a ``path``, it waits for more."""

    def __init__(self, file: IO[bytes], closed: threading.Event, path: Path | None = None) -> None:
        self._file, self._closed, self._path = file, closed, path
        self.error: OSError | None = None

    def _is_replaced(self, path: Path) -> bool:
        with suppress(FileNotFoundError):
            now = path.stat()
            return not os.path.samestat(now, os.fstat(self._file.fileno())) or now.st_size < self._file.tell()
        return False

    def read(self, size: int) -> bytes:
        try:
            while not (data := getattr(self._file, "read1", self._file.read)(size)):
                if not self._path or self._is_replaced(self._path) or self._closed.wait(_POLL_S):
                    return b""
        except OSError as error:  # PyAV would print it
            self.error = error
            return b""
        return bytes(data)


def _web_options() -> dict[str, str]:
    """A playlist may name other web addresses, but no local file."""
    trusted = ssl.get_default_verify_paths().cafile
    return {
        "format_whitelist": f"{CONTAINERS},hls",
        "protocol_whitelist": "http,https,tcp,tls,crypto,httpproxy",
        "user_agent": "Coverdex",
        "tls_verify": "1",
    } | ({"ca_file": trusted} if trusted else {})


class Feed:
    """Iterating gives blocks and gaps until the source ends or ``stop`` is set.

    A pipe ends when its writer closes it, and a URL if it is a whole recording. A stream is connected to again, and a
    file is read again when it is replaced. A source that gives no audio at the first attempt is an error.
    """

    def __init__(self, source: Location | IO[bytes], stop: threading.Event) -> None:
        if isinstance(source, io.TextIOBase) or not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
            raise UsageError("follow needs a path, a URL or a file opened with the mode 'rb'")
        own = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
        self.name = named(own) if isinstance(own, str | os.PathLike) else "the open file"
        self._source, self._stop, self._closed = source, stop, threading.Event()
        self._queue = queue.Queue[Block | Gap | BaseException | None](_QUEUED_BLOCKS)
        self._has_audio = False

    def _put(self, item: Block | Gap | BaseException | None) -> None:
        while not self._closed.is_set():
            with suppress(queue.Full):
                return self._queue.put(item, timeout=_POLL_S)

    def _pass_on_error(self, reader: _Bytes) -> None:
        if reader.error:
            self._put(InputError(f"{self.name}: {cause(reader.error)}"))

    def _open(self, stack: ExitStack) -> tuple[Any, bool]:
        """The container, and whether its end is the end of the source."""
        source: Any = self._source
        if isinstance(source, str | os.PathLike) and urls.is_web(self.name):
            url = urls.escaped(urls.given(self.name))
            container = av.open(url, container_options=_web_options(), timeout=_TIMEOUT_S, **LENIENT_TAGS)
            length = container.duration if container.format.name == "hls" else container.size
            return container, (length or 0) > 0
        path = None
        if isinstance(source, str | os.PathLike):
            if urls.is_url(absolute(source)):
                raise UsageError(f"{self.name}: only http and https can be followed; pipe any other stream in")
            path = Path(absolute(source))
            source = stack.enter_context(path.open("rb", buffering=0))
            path = path if stat.S_ISREG(path.stat().st_mode) else None
        elif source is getattr(sys.stdin, "buffer", None):
            source = getattr(source, "raw", source)  # Python aborts at exit if a thread is waiting in the buffered one
        reader: Any = _Bytes(source, self._closed, path)
        stack.callback(self._pass_on_error, reader)
        options = {"format_whitelist": CONTAINERS, "protocol_whitelist": "none", "ignore_length": "1"}
        return av.open(reader, "r", container_options=options, **LENIENT_TAGS), path is None

    def _connection(self) -> tuple[str | None, bool]:
        """Why it was lost, or None at the source's end; and whether it gave any audio."""
        is_last, has_audio = False, False
        try:
            with ExitStack() as stack:
                container, is_last = self._open(stack)
                for samples in live_blocks(stack.enter_context(container), self.name):
                    if self._closed.is_set():
                        break
                    if len(samples):
                        self._has_audio = has_audio = True
                        self._put(Block(samples, time.time()))
            why = "the stream ended" if urls.is_web(self.name) else "the file was replaced"
            why = why if has_audio else "no audio"
        except av.ExitError:
            why = f"nothing came for {_TIMEOUT_S:g} s"
        except IndexError:
            why = _UNREADABLE
        except (av.FFmpegError, OSError) as error:  # PyAV's names for invalid data differ by version
            why = _UNREADABLE if isinstance(error, ValueError | EOFError) else cause(error)
        if not self._has_audio:
            raise InputError(f"{self.name}: {why}")
        return None if is_last else why, has_audio

    def _run(self) -> None:
        try:
            failures = 0
            while not self._closed.is_set():
                why, has_audio = self._connection()
                if why is None:
                    break
                if has_audio:
                    failures = 0
                    self._put(Gap(why))
                self._closed.wait(_PAUSES_S[min(failures, len(_PAUSES_S) - 1)])
                failures += 1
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
        last_s: float | None = None
        while not self._stop.is_set():
            try:
                item = self._queue.get(timeout=_POLL_S)
            except queue.Empty:
                if last_s is None or time.monotonic() - last_s < STALL_S:
                    continue
                item = Gap(f"nothing came for {STALL_S:g} s")
            if item is None:
                return
            if isinstance(item, BaseException):
                raise item
            yield item
            last_s = time.monotonic() if isinstance(item, Block) else None
