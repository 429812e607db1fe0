"""One spelling for the texts that a search takes as equal."""

import re
import unicodedata
from functools import cache

from indexer.inputs.names import composed

# Accents of Latin, Greek and Cyrillic, the vowel points of Hebrew and Arabic, and invisible characters. The marks of
# other scripts make other letters, and stay.
_IGNORED = re.compile("[\xad\u0300-\u036f\u0591-\u05c7\u0640\u064b-\u0652\u200b-\u200f\ufe00-\ufe0f\ufeff]")
_QUOTES = '"`´‘’‚‛“”„‟«»‹›′″ʹʺʻʼ「」『』'  # noqa: RUF001
_MARKS = str.maketrans(dict.fromkeys(_QUOTES, "'") | dict.fromkeys("‐‑‒–—―−", "-"))  # noqa: RUF001
_LETTERS = str.maketrans(  # those that Unicode does not take apart
    {"æ": "ae", "œ": "oe", "ø": "o", "đ": "d", "ð": "d", "þ": "th", "ł": "l", "ħ": "h", "ı": "i"}  # noqa: RUF001
)


@cache
def _plain_letter(letter: str) -> str:
    letters = unicodedata.normalize("NFKD", letter.translate(_MARKS)).casefold()
    return _IGNORED.sub("", letters).translate(_MARKS).translate(_LETTERS)


def search_form(text: str) -> str:
    """In lower case and normal width, without accents, and with one quotation mark and one dash."""
    return composed("".join(map(_plain_letter, text)))
