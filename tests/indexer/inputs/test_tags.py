"""Old code pages, several artists and lyrics, in each format's tags. mutagen writes them, as taggers do."""

import io
import re
import struct

import mutagen
import pytest
from mutagen import apev2, id3

from descriptors.words import Line
from indexer.inputs.media import identify
from tests import collecting, music

CODECS = {"mp3": "libmp3lame", "flac": "flac", "opus": "libopus", "m4a": "aac", "wv": "wavpack", "wav": "pcm_s16le"}
VERSE = "Row the yellow boat\r\n" * 60 + "Home by nine"


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bare")
    return {
        kind: music.encode(folder / f"a.{kind}", music.tone(1), codec, 48000, (1,)).read_bytes()
        for kind, codec in CODECS.items()
    }


@pytest.fixture
def frames(bare):
    """An MP3 without any tag."""
    return bare["mp3"][bare["mp3"].index(b"\xff\xfb") :]


def contents(data, encoding=None):
    return identify(io.BytesIO(data), "the-file", encoding=encoding)


def tagged(data, values, **saving):
    file = io.BytesIO(data)
    audio = mutagen.File(file)
    if audio.tags is None:
        audio.add_tags()
    for value in values:
        audio.tags.add(value) if isinstance(value, id3.Frame) else audio.tags.update([value])
    file.seek(0)
    audio.save(file, **saving)
    return file.getvalue()


def old_forms(frames, bare, title, artist):
    """The same bytes in ID3v2 as Latin-1, in ID3v1, in ID3v1 beside an empty ID3v2 tag, and in a WAV file's list."""
    first = b"TAG" + title.ljust(30, b"\0") + artist.ljust(95, b"\0")
    fields = ((b"INAM", title), (b"IART", artist))
    info = b"INFO" + b"".join(key + struct.pack("<I", 32) + text.ljust(32, b"\0") for key, text in fields)
    wav = bare["wav"][8:] + b"LIST" + struct.pack("<I", len(info)) + info
    second = collecting.id3(TIT2=b"\0" + title, TPE1=b"\0" + artist)
    return second + frames, frames + first, bare["mp3"] + first, b"RIFF" + struct.pack("<I", len(wav)) + wav


@pytest.mark.parametrize(
    ("title", "artist", "codec"),
    [
        ("Звезда", "Кино", "cp1251"),
        ("黄色い小舟", "みずうみ", "cp932"),
        ("月亮代表我的心", "王菲", "gbk"),
        ("Proměny", "Čechomor", "cp1250"),
        ("Dönence", "Barış Manço", "cp1254"),  # noqa: RUF001
        ("Don’t Déjà Vu", "Motörhead", "cp1252"),  # noqa: RUF001
        ("Déjà Vu", "Beyoncé", "cp1252"),
        ("Звезда", "Motörhead", "utf-8"),
    ],
)
def test_old_tags_are_read_with_or_without_their_code_page(frames, bare, title, artist, codec):
    for data in old_forms(frames, bare, title.encode(codec), artist.encode(codec)):
        for tags in (contents(data, codec).tags, contents(data).tags):
            assert (tags["title"], tags["artist"]) == (title, artist)


def test_a_name_that_id3v1_cut_within_a_character(frames, bare):
    title = "A月亮代表我的心你问我爱你有多深"
    for data in old_forms(frames, bare, title.encode("gbk")[:30], "邓丽君".encode("gbk")):
        assert contents(data).tags["title"] == title[:-1]


def test_a_code_page_that_was_converted_as_latin_1(bare):
    values = [(key, name.encode("cp1251").decode("latin-1")) for key, name in (("title", "Осень"), ("artist", "ДДТ"))]
    assert contents(tagged(bare["flac"], values)).tags.items() >= {"title": "Осень", "artist": "ДДТ"}.items()


def test_musicbrainz_recording_in_id3(bare):
    recording = "0123abcd-0000-4000-8000-0123456789ab"
    data = tagged(bare["mp3"], [id3.UFID("http://musicbrainz.org", recording.encode())])
    assert contents(data).tags["musicbrainz_trackid"] == recording


def test_an_encoding_leaves_unicode_tags_alone(bare):
    for data in (tagged(bare["mp3"], [id3.TPE1(1, "Björk")]), tagged(bare["flac"], [("artist", "Björk")])):
        assert contents(data, "cp1251").tags["artist"] == "Björk"


def test_every_artist_is_kept(bare, frames):
    both = ["First Singer", "Zweite Sängerin"]
    forms = [
        *(tagged(bare[kind], [id3.TPE1(encoding, both)]) for kind in ("mp3", "wav") for encoding in (0, 1, 3)),
        *(tagged(bare[kind], [("artist", both)]) for kind in ("flac", "opus", "wv")),
        tagged(bare["m4a"], [("\xa9ART", both)]),
        collecting.id3(TPE1=both[0], TPE2=both[1]).replace(b"TPE2", b"TPE1") + frames,
    ]
    assert [contents(data).tags["artist"] for data in forms] == ["; ".join(both)] * len(forms)
    credited = tagged(bare["mp3"], [id3.TPE1(3, "One feat. Two"), id3.TXXX(3, "ARTISTS", ["One", "Deux"])])
    assert contents(credited).tags.items() >= {"artist": "One feat. Two", "artists": "One; Deux"}.items()


def test_lyrics_are_read_whole_from_every_format(bare):
    ape, file = apev2.APEv2(), io.BytesIO(bare["mp3"])
    ape["Lyrics"] = VERSE
    ape.save(file)
    forms = [
        *(tagged(bare[kind], [id3.USLT(1, "eng", "", VERSE)], v2_version=3) for kind in ("mp3", "wav")),
        tagged(bare["mp3"], [id3.USLT(3, "XXX", "from a site", VERSE)]),
        tagged(bare["mp3"], [id3.TXXX(3, "USLT", VERSE)]),
        *(tagged(bare[kind], [("LYRICS", VERSE), ("LYRICIST", VERSE * 2)]) for kind in ("flac", "opus", "wv")),
        tagged(bare["flac"], [("UNSYNCEDLYRICS", VERSE)]),
        tagged(bare["m4a"], [("\xa9lyr", VERSE.replace("\r\n", "\r"))]),
        file.getvalue(),
    ]
    found = [contents(data).words for data in forms]
    assert [(words.source, words.text) for words in found] == [("tags", VERSE.replace("\r", ""))] * len(forms)
    assert contents(tagged(bare["flac"], [("LYRICS", "[Instrumental]")])).words is None


@pytest.mark.parametrize(("encoding", "version"), [(0, 3), (1, 3), (3, 4)])
@pytest.mark.parametrize(
    "timed",
    [
        [("Café boat", 1000), ("Home by nine", 2560)],
        [("Ca", 1000), ("fé", 1200), (" boat", 1400), ("\nHome", 2560), (" by", 2700), (" nine", 2900)],
    ],
)
def test_timed_lyrics_are_preferred(bare, timed, encoding, version):
    wanted = (Line("Café boat", 1.0, 2.56), Line("Home by nine", 2.56))
    synchronised = id3.SYLT(encoding, "eng", 2, 1, "words", timed)
    both = tagged(bare["mp3"], [id3.USLT(3, "eng", "", VERSE), synchronised], v2_version=version)
    lrc = tagged(bare["flac"], [("LYRICS", "[00:01.00]Café boat\r\n[00:02.56]Home by nine")])
    assert contents(both).words.lines == contents(lrc).words.lines == wanted


def synchsafe(size):
    return bytes(size >> shift & 0x7F for shift in (21, 14, 7, 0))


@pytest.mark.parametrize(("tag_flags", "flags"), [(0, 0x02), (0, 0x01), (0, 0x03), (0x80, 0x03), (0x80, 0), (0, 0x43)])
def test_timed_lyrics_with_unsynchronisation_or_a_data_length(frames, tag_flags, flags):
    timed = (("Café boat", 0xFF00), ("Home by nine", 0xFFE0))
    body = b"\1eng\2\1\xff\xfe\0\0" + b"".join(text.encode("utf-16") + b"\0\0" + at.to_bytes(4) for text, at in timed)
    stored = re.sub(rb"\xff(?=[\0\xe0-\xff])", b"\xff\0", body) if tag_flags or flags & 0x02 else body
    stored = b"\x80" * bool(flags & 0x40) + synchsafe(len(body)) * (flags & 0x01) + stored
    frame = b"SYLT" + synchsafe(len(stored)) + bytes([0, flags]) + stored
    data = b"ID3\4\0" + bytes([tag_flags]) + synchsafe(len(frame)) + frame + frames
    assert contents(data).words.lines == (Line("Café boat", 65.28, 65.504), Line("Home by nine", 65.504))
