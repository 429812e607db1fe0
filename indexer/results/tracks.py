"""A track as users see it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from descriptors.words import Line, Words
from indexer.results.base import Result, track_name
from segmenters.display import clock
from segmenters.sections import words_by_section
from segmenters.structure import Section

_CREDITS = {
    "composer": "composer tcom tcm",
    "isrc": "isrc tsrc trc wmisrc",
    "iswc": "iswc wmiswc",
}


def credit_name(key: str) -> str | None:
    """``composer``, ``isrc``, ``iswc`` or a name such as ``musicbrainz_workid``, if a tag's key means one."""
    plain = re.sub(r"[^a-z0-9]", "", key.lower())
    if plain.startswith("musicbrainz") and plain.endswith("id"):
        return f"musicbrainz_{plain.removeprefix('musicbrainz')}"
    return next((name for name, spellings in _CREDITS.items() if plain in spellings.split()), None)


@dataclass(frozen=True, kw_only=True)
class Track(Result):
    """An indexed recording. ``paths`` lists every file with this audio; ``path`` is the first.

    ``links`` gives the real file of each of those paths that is a symbolic or hard link, and so no further copy.
    """

    track_id: str
    path: str
    duration_s: float
    title: str | None
    artist: str | None
    album: str | None
    work: str | None
    paths: tuple[str, ...]
    tags: dict[str, str]
    metadata: dict[str, str]
    span_s: tuple[float, float] | None = None  # where it lies in its file, if that is an album's image
    stream: int | None = None  # which audio stream, if its file has several
    format: str | None = None  # its codec, or if that is unknown its file's suffix
    bit_rate_kbps: int | None = None
    links: dict[str, str] = field(default_factory=dict)
    tempo_bpm: float | None = None  # this and the next are as in its structure
    key: str | None = None
    work_id: str | None = field(default=None, compare=False)  # None until ``groups`` has sorted the track

    def file_relation(self, path: str) -> str | None:
        """``"link"`` or ``"copy"`` for a ``path`` of its own; None for the real file that comes first."""
        return "link" if path in self.links else None if path == self.path else "copy"

    @property
    def identifiers(self) -> dict[str, str]:
        """The ISRC, ISWC, composer and MusicBrainz ids in its tags."""
        return {key: value for key, value in self.tags.items() if credit_name(key) == key}

    def __repr__(self) -> str:
        return f"<Track {self.track_id[:8]} {track_name(self, 44)!r}, {clock(self.duration_s)}>"


@dataclass(frozen=True, kw_only=True)
class TrackFile(Result):
    """A track's file as it was indexed. While its size and its ``stamp`` are the same, it is taken as unchanged."""

    path: str
    size_bytes: int
    stamp: str  # its time of modification, or a server's version of it
    audio_id: str | None  # a hash of its audio alone, which survives retagging


@dataclass(frozen=True, kw_only=True)
class Clip(Result):
    """A ``file`` that was cut from the track at ``path``. The times are the track's."""

    file: str
    track_id: str
    path: str
    section: str  # as in the file's name: "preview", "chorus", "thumbnail-1"
    start_s: float
    end_s: float


@dataclass(frozen=True, kw_only=True)
class SectionWords(Result):
    start_s: float
    end_s: float
    label: str
    function: str | None
    text: str


@dataclass(frozen=True, kw_only=True)
class TrackWords(Result):
    """A track's words. ``sections`` is empty if their source gives no times."""

    text: str
    source: str  # "metadata", "file", "tags", "score" or "transcript"
    is_transcribed: bool
    model: str | None  # that made a transcript
    language: str | None
    lines: tuple[Line, ...]
    sections: tuple[SectionWords, ...]

    @classmethod
    def of(cls, words: Words, sections: Sequence[Section]) -> "TrackWords":
        texts = words_by_section(words, [section.start_s for section in sections])
        sung = tuple(
            SectionWords(
                start_s=section.start_s, end_s=section.end_s, label=section.label, function=section.function, text=text
            )
            for section, text in zip(sections, texts, strict=True)
        )
        return cls(
            text=words.text,
            source=words.source,
            is_transcribed=words.is_transcribed,
            model=words.model,
            language=words.language,
            lines=words.lines,
            sections=sung if any(texts) else (),
        )

    def __repr__(self) -> str:
        return f"<TrackWords: {len(self.lines)} lines from the {self.source}>"
