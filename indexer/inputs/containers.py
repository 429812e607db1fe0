"""What FFmpeg does not report of a media file: where its audio lies, and whether its stated length is reliable."""

import os
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import IO

Extent = tuple[int, int]
"""The first byte of a stretch of a file, and the one after its last."""

_BLOCK_BYTES = 1 << 20
_OGG_PAGE = re.compile(rb"OggS\0(?:(?P<first>\x02\0{8})|[\0-\x07])")
_OGG_MARK_BYTES = 14
_UNTIMED = {"aac", "ac3", "amr", "dts", "eac3", "loas", "shn", "truehd"}  # FFmpeg guesses from the first bit rate


def read_at(file: IO[bytes], offset: int, size: int) -> bytes:
    """``size`` bytes from ``offset``; none if that is negative."""
    if offset < 0:
        return b""
    file.seek(offset)
    return file.read(size)


class FileWindow:
    """Part of a file, without the name from which FFmpeg would guess a format. A read error is kept in ``error``."""

    def __init__(self, file: IO[bytes], extent: Extent) -> None:
        self._file, self._start, self._size, self._at = file, extent[0], extent[1] - extent[0], 0
        self.error: OSError | None = None
        # Some taggers leave the old Vorbis headers behind the new ones, which FFmpeg rejects. With that
        # page's first byte spoilt, it looks for the next page instead.
        head = read_at(file, self._start, min(self._size, 1 << 16))
        stale = re.match(rb"(?s)OggS.{24}\x01vorbis.*?(OggS)\0\0.{21,276}?\x01vorbis", head)
        self._spoilt = stale.start(1) if stale else -1

    def read(self, size: int) -> bytes:
        size = min(size, self._size - self._at)
        try:
            data = read_at(self._file, self._start + self._at, size) if size > 0 else b""
        except OSError as error:
            self.error = error
            return b""
        at, self._at = self._spoilt - self._at, self._at + len(data)
        return data[:at] + b"\0" + data[at + 1 :] if 0 <= at < len(data) else data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        target = offset + {os.SEEK_CUR: self._at, os.SEEK_END: self._size}.get(whence, 0)
        if not 0 <= target < 1 << 62:  # a damaged header can point anywhere
            return -1
        self._at = target
        return target

    def tell(self) -> int:
        return self._at


def after_id3(file: IO[bytes]) -> int:
    """Where the leading ID3v2 tags end."""
    at = 0
    while len(head := read_at(file, at, 10)) == 10 and head.startswith(b"ID3"):
        at += (20 if head[5] & 0x10 else 10) + sum((byte & 0x7F) << 7 * (3 - i) for i, byte in enumerate(head[6:]))
    return at


def _trailing_tag_bytes(file: IO[bytes], end: int) -> int:
    """The size of the APEv2, Lyrics3 or ID3v1 tag that stops at ``end``; 0 if none does."""
    foot = read_at(file, end - 32, 32)
    if foot.startswith(b"APETAGEX"):
        return int.from_bytes(foot[12:16], "little") + (32 if foot[23] & 0x80 else 0)
    if lyrics := re.search(rb"(\d{6})LYRICS200\Z", foot):
        return int(lyrics[1]) + 15
    return 128 if read_at(file, end - 128, 3) == b"TAG" else 0


def _before_trailing_tags(file: IO[bytes], end: int) -> int:
    while 0 < (tag_bytes := _trailing_tag_bytes(file, end)) < end:
        end -= tag_bytes
    return end


def ogg_links(chunks: Iterator[bytes]) -> Iterator[tuple[int, bytes]]:
    """The bytes of a chained Ogg stream, each piece with the number of its link.

    A link opens with the first pages of all its streams. FFmpeg would decode it with the headers of the link before.
    """
    link, held, is_opening = 0, b"", True
    for chunk in chunks:
        held, start = held + chunk, 0
        end = max(len(held) - _OGG_MARK_BYTES, 0)  # a page's mark may lie across two chunks
        for page in _OGG_PAGE.finditer(held):
            if page.start() < end:
                if page["first"] and not is_opening:
                    yield link, held[start : page.start()]
                    link, start = link + 1, page.start()
                is_opening = bool(page["first"])
        yield link, held[start:end]
        held = held[end:]
    yield link, held


def links(file: IO[bytes], size: int) -> list[Extent]:
    """The stretches to play one after another: a chained Ogg file's links, or else all but the trailing tags."""
    head = read_at(file, 0, 8)
    if head.startswith(b"OggS"):
        blocks, end = (read_at(file, offset, _BLOCK_BYTES) for offset in range(0, size, _BLOCK_BYTES)), 0
        ends = {link: (end := end + len(piece)) for link, piece in ogg_links(blocks)}
        return list(pairwise([0, *ends.values()]))
    if head[4:] == b"ftyp" or head[:4] in (b"RIFF", b"FORM", b"\x1a\x45\xdf\xa3"):  # their own sizes bound the audio
        return [(0, size)]
    return [(0, _before_trailing_tags(file, size))]


def states_duration(file: IO[bytes], size: int, container: str) -> bool:
    """False if the duration that FFmpeg reports for this ``container`` is only its guess."""
    if container != "mp3":
        return container not in _UNTIMED
    start = after_id3(file)
    head = read_at(file, start, 4096)
    if xing := re.search(rb"(?s)(?:Xing|Info)\0\0\0(.).{4}(.{4})", head):
        # In files joined end to end the header covers only the first, and FFmpeg guesses again.
        return xing[1][0] & 3 != 3 or size - start < int.from_bytes(xing[2]) * 17 // 16
    return b"VBRI" in head


def ends_early(file: IO[bytes], extent: Extent) -> bool:
    """Truncation that FFmpeg hides, because it takes these containers' duration from the file's size."""
    start, end = extent
    head = read_at(file, start, 8)
    if head[:4] == b"RIFF":
        return end + 1024 < int.from_bytes(head[4:], "little") < 0x7FFFF000  # above that: "length unknown"
    if head[:4] == b"OggS":
        first = max(end - 70_000, start)
        _, found, last_page = read_at(file, first, end - first).rpartition(b"OggS\0")
        return bool(found and last_page) and not last_page[0] & 4  # the end-of-stream flag
    return False


def flac_cue_block(file: IO[bytes]) -> tuple[bytes, int] | None:
    """A FLAC file's CUESHEET block and its sample rate, if it has one (RFC 9639, section 8)."""
    at = after_id3(file) + 4
    if read_at(file, at - 4, 4) != b"fLaC":
        return None
    rate_hz = int.from_bytes(read_at(file, at + 14, 3)) >> 4
    while len(head := read_at(file, at, 4)) == 4:
        size = int.from_bytes(head[1:])
        if head[0] & 0x7F == 5 and rate_hz:
            return file.read(size), rate_hz
        if head[0] & 0x80:  # the last block
            break
        at += 4 + size
    return None
