"""One spelling for the texts that a search takes as equal."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from descriptors.inputs.names import composed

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


@lru_cache(1 << 16)
def _plain_letter(point: int) -> str:
    letters = unicodedata.normalize("NFKD", chr(point).translate(_MARKS)).casefold()
    return unicodedata.normalize("NFC", _IGNORED.sub("", letters).translate(_MARKS).translate(_LETTERS))


def search_form(text: str) -> str:
    """In lower case and normal width, without accents, and with one quotation mark and one dash.

    Each distinct character is looked at once, so the names of many tracks are best given as one text, parted by NUL.
    """
    points = np.frombuffer(text.encode("utf-32-le", "replace"), np.uint32)
    table, others = np.zeros(points.max(initial=0) + 1, np.uint32), {}
    table[points] = 1
    may_compose = False
    for point in np.flatnonzero(table).tolist():
        plain = _plain_letter(point)
        may_compose = may_compose or bool(_COMPOSING.match(plain))
        table[point] = ord(plain) if len(plain) == 1 else point
        if len(plain) != 1:
            others[chr(point)] = plain
    text = table.take(points).tobytes().decode("utf-32-le")
    for letter, plain in others.items():
        text = text.replace(letter, plain)
    return "\0".join(map(composed, text.split("\0"))) if may_compose else text
