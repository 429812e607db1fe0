"""A file's tags, and one name for each identifier that ID3, Vorbis, MP4, APE and ASF spell differently."""

import re
from collections.abc import Mapping

LONGEST_TAG = 1000
LYRICS_KEY = re.compile(r"(wm/|(un)?synced[ _]?)?lyrics([-:].*)?|uslt(:.*)?")
"""The whole key of a tag that holds lyrics, in lower case."""
_MOST_TAGS = 100
_NAMES = {
    "composer": "composer tcom tcm",
    "isrc": "isrc tsrc trc wmisrc",
    "iswc": "iswc wmiswc",
}
_FIRST = ("title", "artist", "album", "album_artist", "work")


def credit_name(key: str) -> str | None:
    """``composer``, ``isrc``, ``iswc`` or a name such as ``musicbrainz_workid``, if a tag's key means one."""
    plain = re.sub(r"[^a-z0-9]", "", key.lower())
    if plain.startswith("musicbrainz") and plain.endswith("id"):
        return f"musicbrainz_{plain.removeprefix('musicbrainz')}"
    return next((name for name, spellings in _NAMES.items() if plain in spellings.split()), None)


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
