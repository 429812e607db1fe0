"""A track's words, whether a person wrote them down or a model transcribed them."""

import re
import unicodedata
from dataclasses import dataclass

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


# Thai, Lao, Tibetan, Myanmar, Khmer, kana and Han are written without spaces, and Korean with uncertain ones.
SPACELESS = "\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uac00-\ud7a3\U00020000-\U0003ffff"
_WORD = re.compile(f"[{SPACELESS}]|[^ {SPACELESS}]+")
_UNMARKED = dict(zip("øłđðþæœı", ("o", "l", "d", "d", "th", "ae", "oe", "i"), strict=True))


class _Plain(dict[int, str]):
    """A table for ``str.translate`` that fills itself."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        kind = unicodedata.category(character)
        # Accents, Hebrew points and Arabic vowels are often left out. The marks of Indic scripts are letters.
        if character in "'`\u2018\u2019\u02bc\u0640" or kind == "Cf" or (kind == "Mn" and not 0x900 <= code < 0xFE00):
            plain = ""
        elif 0x30A1 <= code <= 0x30F6:
            plain = chr(code - 0x60)  # katakana as hiragana
        else:
            plain = _UNMARKED.get(character, character) if kind[0] in "LMN" else " "
        return self.setdefault(code, plain)


_PLAIN = _Plain()


def plain_words(text: str) -> list[str]:
    """In lower case, without accents or punctuation. In a script without spaces, each character is a word."""
    plain = unicodedata.normalize("NFKD", text.replace("\u00b4", "'")).casefold().translate(_PLAIN)
    return _WORD.findall(unicodedata.normalize("NFC", plain))
