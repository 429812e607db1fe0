"""The spellings of one name: of a file as other programs and systems write it, and of a text that is searched for."""

import os
import re
import unicodedata
from functools import cache, lru_cache
from pathlib import Path
from urllib.parse import unquote

# Accents of Latin, Greek and Cyrillic, the vowel points of Hebrew and Arabic, and invisible characters. The marks of
# other scripts make other letters, and stay.
_IGNORED = re.compile("[\xad\u0300-\u036f\u0591-\u05c7\u0640\u064b-\u0652\u200b-\u200f\ufe00-\ufe0f\ufeff]")
_QUOTES = '"`´‘’‚‛“”„‟«»‹›′″ʹʺʻʼ「」『』'  # noqa: RUF001
_MARKS = str.maketrans(dict.fromkeys(_QUOTES, "'") | dict.fromkeys("‐‑‒–—―−", "-"))  # noqa: RUF001
_LETTERS = str.maketrans(  # those that Unicode does not take apart
    {"æ": "ae", "œ": "oe", "ø": "o", "đ": "d", "ð": "d", "þ": "th", "ł": "l", "ħ": "h", "ı": "i"}  # noqa: RUF001
)


def composed(text: str) -> str:
    """Unicode's NFC. macOS stores names in NFD, where an accent is a character of its own."""
    return unicodedata.normalize("NFC", text)


def folded(text: str) -> str:
    return composed(text).casefold()


@cache
def _plain_letter(letter: str) -> str:
    letters = unicodedata.normalize("NFKD", letter.translate(_MARKS)).casefold()
    return _IGNORED.sub("", letters).translate(_MARKS).translate(_LETTERS)


def search_form(text: str) -> str:
    """In lower case and normal width, without accents, and with one quotation mark and one dash."""
    return composed("".join(map(_plain_letter, text)))


def unescaped(text: str) -> str:
    """Without percent-encoding. Bytes that are not UTF-8 are kept as a file name keeps them."""
    return unquote(text, errors="surrogateescape")


def url_path(url: str) -> str:
    """The path in a ``file:`` URL, still percent-encoded."""
    path = re.sub(r"(?i)^file:(//localhost(?=/)|//)?", "", url)
    if re.match(r"/[A-Za-z](:|%3[Aa])[/\\]", path):
        return path[1:]
    is_share = os.name == "nt" and url[5:7] == "//" and re.match(r"[^/\\:.][^/\\:]*/", path)
    return f"//{path}" if is_share else path


@lru_cache(maxsize=16)
def _names(folder: Path, _modified_ns: int) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for path in sorted(folder.iterdir()):
        names.setdefault(folded(path.name), []).append(path.name)
    return names


def names_in(folder: Path) -> dict[str, list[str]]:
    """A folder's names by their :func:`folded` form; none if it cannot be read."""
    try:
        return _names(folder, folder.stat().st_mtime_ns)
    except (OSError, ValueError):
        return {}


def on_disk(path: str, *, any_case: bool = False) -> str | None:
    """An absolute path as the disk spells it, each part in whichever Unicode form; None if there is no such file."""
    if os.path.lexists(path):
        return path
    found, *parts = map(Path, Path(path).parts)
    for part in parts:
        if not os.path.lexists(found / part):
            alike = names_in(found).get(folded(part.name), [])
            alike = [name for name in alike if composed(name) == composed(part.name)] or (alike if any_case else [])
            if len(alike) != 1:
                return None
            part = Path(alike[0])
        found /= part
    return str(found)
