"""A track's words, whether a person wrote them down or a model transcribed them."""

import re
import unicodedata
from dataclasses import dataclass

from anyascii import anyascii

SOURCES = METADATA, FILE, TAGS, SCORE, TRANSCRIPT = "metadata", "file", "tags", "score", "transcript"
"""Where words come from, the most trusted first. ``file`` is an ``.lrc`` or ``.txt`` beside the audio."""


@dataclass(frozen=True)
class Line:
    """Times count from the track's start, and are None where the source gives none."""

    text: str
    start_s: float | None = None
    end_s: float | None = None


@dataclass(frozen=True)
class Words:
    """A transcript without lines records that the track was transcribed and no voice was found."""

    lines: tuple[Line, ...]
    source: str
    model: str | None = None  # that made a transcript
    language: str | None = None

    @property
    def text(self) -> str:
        return "\n".join(line.text for line in self.lines)

    @property
    def is_transcribed(self) -> bool:
        return self.source == TRANSCRIPT


class _Latin(dict[int, str]):
    """A table for ``str.translate`` that fills itself."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        kind = unicodedata.category(character)
        if character in _APOSTROPHES or kind == "Cf":
            return self.setdefault(code, "")
        if kind[0] not in "LMN":
            return self.setdefault(code, " ")
        latin = re.sub("[^a-z0-9]", "", anyascii(character).lower())
        return self.setdefault(code, f" {latin} " if is_syllable(character) else latin)


_APOSTROPHES = "'`\u00b4\u2018\u2019\u02bc"
_LATIN = _Latin()


def is_syllable(character: str) -> bool:
    """Whether it is a character of Chinese, Japanese or Korean, in which spaces are absent or uncertain."""
    return character.isalpha() and unicodedata.east_asian_width(character) == "W"


def plain_words(text: str) -> list[str]:
    """In lower-case Latin letters and digits. Each character of Chinese, Japanese or Korean counts as a word.

    Transliteration makes traditional and simplified Chinese equal, as it does homophones, and a song that one model
    writes in Bengali letters and another in Devanagari.
    """
    return unicodedata.normalize("NFC", text).translate(_LATIN).split()


def more_trusted(first: Words | None, second: Words | None) -> Words | None:
    """The first, if their sources are of one kind."""
    return min(filter(None, (first, second)), key=lambda words: SOURCES.index(words.source), default=None)
