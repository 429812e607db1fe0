"""Text in a legacy code page that nothing names: old tags, lyrics and MIDI events."""

import re
from collections.abc import Sequence
from contextlib import suppress

from descriptors.inputs.errors import UsageError

WESTERN = "cp1252"
_CANDIDATES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "koi8-r"),
    *("cp932", "euc_jis_2004", "gb18030", "big5hkscs", "cp949"),
)
# Tuned on names of up to 30 bytes from the translations of Debian's programs, in 19 languages.
_LEAST_CONFIDENCE, _LEAST_LEAD = 0.08, 1.5
_GUESSED_BYTES = 20_000
_PUNCTUATION = "\xa0«»“”‘’…–—•·°©®™¡¿"  # noqa: RUF001
_FOREIGN = f"[^\\x00-\\x7f{_PUNCTUATION}]"
_SYMBOL = "[¢-¬¯±-³µ¶¸¹¼-¾×÷ƒ†‡ˆ‰˜‚„]"  # noqa: RUF001
# Western text has accents here and there. Runs of them, or symbols against letters, mean another code page.
_NOT_WESTERN = re.compile(
    rf"{_FOREIGN}{{4}}|(?<![A-Za-z]){_FOREIGN}{{3}}(?![A-Za-z])|^[^\x00-\x7f]{{2,}}$|[À-ÿ][^\x00-\x7f]{{5}}"
    rf"|[A-Za-zÀ-ÿ](?![«ª²³]){_SYMBOL}[A-Za-zÀ-ÿ]|[a-z][³¹¿]\b|[£¥¯][A-Za-zÀ-ÿ]|ƒ.ƒ|[\x80-\x9f\ufffd]",
    re.MULTILINE,
)


def check_encoding(encoding: str | None) -> None:
    try:
        b"a".decode(encoding or WESTERN, "replace")
    except (LookupError, UnicodeError) as error:
        raise UsageError(f"unknown encoding {encoding!r}; try a name such as cp1250 or shift_jis") from error


def looks_western(data: bytes) -> bool:
    return not _NOT_WESTERN.search(data.decode(WESTERN, "replace"))


def guess(data: bytes) -> str | None:
    """The code page that chardet finds clearly likelier than any that gives another text; else None."""
    import chardet

    if len(data) > _GUESSED_BYTES:
        data = data[:_GUESSED_BYTES].rpartition(b"\n")[0]
    readings: dict[str, tuple[str, float]] = {}
    for found in chardet.detect_all(data, ignore_threshold=True, include_encodings=_CANDIDATES):
        with suppress(UnicodeError, LookupError):
            if codec := found["encoding"]:
                readings.setdefault(data.decode(codec), (codec, found["confidence"]))
    (codec, confidence), (_, runner_up), *_ = *readings.values(), (None, 0.0), (None, 0.0)
    return codec if confidence >= max(_LEAST_CONFIDENCE, _LEAST_LEAD * runner_up) else None


def code_page(texts: Sequence[bytes], encoding: str | None, *, is_long: bool = False) -> str | None:
    """The one encoding of a file's texts: UTF-8, else ``encoding``, else a safe guess; None if there is none.

    Short texts that pass for Western are taken as that. Of one that ``is_long``, chardet can tell Polish from French.
    """
    data = b"\n".join(texts)
    with suppress(UnicodeError):
        data.decode()
        return "utf-8"
    if encoding:
        return encoding
    if not looks_western(data):
        return guess(data)
    return (is_long and guess(data)) or WESTERN
