"""Cue sheets: where each song lies in the image of an album.

A song runs from its INDEX 01 to the next song's, as on a CD player, so a pregap ends the song before it.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

from descriptors.errors import InputError
from indexer.inputs.tags import printable, tidy
from indexer.inputs.text import decode_text
from indexer.results.tracks import credit_name

LARGEST_SHEET_BYTES = 1 << 20
MOST_SONGS = 999
SECTIONS_COMMENT = "Sections by Coverdex"
"""Marks an exported sheet, whose tracks are sections and not songs."""
_FRAMES_HZ = 75
_HIDDEN_S = 30.0  # a first pregap this long holds a song of its own
_ALBUM_KEYS = {"TITLE": "album", "PERFORMER": "artist", "SONGWRITER": "composer", "CATALOG": "catalog"}
_SONG_KEYS = {"TITLE": "title", "PERFORMER": "artist", "SONGWRITER": "composer", "ISRC": "isrc"}
_REMARKS = ("genre", "date", "discnumber", "comment")
_PER_SONG = {"title", "work", "track", "isrc", "iswc", "lyrics"}
_PER_SONG |= {f"musicbrainz_{kind}id" for kind in ("track", "releasetrack", "recording", "work")}


@dataclass(frozen=True)
class CueSong:
    number: int
    start_s: float
    end_s: float | None  # None for the end of the file
    tags: dict[str, str]


@dataclass(frozen=True)
class Image:
    """An audio file as the sheet names it on ``line``, and its songs."""

    name: str
    line: int
    songs: tuple[CueSong, ...]


def album_wide(tags: Mapping[str, str]) -> dict[str, str]:
    """Those of an image's tags that hold for each of its songs. Its title becomes their album."""
    kept = {key: value for key, value in tags.items() if (credit_name(key) or key) not in _PER_SONG}
    return ({"album": tags["title"]} if "title" in tags else {}) | kept


def read_sheet(data: bytes, name: str, encoding: str | None = None) -> list[Image]:
    if len(data) > LARGEST_SHEET_BYTES:
        raise InputError(f"{name}: over the limit of {LARGEST_SHEET_BYTES >> 20} MiB for a cue sheet")
    return parse_sheet(decode_text(data, name, encoding), name)


@dataclass
class _Track:
    number: int
    line: int
    is_audio: bool
    tags: dict[str, str] = field(default_factory=dict)
    start: tuple[int, float] | None = None  # the line of its FILE, and its INDEX 01
    has_pregap: bool = False


def _commands(text: str) -> Iterator[tuple[int, str, str]]:
    for line, raw in enumerate(text.split("\n"), 1):
        if words := raw.split(None, 1):
            yield line, words[0].upper(), "".join(words[1:]).strip()


def _unquoted(value: str) -> str:
    """Sheets have no way to escape a quote, so only the outer pair counts."""
    return value[1:].removesuffix('"').strip() if value.startswith('"') else value


def _file_name(value: str) -> str:
    if value.startswith('"') and value.count('"') > 1:
        return value[1 : value.rindex('"')]
    *name, kind = value.rsplit(None, 1) or [""]
    return _unquoted(name[0] if name and "." not in kind else value)


def _index(value: str, where: str) -> tuple[int, float]:
    index = re.fullmatch(r"(\d{1,3})\s+(\d{1,5}):([0-5]?\d)[:.]([0-6]?\d|7[0-5])", value)
    if not index:
        raise InputError(f"{where}: expected INDEX, a number and minutes:seconds:frames, not {value[:40]!r}")
    return int(index[1]), round(60 * int(index[2]) + int(index[3]) + int(index[4]) / _FRAMES_HZ, 6)


def parse_sheet(text: str, name: str, *, embedded: bool = False) -> list[Image]:
    """An ``embedded`` sheet need not name its file."""
    album: dict[str, str] = {}
    files: dict[int, str] = {0: ""} if embedded else {}
    tracks: list[_Track] = []
    for line, command, value in _commands(text):
        where, tags = f"{name}, line {line}", tracks[-1].tags if tracks else album
        if command == "FILE":
            files[line] = _file_name(value)
        elif command == "TRACK":
            if not (track := re.fullmatch(r"(\d{1,4})(?:\s+(\S+))?", value)) or not files:
                raise InputError(f"{where}: expected a FILE line, then TRACK with a number and a type")
            if len(tracks) == MOST_SONGS:
                raise InputError(f"{where}: over the limit of {MOST_SONGS} tracks for a cue sheet")
            tracks.append(_Track(int(track[1]), line, not (track[2] or "").upper().startswith(("MODE", "CDI"))))
        elif command == "INDEX":
            number, time_s = _index(value, where)
            if not tracks or (number == 1 and tracks[-1].start):
                raise InputError(f"{where}: an INDEX without its TRACK")
            tracks[-1].has_pregap |= number == 0
            if number == 1:
                tracks[-1].start = next(reversed(files)), time_s
        elif command == "REM":
            key, _, remark = value.replace("\t", " ").partition(" ")
            if key.lower() in _REMARKS or credit_name(key):
                tags[credit_name(key) or key.lower()] = _unquoted(remark.strip())
        elif tag := (_SONG_KEYS if tracks else _ALBUM_KEYS).get(command):
            tags[tag] = _unquoted(value)
    if "artist" in album:
        album["album_artist"] = album["artist"]
    return _images(tracks, files, tidy(album), name)


def _images(tracks: list[_Track], files: dict[int, str], album: dict[str, str], name: str) -> list[Image]:
    placed: dict[str, list[tuple[float, _Track]]] = {}
    lines: dict[str, int] = {}
    for track in tracks:
        if track.start is None:
            raise InputError(f"{name}, line {track.line}: track {track.number} has no INDEX 01")
        file_line, start_s = track.start
        earlier = placed.setdefault(files[file_line], [])
        if earlier and start_s <= earlier[-1][0]:
            raise InputError(f"{name}, line {track.line}: track {track.number} does not start after the one before")
        earlier.append((start_s, track))
        lines.setdefault(files[file_line], file_line)
    images = [Image(file, lines[file], songs) for file, starts in placed.items() if (songs := _songs(starts, album))]
    if not images:
        raise InputError(f"{name}: not a cue sheet, or one without audio tracks")
    return images


def _songs(starts: list[tuple[float, _Track]], album: dict[str, str]) -> tuple[CueSong, ...]:
    first_s, first = starts[0]
    if first.number == 1 and first.has_pregap and first_s >= _HIDDEN_S and starts[1:]:
        starts = [(0.0, _Track(0, first.line, first.is_audio)), *starts]
    ends_s = [*(start_s for start_s, _ in starts[1:]), None]
    return tuple(
        CueSong(track.number, start_s, end_s, album | tidy(track.tags) | {"track": str(track.number)})
        for (start_s, track), end_s in zip(starts, ends_s, strict=True)
        if track.is_audio
    )


def _block_songs(block: bytes, rate_hz: int, name: str) -> tuple[CueSong, ...]:
    """From FLAC's CUESHEET block (RFC 9639, section 8.7), whose last track only marks the end."""
    starts, at = list[tuple[float, _Track]](), 396
    for _ in range(int.from_bytes(block[395:396]) - 1):
        head, count = block[at : at + 36], int.from_bytes(block[at + 35 : at + 36])
        points = [block[at + 36 + 12 * index :][:12] for index in range(count)]
        at += 36 + 12 * count
        if at > len(block):
            raise InputError(f"{name}: cut short")
        offsets = {point[8]: int.from_bytes(head[:8]) + int.from_bytes(point[:8]) for point in points}
        isrc = printable(head[9:21].decode("ascii", "replace"))
        track = _Track(head[8], 0, not head[21] & 0x80, {"isrc": isrc}, has_pregap=0 in offsets)
        starts.append((round(offsets.get(1, int.from_bytes(head[:8])) / rate_hz, 6), track))
    if any(earlier[0] >= later[0] for earlier, later in pairwise(starts)):
        raise InputError(f"{name}: its tracks are out of order")
    return _songs(starts, {}) if starts else ()


def embedded_songs(cue_tags: Mapping[str, str], block: tuple[bytes, int] | None, name: str) -> tuple[CueSong, ...]:
    """From a CUESHEET tag, or else FLAC's block; with the tags that foobar2000 keeps as CUE_TRACK01_TITLE."""
    name, songs = f"{name} (its embedded cue sheet)", tuple[CueSong, ...]()
    if text := cue_tags.get("cuesheet"):
        if len(text) > LARGEST_SHEET_BYTES:
            raise InputError(f"{name}: over the limit of {LARGEST_SHEET_BYTES >> 20} MiB for a cue sheet")
        images = parse_sheet(re.sub(r"\r\n?", "\n", text).lstrip("\ufeff"), name, embedded=True)
        songs = () if images[1:] else images[0].songs  # a sheet of several files describes a split album
    elif block:
        songs = _block_songs(*block, name)

    def own(song: CueSong) -> dict[str, str]:
        prefix = f"cue_track{song.number:02}_"
        return tidy({key.removeprefix(prefix): value for key, value in cue_tags.items() if key.startswith(prefix)})

    return tuple(replace(song, tags=song.tags | own(song)) for song in songs)
