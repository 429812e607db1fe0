"""A file's tags in full. FFmpeg gives only a tag's first value, knows no code pages, and passes over some kinds."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import IO, BinaryIO, cast

from descriptors.inputs import code_pages, tags
from descriptors.inputs.containers import after_id3, read_at, trailing_tags
from descriptors.inputs.lyrics import LARGEST_BYTES, join_syllables, parse_lyrics
from descriptors.words import TAGS, Words

_LARGEST_TAG_BYTES = 16 << 20
_SEVERAL = {"artist": "artist", "album_artist": "albumartist", "composer": "composer"}  # with tinytag's names
# ID3v2.3 and 2.4, section 4.9: size, flags, encoding, language, times in milliseconds, lyrics or a transcription.
_SYLT = re.compile(rb"(?s)SYLT(.{4}).\0([\0-\3]).{3}\x02[\0-\2]")
_ID3_CODECS = ("latin-1", "utf-16", "utf-16-be", "utf-8")


@dataclass(frozen=True)
class Tags:
    pairs: dict[str, str]  # at full length
    words: Words | None
    is_garbled: bool  # some are in a code page that could not be told


def read_tags(file: IO[bytes], audio_end: int, size: int, found: Mapping[str, str], encoding: str | None) -> Tags:
    """``found`` is what FFmpeg read, with keys in lower case and bytes that are not UTF-8 as surrogates."""
    id3, pairs = _id3_bytes(file, size), dict(found)
    if recording := re.search(rb"http://musicbrainz\.org\0([0-9a-f-]{36})", id3):  # in a UFID frame
        pairs.setdefault("musicbrainz_trackid", recording[1].decode())
    values = {key: [value] for key, value in pairs.items()}
    if pairs.keys() & _SEVERAL.keys() or id3.startswith(b"ID3\2"):
        values |= _further_values(file, pairs)
    for key, more in _trailing_values(file, audio_end, size):
        if values.get(key, more)[0] in ("", more[0]):
            values[key] = more
    syllables = _synchronised(id3)
    texts = [*(text for some in values.values() for text in some), *(text for _, text in syllables)]
    readable, is_garbled = _recoded(texts, id3, encoding)
    pairs = {
        key: ("\n" if tags.LYRICS_KEY.fullmatch(key) else "; ").join(readable.get(text, text) for text in some)
        for key, some in values.items()
    }
    timed = join_syllables([(time_s, readable.get(text, text)) for time_s, text in syllables], TAGS)
    return Tags(pairs, _best_words(timed, pairs), is_garbled)


def _id3_bytes(file: IO[bytes], size: int) -> bytes:
    if read_at(file, 0, 4) in (b"RIFF", b"FORM", b"DSD "):  # taggers add these files' ID3 chunk at the end
        tail = read_at(file, max(size - (2 << 20), 0), 2 << 20)
        chunk = re.search(rb"ID3[\2-\4]\0[\0\x40\x80][\0-\x7f]{4}", tail)
        return tail[chunk.start() :] if chunk else b""
    return read_at(file, 0, min(after_id3(file), _LARGEST_TAG_BYTES))


def _further_values(file: IO[bytes], pairs: Mapping[str, str]) -> dict[str, list[str]]:
    """Every artist and composer, if tinytag agrees with FFmpeg on one of them; and the lyrics of ID3v2.2."""
    from tinytag import TinyTag, TinyTagException

    try:
        file.seek(0)
        read = TinyTag.get(file_obj=cast(BinaryIO, file), duration=False).as_dict()
    except TinyTagException:
        return {}
    lists = {name: value for name, value in read.items() if isinstance(value, list)}
    further = {}
    for key, name in _SEVERAL.items():
        some = [one for value in lists.get(name, ()) for one in re.split("[\0\ufeff]", value) if one.strip()]
        if key in pairs and (pairs[key] in some or pairs[key] == ";".join(some)):
            further[key] = some
    if "artists" in pairs and "artist" in further:  # tinytag adds this list to the credit that names them all
        listed = [one for one in further.pop("artist") if one != pairs["artist"]]
        further["artists"] = listed if pairs["artists"] in listed else [pairs["artists"]]
    if "lyrics" in lists and read_at(file, 0, 4) == b"ID3\2":
        further["lyrics"] = lists["lyrics"][:1]
    return further


def _trailing_values(file: IO[bytes], audio_end: int, size: int) -> Iterator[tuple[str, list[str]]]:
    """The texts of an APE tag, then the names in an ID3v1 tag. FFmpeg reads neither beside an ID3v2 tag."""
    for start, end in reversed(trailing_tags(file, size) if audio_end < size else []):
        tag = read_at(file, start, end - start) if end - start <= _LARGEST_TAG_BYTES else b""
        if tag[-32:].startswith(b"APETAGEX"):
            yield from _ape_items(tag[32 if tag.startswith(b"APETAGEX") else 0 : -32])
        elif tag.startswith(b"TAG"):
            for key, at in (("title", 3), ("artist", 33), ("album", 63)):
                if name := tag[at : at + 30].partition(b"\0")[0].rstrip():
                    yield key, [name.decode(errors="surrogateescape")]


def _ape_items(items: bytes) -> Iterator[tuple[str, list[str]]]:
    at = 0
    while (key_end := items.find(b"\0", at + 8, at + 264)) > 0:
        key, is_text = items[at + 8 : key_end].decode("latin-1").lower(), not items[at + 4] & 6
        at = key_end + 1 + int.from_bytes(items[at : at + 4], "little")
        key = {"album artist": "album_artist", "albumartist": "album_artist"}.get(key, key)
        if is_text and (key in (*_SEVERAL, "title", "album") or tags.LYRICS_KEY.fullmatch(key)):
            yield key, items[key_end + 1 : at].strip(b"\0").decode(errors="surrogateescape").split("\0")


def _synchronised(id3: bytes) -> list[tuple[float, str]]:
    """The timed texts of a SYLT frame. tinytag drops the line breaks that tell its syllables from lines."""
    if id3[5:6] >= b"\x80" and id3[3] == 3:
        id3 = id3.replace(b"\xff\0", b"\xff")  # unsynchronisation
    frame = _SYLT.search(id3)
    if not frame:
        return []
    size = sum(byte << (7 if id3[3] == 4 else 8) * at for at, byte in enumerate(reversed(frame[1])))
    body, codec = id3[frame.end() : frame.start() + 10 + min(size, LARGEST_BYTES)], _ID3_CODECS[frame[2][0]]
    text = rb"(?s)((?:(?!\0\0)..)*+)\0\0" if "16" in codec else rb"(?s)([^\0]*+)\0"
    description, entry, timed = re.match(text, body), re.compile(text + b"(.{4})"), []
    at = description.end() if description else len(body)
    while found := entry.match(body, at):
        timed.append((int.from_bytes(found[2]) / 1000, found[1].decode(codec, "replace")))
        at = found.end()
    return timed


def _legacy_bytes(text: str, id3: bytes) -> bytes | None:
    """The bytes of a text that is in no known encoding: ID3 calls any code page Latin-1, and older tags name none.

    Taggers also convert such a text to Unicode as if it were Latin-1, which shows if it does not look Western.
    """
    if re.search("[\udc80-\udcff]", text):
        return text.encode(errors="surrogateescape")
    if text.isascii() or max(text) > "\xff":
        return None
    data = text.encode("latin-1")
    return data if data + b"\0" in id3 or b"\0" + data in id3 or not code_pages.looks_western(data) else None


def _recoded(texts: list[str], id3: bytes, encoding: str | None) -> tuple[dict[str, str], bool]:
    """What each legacy text says, and whether that is in doubt."""
    legacy = {text: data for text in texts if (data := _legacy_bytes(text, id3))}
    if not legacy:
        return {}, False
    # ID3v1 cuts a name at 30 bytes, perhaps within a character.
    whole = [data for data in legacy.values() if len(data) != 30] or [data[:-1] for data in legacy.values()]
    codec = code_pages.code_page(list(legacy.values()), encoding) or code_pages.code_page(whole, encoding)
    if codec is None:  # as Latin-1, no byte is lost
        return {text: data.decode("latin-1") for text, data in legacy.items()}, True
    return {text: data.decode(codec, "replace").rstrip("\ufffd") for text, data in legacy.items()}, False


def _best_words(timed: Words | None, pairs: Mapping[str, str]) -> Words | None:
    """Those with times, else the longest."""
    texts = (tags.printable(text[:LARGEST_BYTES]) for key, text in pairs.items() if tags.LYRICS_KEY.fullmatch(key))
    found = filter(None, (timed, *(parse_lyrics(text, TAGS) for text in texts)))
    return max(found, key=lambda words: (words.lines[0].start_s is not None, len(words.text)), default=None)
