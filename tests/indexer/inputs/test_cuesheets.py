import struct

import pytest

from descriptors.errors import InputError
from indexer.inputs.cuesheets import LARGEST_SHEET_BYTES, embedded_songs, read_sheet
from tests.collecting import sheet

RIPPED = """REM GENRE Rock
REM DATE 1999
PERFORMER "The Band"
TITLE "The Album"
FILE "C:\\Rips\\The "Album".wav" WAVE
  TRACK 01 AUDIO
    TITLE "Say "yes""
    ISRC XX0000000001
    INDEX 00 00:00:00
    INDEX 01 00:00:30
  track 02 audio
\tTITLE Unquoted words
    PERFORMER "A Guest"
    REM COMPOSER "Bach"
    PREGAP 00:02:00
    INDEX 00 03:58:00
    INDEX 01 04:00:15
    INDEX 02 05:00:00
  TRACK 03 MODE1/2352
    INDEX 01 101:00:00
"""


def places(image):
    return [(song.number, song.start_s, song.end_s) for song in image.songs]


def test_songs_run_from_index_01_to_the_next():
    (image,) = read_sheet(RIPPED.encode(), "a.cue")
    assert (image.name, places(image)) == ('C:\\Rips\\The "Album".wav', [(1, 0.4, 240.2), (2, 240.2, 6060.0)])
    shared = {"album": "The Album", "album_artist": "The Band", "genre": "Rock", "date": "1999"}
    assert [song.tags for song in image.songs] == [
        shared | {"artist": "The Band", "title": 'Say "yes"', "isrc": "XX0000000001", "track": "1"},
        shared | {"artist": "A Guest", "title": "Unquoted words", "composer": "Bach", "track": "2"},
    ]


def test_long_first_pregap_is_a_hidden_song():
    (image,) = read_sheet(RIPPED.replace("00:00:30", "01:30:00").encode(), "a.cue")
    assert places(image)[:2] == [(0, 0.0, 90.0), (1, 90.0, 240.2)]


def test_pregap_may_lie_in_the_file_before():
    text = (
        "FILE 1.wav WAVE\nTRACK 1 AUDIO\nINDEX 1 0:0:0\nTRACK 2 AUDIO\nINDEX 0 3:0:0\nFILE 2 b.wav WAVE\nINDEX 1 0:0:0"
    )
    found = {image.name: places(image) for image in read_sheet(text.encode(), "a.cue")}
    assert found == {"1.wav": [(1, 0.0, None)], "2 b.wav": [(2, 0.0, None)]}


@pytest.mark.parametrize(
    ("title", "codec"),
    [
        *(("Déjà vu", codec) for codec in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        ("Группа крови", "cp1251"),
        ("上を向いて歩こう", "cp932"),
        ("月亮代表我的心", "gbk"),
        ("아침 이슬", "cp949"),
        ("Dziwny jest ten świat", "cp1250"),
    ],
)
def test_usual_encodings(title, codec):
    assert read_sheet(sheet("a.wav", title).encode(codec), "a.cue")[0].songs[0].tags["title"] == title


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("04:00:15", "04:0O:15", "line 17: expected INDEX"),
        ("04:00:15", "04:00:99", "line 17: expected INDEX"),
        ("04:00:15", "00:00:10", "line 11: track 2 does not start after"),
        ("INDEX 01 04", "INDEX 03 04", "line 11: track 2 has no INDEX 01"),
        ("track 02", "trak 02", "line 17: an INDEX without its TRACK"),
        ("FILE", "FIL", "line 6: expected a FILE line"),
        ("Rock", "x" * LARGEST_SHEET_BYTES, "over the limit of 1 MiB"),
        (RIPPED, "some words", "not a cue sheet"),
    ],
    ids=range(8),
)
def test_faults_name_their_line(old, new, cause):
    with pytest.raises(InputError, match=f"^a.cue.*{cause}"):
        read_sheet(RIPPED.replace(old, new).encode(), "a.cue")


def flac_block(*tracks):
    rows = [
        struct.pack(">QB12s14xB", offset, number, b"", len(points))
        + b"".join(struct.pack(">QB3x", at, index) for index, at in points.items())
        for number, offset, points in tracks
    ]
    return bytes(395) + bytes([len(rows)]) + b"".join(rows)


def test_flac_block_with_a_pregap_and_titles_in_tags():
    block = flac_block((1, 0, {1: 0}), (2, 441_000, {0: 0, 1: 88_200}), (170, 999_999, {}))
    songs = embedded_songs({"cue_track02_title": "Second"}, (block, 44_100), "a.flac")
    assert [(song.start_s, song.end_s, song.tags.get("title")) for song in songs] == [
        (0, 12, None),
        (12, None, "Second"),
    ]
