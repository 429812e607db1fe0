"""MIDI files to notes and words. symusic reads the notes; it knows no unusual header, code page or karaoke text."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import IO, Any

import numpy as np

from descriptors.errors import InputError
from descriptors.scores import Part, Song, with_melody_or_top_line
from descriptors.words import SCORE, Words
from indexer.inputs.containers import read_at
from indexer.inputs.lyrics import join_syllables
from indexer.inputs.text import detect_codec, read_bounded

SUFFIXES = (".mid", ".midi", ".kar", ".rmi")
LARGEST_BYTES = 16 << 20
_TEXT, _LYRIC, _TEMPO = 0x01, 0x05, 0x51
_DEFAULT_BEAT_S = 0.5
_FEWEST_SYLLABLES = 3  # fewer are a remark, such as the arranger's name
_NOT_A_SYLLABLE = re.compile(rb"@[A-Z]|%|\{[@#]|\$Lyrc")  # headers and chords of the karaoke dialects

Event = tuple[int, int, bytes]
"""A meta event's tick, type and content."""


def score_bytes(file: IO[bytes], name: str) -> bytes | None:
    """All of a MIDI file; None for any other."""
    is_score = re.match(rb"(?s)MThd|RIFF.{4}RMID", read_at(file, 0, 12))
    return read_bounded(file, name, LARGEST_BYTES) if is_score else None


def read_score(data: bytes, name: str) -> Song:
    parts = read_parts(data, name)
    if all(part.is_drum for part in parts):
        raise InputError(f"{name}: a MIDI file without any pitched notes")
    return with_melody_or_top_line(parts)


def read_parts(data: bytes, name: str) -> list[Part]:
    import symusic

    data = data[max(data.find(b"MThd"), 0) :]
    try:
        score: Any = symusic.Score.from_midi(_with_plain_header(data), ttype="tick", sanitize_data=True)
        if fixed_s := _tick_s(data):
            score.tempos = [symusic.Tempo(0, mspq=round(fixed_s * score.ticks_per_quarter * 1e6))]
        score = score.to("second")
        return [_part(track) for track in score.tracks if len(track.notes)]
    except (RuntimeError, ValueError, IndexError, MemoryError) as error:
        raise InputError(f"{name}: a damaged MIDI file") from error


def _part(track: Any) -> Part:
    columns = track.notes.numpy()
    start_s = columns["time"].astype(float)
    end_s = start_s + np.clip(columns["duration"], 0.03, 12)
    pedals, controls = track.pedals.numpy(), track.controls.numpy()
    if len(pedals["time"]):
        last = np.searchsorted(pedals["time"], end_s) - 1
        lifted_s = (pedals["time"] + pedals["duration"])[last]
        end_s = np.where((last >= 0) & (end_s < lifted_s), np.minimum(lifted_s, end_s + 2), end_s)
    volumes = controls["value"][controls["number"] == 7]
    notes = np.stack([start_s, end_s, columns["pitch"], columns["velocity"]], axis=1)
    volume = max(int(np.median(volumes)), 40) if len(volumes) else 100
    return Part(track.name, track.program, track.is_drum, volume, notes[np.argsort(start_s, kind="stable")])


def _tick_s(data: bytes) -> float | None:
    """How long a tick is under SMPTE timing, where tempo has no effect; None if ticks divide a beat."""
    if len(data) < 14 or data[12] < 0x80 or not data[13]:
        return None
    frames_hz = 256 - data[12]
    return 1 / ((29.97 if frames_hz == 29 else frames_hz) * data[13])


def _tracks(data: bytes) -> Iterator[bytes]:
    """The content of each track chunk of a file that starts with its header; the last may be cut short."""
    at = 0
    while at + 8 <= len(data):
        end = at + 8 + int.from_bytes(data[at + 4 : at + 8])
        if data[at : at + 4] == b"MTrk":
            yield data[at + 8 : end]
        at = end


def _with_plain_header(data: bytes) -> bytes:
    """With a header of the usual six bytes. Under SMPTE timing, a beat becomes 1,000 ticks: see :func:`_tick_s`."""
    division = (1000).to_bytes(2) if _tick_s(data) else data[12:14]
    return b"MThd\0\0\0\6" + data[8:12] + division + data[8 + max(int.from_bytes(data[4:8]), 6) :]


def _quantity(track: bytes, at: int) -> tuple[int, int]:
    """A number of up to four bytes of seven bits, and where it ends."""
    value = 0
    for end in range(at + 1, at + 5):
        value = value << 7 | track[end - 1] & 0x7F
        if track[end - 1] < 0x80:
            break
    return value, end


def _meta_events(track: bytes) -> Iterator[Event]:
    at = tick = running = 0
    with suppress(IndexError):  # the track's end
        while True:
            delta, at = _quantity(track, at)
            tick, status = tick + delta, track[at]
            if status in (0xF0, 0xF7, 0xFF):
                size, start = _quantity(track, at + 1 + (status == 0xFF))
                if status == 0xFF:
                    yield tick, track[at + 1], track[start : start + size]
                at = start + size
            else:
                running, at = (status, at + 1) if status & 0x80 else (running, at)
                at += 1 if 0xC0 <= running < 0xE0 else 2


def _seconds(data: bytes, events: list[list[Event]], ticks: list[int]) -> list[float]:
    if fixed_s := _tick_s(data):
        return [tick * fixed_s for tick in ticks]
    tempos = {tick: int.from_bytes(value[:3]) / 1e6 for tick, kind, value in chain(*events) if kind == _TEMPO}
    changes, beats_s = np.array(sorted(({0: _DEFAULT_BEAT_S} | tempos).items())).T
    ticks_s = beats_s / max(int.from_bytes(data[12:14]), 1)
    changes_s = np.concatenate([[0], np.cumsum(np.diff(changes) * ticks_s[:-1])])
    last = np.searchsorted(changes, ticks, "right") - 1
    return list((changes_s[last] + (np.array(ticks) - changes[last]) * ticks_s[last]).tolist())


def _syllables(events: list[list[Event]], wanted: int) -> list[tuple[int, bytes]]:
    """The events of type ``wanted`` in the track that has most, since the voices of a choir repeat the same words."""
    found = (
        [(tick, text) for tick, kind, text in track if kind == wanted and not _NOT_A_SYLLABLE.match(text)]
        for track in events
    )
    return max(found, key=len, default=[])


def score_words(data: bytes, encoding: str | None = None) -> Words | None:
    """From lyric events, or from a karaoke file's text events."""
    data = data[max(data.find(b"MThd"), 0) :]
    if b"\xff\x05" not in data and b"\xff\x01" not in data:
        return None
    events = [list(_meta_events(track)) for track in _tracks(data)]
    syllables, texts = _syllables(events, _LYRIC), _syllables(events, _TEXT)
    is_karaoke = b"@KMIDI" in data or sum(text.startswith((b"/", b"\\")) for _, text in texts) > 1
    if is_karaoke and len(texts) > len(syllables) / 2:
        syllables = texts
    if len({tick for tick, _ in syllables}) < _FEWEST_SYLLABLES:
        return None
    sample = b"".join(text for _, text in syllables).replace(b"\0", b"")
    codec = "utf-8" if sample.isascii() else detect_codec(sample + b"\n", encoding)
    pieces = [text.decode(codec, "replace").replace("\0", "").replace("^", " ") for _, text in syllables]
    pieces = [re.sub(r"\\[rn]$|^[/\\<]|[/\\]$", "\n", piece) for piece in pieces]
    times_s = _seconds(data, events, [tick for tick, _ in syllables])
    return join_syllables(list(zip(times_s, pieces, strict=True)), SCORE)
