"""Marks that players read beside an audio file: cue sheets, chapters in FFmpeg's metadata format, and Rekordbox XML.

Their times are the file's, so the songs of an album's image are marked together.
"""

import logging
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path, PurePath
from typing import IO
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from descriptors.frames import Array
from indexer.inputs.cuesheets import SECTIONS_COMMENT
from indexer.inputs.urls import is_url
from indexer.reports.output import Output
from segmenters.structure import Structure

log = logging.getLogger("coverdex")

_CUE_TYPES = {".mp3": "MP3", ".aif": "AIFF", ".aiff": "AIFF"}
_FRAMES_HZ, _SHORTEST_GAP_S = 75, 5
_MOST_CUE_TRACKS = 99  # the format's limit; players refuse a sheet with more
_GRID_TOLERANCE_S = 0.04  # above the jitter of tracked beats, so that a steady song has one tempo
_PREDICTING_BEATS = 16
_REKORDBOX_TAGS = {"Artist": "artist", "Album": "album", "Composer": "composer", "Genre": "genre"}


@dataclass(frozen=True)
class Mark:
    start_s: float
    end_s: float
    title: str
    artist: str | None = None


@dataclass(frozen=True)
class Song:
    """A track in its audio file. ``start_s`` is None unless that is an album's image."""

    structure: Structure
    tags: dict[str, str]
    start_s: float | None = None


def _section_marks(songs: Sequence[Song]) -> Iterator[Mark]:
    for song in songs:
        at_s, title = song.start_s or 0, song.start_s is not None and song.tags.get("title")
        for section in song.structure.sections:
            name = f"{title}: {section.name}" if title else section.name
            yield Mark(at_s + section.start_s, at_s + section.end_s, name, song.tags.get("artist"))


def _file_tags(songs: Sequence[Song]) -> dict[str, str]:
    """An image has the album's title and artist."""
    tags = songs[0].tags
    if songs[0].start_s is None:
        return tags
    return tags | {"title": tags.get("album", ""), "artist": tags.get("album_artist", "")}


def one_line(text: str) -> str:
    """Also without the characters that XML or UTF-8 cannot hold."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


def _safely_ended(text: str) -> str:
    """FFmpeg and cuetools take a final backslash to escape what ends the text, so a space follows it."""
    return f"{text} " if text.endswith("\\") else text


def _quoted(text: str) -> str:
    """A cue sheet has no way to escape a quotation mark."""
    return '"' + _safely_ended(one_line(text)).replace('"', "'") + '"'


def _stamp(time_s: float) -> str:
    seconds, frames = divmod(round(time_s * _FRAMES_HZ), _FRAMES_HZ)
    return f"{seconds // 60:02}:{seconds % 60:02}:{frames:02}"


def _cue_tracks(marks: Sequence[Mark]) -> Iterator[str]:
    """A gap is the pregap of the track after it."""
    end_s = 0.0
    for number, mark in enumerate(marks, 1):
        yield from (f"  TRACK {number:02} AUDIO", f"    TITLE {_quoted(mark.title)}")
        if mark.artist:
            yield f"    PERFORMER {_quoted(mark.artist)}"
        if mark.start_s - end_s >= _SHORTEST_GAP_S:
            yield f"    INDEX 00 {_stamp(end_s)}"
        yield f"    INDEX 01 {_stamp(mark.start_s)}"
        end_s = mark.end_s


def write_cues(marks: Sequence[Mark], audio: str | None, path: Path, output: Output, head: Sequence[str] = ()) -> None:
    """Marks beyond the 99th go into ``NAME-2.cue`` and so on. Each sheet starts with the lines of ``head``."""
    if audio and not is_url(audio):
        real = Path(audio).parent.resolve() / Path(audio).name  # ".." leaves a linked folder by its real place
        audio = os.path.relpath(real, path.parent.resolve()) if real.anchor == path.resolve().anchor else audio
    audio = audio or "audio.wav"
    if _quoted(audio) != f'"{audio}"':
        log.warning("%s: a cue sheet cannot spell the name %s, so players will not find that file", path, audio)
    head = [*head, f"FILE {_quoted(audio)} {_CUE_TYPES.get(PurePath(audio).suffix.lower(), 'WAVE')}"]
    for number, first in enumerate(range(0, max(len(marks), 1), _MOST_CUE_TRACKS), 1):
        text = "\r\n".join([*head, *_cue_tracks(marks[first : first + _MOST_CUE_TRACKS]), ""])
        with output.write(sheet := path.with_stem(f"{path.stem}-{number}") if first else path) as file:
            file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))  # or players read a local code page
        if first:
            log.warning(
                "%s: a cue sheet holds %d tracks, so the list goes on in %s", path, _MOST_CUE_TRACKS, sheet.name
            )


def write_section_cues(songs: Sequence[Song], path: Path, output: Output) -> None:
    tags, head = _file_tags(songs), [f"REM COMMENT {_quoted(SECTIONS_COMMENT)}"]
    for command, key in (("PERFORMER", "artist"), ("TITLE", "title")):
        head += [f"{command} {_quoted(tags[key])}"] if tags.get(key) else []
    write_cues(list(_section_marks(songs)), songs[0].structure.path, path, output, head)


def write_chapters(songs: Sequence[Song], path: Path, output: Output) -> None:
    def pair(key: str, text: str) -> str:
        return f"{key}=" + re.sub(r"[=;#\\]", r"\\\g<0>", _safely_ended(one_line(text)))

    tags = _file_tags(songs)
    lines = [";FFMETADATA1", *(pair(key, tags[key]) for key in ("title", "artist", "album") if tags.get(key))]
    for mark in _section_marks(songs):
        lines += ["[CHAPTER]", "TIMEBASE=1/1000", f"START={mark.start_s * 1000:.0f}", f"END={mark.end_s * 1000:.0f}"]
        lines.append(pair("title", mark.title))
    with output.write(path) as file:
        file.write("\n".join([*lines, ""]).encode())


def _without_jitter(beats_s: Array) -> Array:
    """The median of each beat's time and of where the beats on either side would put it.

    That mends a stray beat. At a pause or a change of tempo one side agrees with the beat, which therefore stays.
    """
    count, before_s, after_s = _PREDICTING_BEATS, beats_s.copy(), beats_s.copy()
    if len(beats_s) > count:
        slopes, firsts_s = np.polyfit(np.arange(count), sliding_window_view(beats_s, count).T, 1)
        before_s[count:], after_s[:-count] = (firsts_s + count * slopes)[:-1], (firsts_s - slopes)[1:]
    return np.median([before_s, beats_s, after_s], axis=0)


def _steady_runs(beats_s: Array, first: int, last: int) -> Iterator[tuple[int, int]]:
    """The first and last beats of stretches at one tempo, by Douglas and Peucker's splitting at the worst fit."""
    pending = [(first, last)]
    while pending:
        first, last = pending.pop()
        errors_s = np.abs(beats_s[first : last + 1] - np.linspace(beats_s[first], beats_s[last], last - first + 1))
        if errors_s.max() <= _GRID_TOLERANCE_S:
            yield first, last
        else:
            pending += [(worst := first + int(errors_s.argmax()), last), (first, worst)]


def _beat_grid(song: Song) -> Iterator[dict[str, str]]:
    """A TEMPO element's attributes wherever the tempo changes, or a bar has another length."""
    structure = song.structure
    if len(counted := structure.places_in_bar) < 2 or not (structure.beats_per_bar and structure.tempo_bpm):
        return
    metre = structure.beats_per_bar
    beats_s = _without_jitter(np.array([at_s for at_s, _ in counted])) + (song.start_s or 0)
    places = np.array([(place - 1) % metre for _, place in counted])
    recounts = 1 + np.flatnonzero(np.diff(places) % metre != 1 % metre)
    for stretch in pairwise(sorted({0, *recounts.tolist(), len(places) - 1})):
        for first, last in _steady_runs(beats_s, *stretch):
            bpm = 60 * (last - first) / (beats_s[last] - beats_s[first])
            is_pause = last - first == 1 and bpm < structure.tempo_bpm / 2  # the grid runs on through it
            if not is_pause:
                start, place = f"{beats_s[first]:.3f}", str(places[first] + 1)
                yield {"Inizio": start, "Bpm": f"{bpm:.2f}", "Metro": f"{metre}/4", "Battito": place}


def _rekordbox_track(number: int, songs: Sequence[Song]) -> Element:
    tags, last, path = _file_tags(songs), songs[-1], Path(songs[0].structure.path or "")
    key, bpm = (None, None) if songs[1:] else (last.structure.key, last.structure.tempo_bpm)
    attributes = {
        "TrackID": str(number),
        "Name": tags.get("title") or path.stem,
        **{attribute: tags.get(tag) for attribute, tag in _REKORDBOX_TAGS.items()},
        "TotalTime": f"{(last.start_s or 0) + last.structure.duration_s:.0f}",
        "AverageBpm": f"{bpm:.2f}" if bpm else None,
        "Tonality": key and key.replace(" major", "").replace(" minor", "m"),
        "Location": path.absolute().as_uri().replace("file:///", "file://localhost/"),
    }
    track = Element("TRACK", {name: one_line(text) for name, text in attributes.items() if text})
    track.extend([Element("TEMPO", tempo) for song in songs for tempo in _beat_grid(song)])
    for mark in _section_marks(songs):  # memory cues, since a deck has only eight hot cues
        SubElement(track, "POSITION_MARK", Name=one_line(mark.title), Type="0", Start=f"{mark.start_s:.3f}", Num="-1")
    return track


def write_rekordbox(files: Iterable[Sequence[Song]], count: int, xml: IO[bytes]) -> None:
    """The songs of ``count`` audio files, as a collection and as one playlist. Only one file's are held at a time."""
    xml.write(b'<?xml version="1.0" encoding="UTF-8"?>\n<DJ_PLAYLISTS Version="1.0.0">\n')
    xml.write(b'<PRODUCT Name="Coverdex" Version="1" Company=""/>\n<COLLECTION Entries="%d">\n' % count)
    for number, songs in enumerate(files, 1):
        xml.write(tostring(_rekordbox_track(number, songs), "unicode").encode() + b"\n")
    xml.write(b'</COLLECTION>\n<PLAYLISTS><NODE Type="0" Name="ROOT" Count="1">\n')
    xml.write(b'<NODE Name="Coverdex" Type="1" KeyType="0" Entries="%d">\n' % count)
    xml.writelines(b'<TRACK Key="%d"/>\n' % number for number in range(1, count + 1))
    xml.write(b"</NODE></NODE></PLAYLISTS>\n</DJ_PLAYLISTS>\n")
