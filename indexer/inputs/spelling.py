"""One spelling for the texts that a search takes as equal."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from indexer.inputs.names import composed

# Accents of Latin, Greek and Cyrillic, the vowel points of Hebrew and Arabic, and invisible characters. The marks of
# other scripts make other letters, and stay.
_IGNORED = re.compile("[\xad\u0300-\u036f\u0591-\u05c7\u0640\u064b-\u0652\u200b-\u200f\ufe00-\ufe0f\ufeff]")
_COMPOSING = re.compile("[\u0653-\u0655\u0900-\u0dff\u1000-\u11ff\u3099\u309a]")  # may join the letter before
_QUOTES = '"`´‘’‚‛“”„‟«»‹›′″ʹʺʻʼ「」『』'  # noqa: RUF001
_MARKS = str.maketrans(dict.fromkeys(_QUOTES, "'") | dict.fromkeys("‐‑‒–—―−", "-"))  # noqa: RUF001
_LETTERS = str.maketrans(  # those that Unicode does not take apart
    {"æ": "ae", "œ": "oe", "ø": "o", "đ": "d", "ð": "d", "þ": "th", "ł": "l", "ħ": "h", "ı": "i"}  # noqa: RUF001
)
ASCII_QUOTES = '"`'
# By code point, filled as characters are met: the one character that it becomes, and what else is known of it.
_PLAIN, _KINDS = np.zeros(0x110000, np.uint32), np.zeros(0x110000, np.uint8)
_UNKNOWN, _SIMPLE, _COMPOSES, _DROPPED, _EXPANDS = range(5)


def _plain_letter(point: int) -> str:
    letters = unicodedata.normalize("NFKD", chr(point).translate(_MARKS)).casefold()
    return unicodedata.normalize("NFC", _IGNORED.sub("", letters).translate(_MARKS).translate(_LETTERS))


def _learn(points: Iterable[int]) -> None:
    for point in points:
        plain = _plain_letter(point)
        _PLAIN[point] = ord(plain) if len(plain) == 1 else point
        _KINDS[point] = (
            _EXPANDS if plain[1:] else _COMPOSES if _COMPOSING.match(plain) else _SIMPLE if plain else _DROPPED
        )


def search_form(text: str) -> str:
    """In lower case and normal width, without accents, and with one quotation mark and one dash.

    It works on arrays, so the names of many tracks are best given as one text, parted by NUL.
    """
    points = np.frombuffer(text.encode("utf-32-le", "replace"), np.uint32)
    if not (kinds := _KINDS.take(points)).all():
        _learn(set(points[kinds == _UNKNOWN].tolist()))
        kinds = _KINDS.take(points)
    plain, special = _PLAIN.take(points), np.flatnonzero(kinds > _COMPOSES)
    text = plain.tobytes().decode("utf-32-le")
    if len(special):
        ends = special.tolist()
        changed = {point: _plain_letter(point) for point in set(points[special].tolist())}
        pieces = (text[start + 1 : end] + changed[ord(text[end])] for start, end in pairwise([-1, *ends]))
        text = "".join(pieces) + text[ends[-1] + 1 :]
    return "\0".join(map(composed, text.split("\0"))) if (kinds == _COMPOSES).any() else text
