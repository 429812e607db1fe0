"""Words that a user already has, as plain text, as LRC, or as timed syllables."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

from descriptors.inputs import code_pages
from descriptors.inputs.errors import InputError
from descriptors.inputs.text import decode_text, is_mostly_utf8, unicode_codec
from descriptors.words import FILE, Line, Words

SUFFIXES = (".lrc", ".txt")
"""Of a file beside the audio; the first is preferred."""
LARGEST_BYTES = 1 << 20
_MOST_LINES, _LONGEST_LINE = 5000, 20_000
_PAUSE_S, _LINE_LETTERS = 1.5, 60  # where syllables without line marks are broken into lines

_TIME = r"(\d{1,3}):(\d\d?)(?::(\d\d?)(?=[.,]))?(?:[.,:](\d{1,3}))?"
_LINE_STAMP = re.compile(rf"\s*+\[\s*+{_TIME}\s*+\]")
_ANY_STAMP = re.compile(rf"[\[<]\s*+{_TIME}\s*+[\]>]")
_OFFSET = re.compile(r"(?im)^[ \t]*+\[offset: *+([+-]?\d{1,7}) *+\]")
_CHORD = r"[A-G][#b]?(?:maj|min|m|dim|aug|sus|add|\d){0,4}(?:/[A-G][#b]?)?"
_MARKUP = re.compile(rf"\[{_CHORD}\]|^(?:[MFD]|v\d): *|</?[biu]>")  # a chord, a duet's singer, or emphasis
_NOT_SUNG = re.compile(
    rf"(\[[^][]*+\]\s*+)++|\[[a-z#]{{1,10}}:.*\]|\{{.*\}}|({_CHORD}[\s|-]++)+{_CHORD}"
    r"|(?i:\(?(intro|verse|(pre-?)?chorus|refrain|bridge|outro|solo)( ?\d)?(:?\)|:| \d)"
    r"|\W*+(instrumental|no lyrics( found| available)?|lyrics not (found|available)|n/a)\W*+"
    r"|(lyrics|words|music|lrc|written|composed|arranged|synced|created)( by\b| ?:).{0,80}"
    r"|(.{0,40}\s)?(https?://|www\.)\S++)"
    r"|(作词|作詞|作曲|编曲|編曲|制作人) ?[:：].*|.{0,16}[纯純]音[乐樂].{0,8}"  # credits; "instrumental"  # noqa: RUF001
)
_LOG = re.compile(
    r"(?im)^\W*+(exact audio copy|eac extraction|x lossless decoder|xld extraction|dbpoweramp|cuetools|cueripper"
    r"|foobar2000|aucdtect|cdparanoia|log created by|used drive|official dr value|track ?list(ing)?\W*+$"
    r"|#extm3u|\[playlist\]|track \d++ audio)"
)
_DATA = re.compile(
    r"(?i)[\"(]?[-+]?\d[\d.,:]*+[\")]?([\s,;|].{0,200})?(?<![,;])"  # a time or a track number first
    r"|(.*[\\/])?[^\\/]*\.(mp3|flac|wav|m4a|ogg|opus|aiff?|wma|ape|wv|mp4|mid|cue|jpg)\b.{0,50}|\w++://\S++"
    r"|.*\s[(\[]?\d\d?:\d\d[)\]]?|.*\t.*\t.*|[0-9a-f]{32}.*"
    r"|(artist|title|album|year|date|genre|label|format|codec|bit ?rate|sample ?rate|channels|source|encoder|ripped by"
    r"|size|length|duration|bpm|key|licen[cs]e|url|isrc|track|composer|copyright|comment)[ .\t]*+[:=].*"
)


def read_lyrics(data: bytes, name: str, encoding: str | None = None) -> Words | None:
    """The words in an ``.lrc`` or ``.txt`` file; None if it has none, or is plainly a log, a list or labels.

    ``encoding`` is for a file that is not Unicode. Without it the code page is guessed, and doubt is an error.
    """
    is_lrc = name.lower().endswith(".lrc")
    if len(data) > LARGEST_BYTES:
        if is_lrc:
            raise InputError(f"{name}: over the limit of {LARGEST_BYTES >> 20} MiB for lyrics")
        return None
    if unicode_codec(data) is None:
        if re.search(rb"[\x01-\x08]", data):  # not text; a stray NUL alone may be padding
            return None
        data = data.replace(b"\0", b"")
        if is_mostly_utf8(data):  # a stray byte costs one letter
            data = data.decode(errors="ignore").encode()
        elif codec := encoding or code_pages.code_page([_without_stamps(data)], None, is_long=True):
            code_pages.check_encoding(codec)
            data = data if encoding else data.decode(codec, "replace").encode()
        elif not is_lrc and _is_other_text(data.decode("ascii", "replace")):
            return None
    text = decode_text(data, name, encoding)
    return None if not is_lrc and _is_other_text(text) else parse_lyrics(text, FILE)


def _without_stamps(data: bytes) -> bytes:
    return re.sub(_ANY_STAMP.pattern.encode(), b"", data)


def _is_other_text(text: str) -> bool:
    lines = [line.strip()[:300] for line in text.splitlines()[:_MOST_LINES] if any(map(str.isalnum, line))]
    if sum(bool(_LINE_STAMP.match(line)) for line in lines) > len(lines) / 2:
        return False
    return bool(_LOG.search("\n".join(lines))) or 2 * sum(map(_is_data, lines)) > len(lines)


def _is_data(line: str) -> bool:
    is_numbered_verse = re.match(r"\d\d?[.)]? ", line) and len(line.split()) > 12
    return bool(_DATA.fullmatch(line)) and not is_numbered_verse


def _seconds(stamp: re.Match[str]) -> float:
    first, second, third, fraction = stamp.groups()
    whole = 3600 * int(first) + 60 * int(second) + int(third) if third else 60 * int(first) + int(second)
    return whole + float(f"0.{fraction or 0}")


def _sung(text: str) -> str:
    """A line without stamps and markup; nothing for a header, a section's name, a credit or a row of chords."""
    text = " ".join(_MARKUP.sub("", _ANY_STAMP.sub("", text).strip()).split())
    text = re.sub("[\x00-\x1f\ufeff\ud800-\udfff]", "", text)
    return text if any(map(str.isalpha, text)) and not (len(text) < 300 and _NOT_SUNG.fullmatch(text)) else ""


def parse_lyrics(text: str, source: str) -> Words | None:
    """Plain lines, or LRC, in which a line lasts until the next stamp. None if nothing in it is sung."""
    rows: list[tuple[list[float], str]] = []
    for line in re.split(r"(?i)<br ?/?>", "\n".join(text.lstrip("\ufeff").splitlines())):
        for row in line.split("\n")[:_MOST_LINES]:
            starts_s, at = list[float](), 0
            while len(starts_s) < 100 and (stamp := _LINE_STAMP.match(row, at)):
                starts_s, at = [*starts_s, _seconds(stamp)], stamp.end()
            rows.append((starts_s, _sung(row[at : at + _LONGEST_LINE])))
    sung = [bool(starts_s) for starts_s, words in rows if words]
    if not sung:
        return None
    if 2 * sum(sung) < len(sung):
        return Words(tuple(Line(words) for _, words in rows if words)[:_MOST_LINES], source)
    offset = _OFFSET.search(text.replace("\r", "\n").lstrip("\ufeff"))
    return _timed(rows, int(offset[1]) / 1000 if offset else 0.0, source)


def _timed(rows: list[tuple[list[float], str]], offset_s: float, source: str) -> Words:
    """A positive offset makes the words come sooner. A line without a stamp goes with the one above it."""
    timed, latest_s = list[tuple[float, str]](), list[float]()
    for starts_s, words in rows:
        latest_s = starts_s or latest_s
        timed += [(round(max(start_s - offset_s, 0.0), 3), words) for start_s in latest_s]
    timed.sort(key=lambda pair: pair[0])
    stamps_s = [start_s for start_s, _ in timed]
    ends_s = [*stamps_s, None]
    lines = (Line(words, start_s, ends_s[bisect_right(stamps_s, start_s)]) for start_s, words in timed if words)
    return Words(tuple(lines)[:_MOST_LINES], source)


def join_syllables(events: Sequence[tuple[float, str]], source: str) -> Words | None:
    """Lines from timed pieces of text, each a syllable, a word or a whole line. A line break in one starts a line.

    Karaoke files put spaces between words. Notation programs put none, and a hyphen after a syllable inside a word.
    """
    events = [(time_s, re.sub(r"\r\n?", "\n", text)) for time_s, text in events[: 20 * _MOST_LINES]]
    pieces = [text for _, text in events if text.strip()]
    is_spaced = 10 * sum(text.strip("\n") != text.strip() for text in pieces) > len(pieces)
    is_lines = not is_spaced and 2 * sum(" " in text.strip() or len(text) > 12 for text in pieces) > len(pieces)
    has_breaks = sum("\n" in text for _, text in events) > max(len(pieces) // 50, 0)
    rows: list[tuple[list[float], str]] = []
    line, start_s = "", 0.0
    for (time_s, text), (next_s, _) in pairwise([*events, (float("inf"), "")]):
        text = _as_joined(text, is_spaced) if not is_lines else f"{text}\n"
        is_due = next_s - time_s > _PAUSE_S or len(line) > _LINE_LETTERS
        if not has_breaks and is_due and (text.endswith(" ") or not text.isascii() or next_s - time_s > 2 * _PAUSE_S):
            text += "\n"
        for at, part in enumerate(text.split("\n")):
            if at and line.strip():
                rows.append(([start_s], _sung(line)))
            line = "" if at else line
            start_s = start_s if line.strip() else time_s
            line += part
    rows += [([start_s], _sung(line))] if line.strip() else []
    return _timed(rows, 0.0, source) if any(words for _, words in rows) else None


def _as_joined(syllable: str, is_spaced: bool) -> str:
    syllable = syllable.replace("_", "")  # a note that is held
    if re.search(r"- ?$", syllable):
        return syllable.rstrip("- ")
    is_unspaced_script = syllable[-1:] >= "\u0e00" and not "\u1e00" <= syllable[-1:] < "\u2e80"
    return syllable if is_spaced or is_unspaced_script else f"{syllable} "
