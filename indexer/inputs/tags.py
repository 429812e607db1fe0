"""A file's tags: those that FFmpeg reads, what it leaves out, and one name for each credit in any format."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import IO, BinaryIO, cast

from descriptors.words import TAGS, Words
from indexer.inputs.containers import after_id3, read_at
from indexer.inputs.lyrics import LARGEST_BYTES, join_syllables, parse_lyrics
from indexer.inputs.text import detect_codec
from indexer.results.tracks import credit_name

LONGEST_TAG = 1000
LYRICS_KEY = re.compile(r"(wm/|(un)?synced[ _]?)?lyrics([-:].*)?|uslt(:.*)?")
"""The whole key of a tag that holds lyrics, in lower case."""
_MOST_TAGS = 100
_FIRST = ("title", "artist", "album", "album_artist", "work")
_LARGEST_TAG_BYTES = 16 << 20
_NAMES = ("title", "artist", "album")
_SEVERAL = {"artist": "artist", "album_artist": "albumartist", "composer": "composer"}  # with tinytag's names
# ID3v2.3 and 2.4, section 4.9: encoding, language, times in milliseconds, lyrics or a transcription, then the texts.
_SYLT_BODY = re.compile(rb"(?s)([\0-\3]).{3}\x02[\0-\2](.*)")
_UNSYNCHRONISED, _HAS_LENGTH, _IS_GROUPED = 0x02, 0x01, 0x40  # a frame's flags in ID3v2.4
_ID3_CODECS = ("latin-1", "utf-16", "utf-16-be", "utf-8")


def printable(text: str) -> str:
    return text.encode(errors="surrogateescape").decode(errors="replace").strip("\0 ")


def tidy(pairs: Mapping[str, str]) -> dict[str, str]:
    """Keys in lower case, without pictures and cue sheets. A credit is kept under its common name too."""
    tags = {printable(key).lower()[:100]: printable(value)[:LONGEST_TAG] for key, value in pairs.items()}
    tags = {
        key: value
        for key, value in tags.items()
        if value and "picture" not in key and key not in ("coverart", "cuesheet") and not key.startswith("cue_track")
    }
    tags = {name: value for key, value in tags.items() if (name := credit_name(key))} | tags
    kept = sorted(tags, key=lambda key: (key not in _FIRST and credit_name(key) != key, key))[:_MOST_TAGS]
    return {key: tags[key] for key in sorted(kept)}


def read_tags(
    file: IO[bytes], audio_end: int, size: int, found: Mapping[str, str], encoding: str | None
) -> tuple[dict[str, str], Words | None]:
    """The tags at full length, and the lyrics among them.

    ``found`` is what FFmpeg read, with keys in lower case and bytes that are not UTF-8 as surrogates.
    """
    id3, pairs = _id3_bytes(file, size), dict(found)
    trailing = read_at(file, audio_end, min(size - audio_end, _LARGEST_TAG_BYTES))
    values = {key: [value] for key, value in pairs.items()}
    if id3 or trailing or pairs.keys() & _SEVERAL.keys():
        values |= _tinytag_values(file, pairs, is_id3v22=id3.startswith(b"ID3\2"))
    for key, more in _ape_values(trailing):
        if pairs.get(key, "") in ("", more[0]):
            values[key] = more
    syllables = _synchronised(id3)
    texts = [*(text for several in values.values() for text in several), *(text for _, text in syllables)]
    names = [text for key in _NAMES for text in values.get(key, ())]
    readable = _recoded(texts, names, id3 + trailing, encoding)
    pairs = {
        key: ("\n" if LYRICS_KEY.fullmatch(key) else "; ").join(readable.get(text, text) for text in several)
        for key, several in values.items()
    }
    timed = join_syllables([(time_s, readable.get(text, text)) for time_s, text in syllables], TAGS)
    return pairs, _best_words(timed, pairs)


def _id3_bytes(file: IO[bytes], size: int) -> bytes:
    if read_at(file, 0, 4) in (b"RIFF", b"FORM", b"DSD "):  # taggers add these files' ID3 chunk at the end
        tail = read_at(file, max(size - (2 << 20), 0), 2 << 20)
        chunk = re.search(rb"ID3[\2-\4]\0[\0\x40\x80][\0-\x7f]{4}", tail)
        return tail[chunk.start() :] if chunk else b""
    return read_at(file, 0, min(after_id3(file), _LARGEST_TAG_BYTES))


def _tinytag_values(file: IO[bytes], pairs: Mapping[str, str], *, is_id3v22: bool) -> dict[str, list[str]]:
    """What FFmpeg leaves out: further artists and composers, ID3v1 beside ID3v2, MusicBrainz's id, ID3v2.2's lyrics."""
    from tinytag import TinyTag, TinyTagException

    try:
        file.seek(0)
        read = TinyTag.get(file_obj=cast(BinaryIO, file), duration=False).as_dict()
    except TinyTagException:
        return {}
    lists = {name: value for name, value in read.items() if isinstance(value, list)}
    values = {key: [lists[key][0].partition("\0")[0].rstrip()] for key in _NAMES if key in lists and not pairs.get(key)}
    for key, name in _SEVERAL.items():
        people = [person for value in lists.get(name, ()) for person in re.split("[\0\ufeff]", value) if person.strip()]
        if key in pairs and (pairs[key] in people or pairs[key] == ";".join(people)):
            values[key] = people
    if "artists" in pairs and "artist" in values:  # tinytag adds this list to the credit that names them all
        listed = [person for person in values.pop("artist") if person != pairs.get("artist")]
        values["artists"] = listed if pairs["artists"] in listed else [pairs["artists"]]
    if recording := re.search(r"musicbrainz\.org\0([0-9a-f-]{36})", " ".join(lists.get("ufid", ()))):
        values["musicbrainz_trackid"] = [recording[1]]
    if is_id3v22 and "lyrics" in lists:
        values["lyrics"] = lists["lyrics"][:1]
    return values


def _ape_values(trailing: bytes) -> Iterator[tuple[str, list[str]]]:
    """The names and lyrics in an APE tag. tinytag reads none, and FFmpeg none in an MP3."""
    footer = trailing.rfind(b"APETAGEX")
    size = int.from_bytes(trailing[footer + 12 : footer + 16], "little")  # of the items and the footer
    items, at = trailing[max(footer + 32 - size, 0) : max(footer, 0)], 0
    while (key_end := items.find(b"\0", at + 8, at + 264)) > 0:
        key, is_text = items[at + 8 : key_end].decode("latin-1").lower(), not items[at + 4] & 6
        at = key_end + 1 + int.from_bytes(items[at : at + 4], "little")
        key = {"album artist": "album_artist", "albumartist": "album_artist"}.get(key, key)
        if is_text and (key in (*_SEVERAL, *_NAMES) or LYRICS_KEY.fullmatch(key)):
            yield key, items[key_end + 1 : at].strip(b"\0").decode(errors="surrogateescape").split("\0")


def _sylt_bodies(id3: bytes) -> Iterator[bytes]:
    """Each SYLT frame's content, without what the flags of the tag and of the frame add to it."""
    is_v24, is_unsynchronised = id3[3:4] == b"\4", id3[5:6] >= b"\x80"
    if is_unsynchronised and not is_v24:  # in ID3v2.3 the sizes count the bytes after this step, in 2.4 before it
        id3 = id3.replace(b"\xff\0", b"\xff")
    for frame in islice(re.finditer(rb"(?s)SYLT(.{4}).(.)", id3), 10):
        size = sum(byte << (7 if is_v24 else 8) * at for at, byte in enumerate(reversed(frame[1])))
        body, flags = id3[frame.end() : frame.end() + min(size, LARGEST_BYTES)], frame[2][0] if is_v24 else 0
        if is_v24 and (is_unsynchronised or flags & _UNSYNCHRONISED):
            body = body.replace(b"\xff\0", b"\xff")
        yield body[bool(flags & _IS_GROUPED) + 4 * bool(flags & _HAS_LENGTH) :]


def _synchronised(id3: bytes) -> list[tuple[float, str]]:
    """The timed texts of a SYLT frame. tinytag ignores a frame's flags, and drops the line breaks between syllables."""
    frame = next(filter(None, map(_SYLT_BODY.match, _sylt_bodies(id3))), None)
    if not frame:
        return []
    codec, body = _ID3_CODECS[frame[1][0]], frame[2]
    text = rb"(?s)((?:(?!\0\0)..)*+)\0\0" if "16" in codec else rb"(?s)([^\0]*+)\0"
    description, entry, timed = re.match(text, body), re.compile(text + b"(.{4})"), []
    at = description.end() if description else len(body)
    while found := entry.match(body, at):
        timed.append((int.from_bytes(found[2]) / 1000, found[1].decode(codec, "replace")))
        at = found.end()
    return timed


def _recoded(texts: list[str], names: list[str], raw: bytes, encoding: str | None) -> dict[str, str]:
    """What each text in a legacy code page says. All are taken to share one, and ``names`` help to tell which.

    Such a text is either not valid UTF-8, or stands byte for byte in the ``raw`` tags, as ID3's "Latin-1" does.
    """
    legacy = {text: text.encode(errors="surrogateescape") for text in texts if re.search("[\udc80-\udcff]", text)}
    latin = {text: text.encode("latin-1") for text in texts if not text.isascii() and max(text) <= "\xff"}
    # Taggers also convert a code page to Unicode as if it were Latin-1. No word has four such letters in a row.
    is_converted = any(re.search("[\xa1-\xff]{4}", text) for text in latin)
    raw = raw.replace(b"\xff\0", b"\xff") + raw if latin else b""  # with and without unsynchronisation
    legacy |= {text: data for text, data in latin.items() if is_converted or (len(data) > 1 and data in raw)}
    if not legacy:
        return {}
    # ID3v1 cuts a name at 30 bytes, perhaps within a character, which chardet allows only at the end of its sample.
    *rest, last = sorted(legacy.values(), key=lambda data: len(data) == 30)
    sample = [*(name.encode() for name in names if name.isascii()), *(data for data in rest if len(data) != 30), last]
    codec = detect_codec(b"\n".join(sample) + b"\n" * (len(last) != 30), encoding)
    return {text: data.decode(codec, "replace").rstrip("\ufffd") for text, data in legacy.items()}


def _best_words(timed: Words | None, pairs: Mapping[str, str]) -> Words | None:
    """The timed lyrics among the tags, or else the longest."""
    texts = (printable(text[:LARGEST_BYTES]) for key, text in pairs.items() if LYRICS_KEY.fullmatch(key))
    found = filter(None, (timed, *(parse_lyrics(text, TAGS) for text in texts)))
    return max(found, key=lambda words: (words.lines[0].start_s is not None, len(words.text)), default=None)
