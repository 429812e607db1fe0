"""Bytes to text: the one place that finds the encoding of files, tags and lyrics."""

import codecs
import io
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import IO

from descriptors.errors import InputError, UsageError

log = logging.getLogger("coverdex")

CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "koi8-r"),
    *("cp932", "euc_jis_2004", "gb18030", "big5hkscs", "cp949"),
)
_CODECS = ("utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", *CODE_PAGES)
# Most music is named in Latin script. Unweighted, "Déjà vu" is taken for Russian. Tuned on benchmarks/code_pages.txt.
_PRIORS = {"cp1252": 4.7, "cp1250": 3, "cp1254": 3, "cp1257": 2}
_SAMPLE_LINES = 1000
TITLE_LINES = 20
LARGEST_TEXT_BYTES = 64 << 20  # a pitch track of three hours is about 45 MB
LONGEST_LINE = 1 << 20  # characters
MOST_LINES = 4_000_000


def read_bounded(file: IO[bytes], name: str, largest_bytes: int) -> bytes:
    """All of a file, or the rest of a pipe. One over the limit is refused, unread if it can tell its size."""
    size, blocks = 0, []
    with suppress(OSError, ValueError):  # a pipe, or a server without byte ranges
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
    if size <= largest_bytes:
        size = 0
        while size <= largest_bytes and (block := file.read(1 << 20)):
            blocks.append(block)
            size += len(block)
    if size > largest_bytes:
        raise InputError(f"{name}: over the limit of {largest_bytes >> 20} MiB for this kind of file")
    return b"".join(blocks)


def read_text(path: Path, encoding: str | None = None, *, largest_bytes: int = LARGEST_TEXT_BYTES) -> str:
    try:
        with path.open("rb") as file:
            return decode_text(read_bounded(file, str(path), largest_bytes), str(path), encoding)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error


def check_encoding(encoding: str | None) -> None:
    try:
        b"a".decode(encoding or "utf-8", "replace")
    except (LookupError, UnicodeError) as error:
        raise UsageError(f"unknown encoding {encoding!r}; try a name such as cp1250 or shift_jis") from error


def detect_codec(sample: bytes, encoding: str | None) -> str:
    """The codec that chardet finds. ``encoding`` replaces any but Unicode, since one run meets files of both kinds."""
    check_encoding(encoding)
    if not sample:
        return "utf-8"
    import chardet

    guesses = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_CODECS, compat_names=False)
    best = max(guesses, key=lambda guess: guess["confidence"] * _PRIORS.get(guess["encoding"] or "", 1))
    codec = best["encoding"] or "cp1252"
    return encoding if encoding and not codec.startswith("utf") else codec


def file_codec(data: bytes, encoding: str | None) -> str:
    """A whole file's codec. Lines of plain ASCII are left out of the sample, since they would outweigh the rest."""
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    if b"\0" in data[:64].rstrip(b"\0"):  # UTF-16 or UTF-32, whose characters must stay aligned
        return detect_codec(data[:4096], encoding)
    rests = islice(re.finditer(rb"[\x80-\xff][^\n\0]*", b"" if data.isascii() else data), _SAMPLE_LINES)
    lines = (data[max(data.rfind(b"\n", 0, rest.start()) + 1, rest.start() - 40) : rest.end()] for rest in rests)
    return detect_codec(b"".join(line + b"\n" for line in lines), encoding)


def decode_text(data: bytes, name: str, encoding: str | None = None, *, errors: str = "strict") -> str:
    """Text with plain line feeds. ``encoding`` is for a file that is not Unicode; ``errors`` is Python's."""
    codec = file_codec(data, encoding)
    try:
        text = data.decode(codec, errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        remedy = "save the file as UTF-8, or name its code page with --encoding"
        raise InputError(f"{name}, line {line}: not valid {codec}; {remedy}") from error
    if "\0" in text:
        raise InputError(f"{name}: not a text file; a spreadsheet must be saved as CSV")
    if not (encoding or codec.startswith("utf")):
        log.warning("%s: not UTF-8, so read as %s; --encoding names another code page", name, codec)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").rstrip("\x1a")


def lines_of(text: str, name: str, most: int = MOST_LINES) -> Iterator[str]:
    """One at a time, each with its line feed."""
    if text.count("\n") > most:
        raise InputError(f"{name}: over the limit of {most:,} lines for this kind of file")
    for index, line in enumerate(re.finditer(r".+\n?|\n", text), 1):
        if line.end() - line.start() > LONGEST_LINE:
            raise InputError(f"{name}, line {index}: over the limit of {LONGEST_LINE:,} characters for a line")
        yield line[0]
