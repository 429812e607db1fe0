"""Words that users already have. All of them here were made up for these tests."""
# ruff: noqa: RUF001

import random
from contextlib import suppress

import pytest

from descriptors.errors import InputError
from descriptors.words import Line
from indexer.inputs.lyrics import read_lyrics
from indexer.inputs.midi import read_parts, score_words
from tests.fuzzing import mutations

VERSES = {
    "cp1252": "Le café est fermé depuis l'été\nEt je rêve à côté de la rivière",
    "cp1250": "Żółta łódź płynie późną nocą przez jezioro\nKsiężyc świeci, a ja śpiewam cicho pieśń",
    "cp1251": "Жёлтая лодка плывёт через озеро\nЛуна светит, и я тихо пою",
    "gbk": "黄色的小船在夜里过湖\n月亮照着我们轻轻地唱歌",
    "cp932": "黄色い小舟が夜の湖をわたる\n月が光って静かに歌う",
}
LRC = """[ti:Boats]
[ar:Nobody [live]]
[offset:+500]
[00:00.00]Lyrics by: Somebody
[00:10.50][01:00.5] Row the yellow boat
[00:14.250]<00:14.25>O<00:14.60>ver <00:15.00>the [00:15.50]lake
[00:18:00]
[00:30]F: Home by nine
"""


def lines(text, name="a.lrc"):
    return read_lyrics(text.encode(), name).lines


@pytest.mark.parametrize("name", ["a.lrc", "A.TXT"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_lrc_gives_timed_lines_in_order(name, ending, codec):
    words = read_lyrics(LRC.replace("\n", ending).encode(codec), name)
    assert words.source == "file"
    assert words.lines == (
        Line("Row the yellow boat", 10.0, 13.75),
        Line("Over the lake", 13.75, 17.5),
        Line("Home by nine", 29.5, 60.0),
        Line("Row the yellow boat", 60.0, None),
    )


@pytest.mark.parametrize("codec", VERSES)
def test_a_code_page_is_guessed_or_given(codec):
    data = VERSES[codec].encode(codec)
    assert read_lyrics(data, "a.txt").text == read_lyrics(data, "a.txt", codec).text == VERSES[codec]
    assert read_lyrics(b"[00:01.00]" + data.replace(b"\n", b"\r\n[00:05.00]"), "a.lrc").text == VERSES[codec]


@pytest.mark.parametrize("stamp", ["00:02.5", "00:02.5000", "00:02,500000", "0:00:02.5000", "00:02.50-1"])
def test_a_time_may_have_any_number_of_decimals(stamp):
    assert lines(f"[{stamp}]Row the <{stamp}>boat") == (Line("Row the boat", 2.5),)


@pytest.mark.parametrize(
    "credit",
    [
        *(
            "演唱：某歌手",
            "词：某甲",
            "曲 : 某乙",
            "作词/作曲：某丙",
            "混音工程师：某丁",
            "歌词编辑：某戊",
            "詞曲：某甲",
        ),
        *(
            "作词 Lyricist：某甲",
            "曲Composer：某乙",
            "OP：某公司",
            "【未经许可 不得翻唱】",
            "渡船 - 某歌手\n[00:00.50]编曲：某丙\n[00:00.60]马头琴：某丁\n[00:00.70]录音：某戊",
        ),
        *("歌：だれか", "작사 : 아무개", "Слова и музыка: Некто", "Paroles et musique : Untel", "Letra/Música: Fulano"),
        *("Söz & Müzik: Biri", "Sáng tác: Ai đó", "Produced by Somebody", "Singer: Somebody"),
    ],
)
def test_credits_are_dropped_and_singers_keep_their_lines(credit):
    text = f"[00:00.00]{credit}\n[00:05.00]男：渡船离开\n[00:06.00]曲婉：没有人挥手\n[00:07.00]She said: sing the words"
    assert [line.text for line in lines(text)] == ["渡船离开", "曲婉：没有人挥手", "She said: sing the words"]


def test_plain_text_loses_only_what_is_not_sung():
    text = "[Verse 1]\nAm  G/B  C\n1. Row the [Am]yellow boat\nOver the lake\0\n\nChorus:\nA boat\nwww.example.org\n"
    assert lines(text, "a.txt") == (Line("1. Row the yellow boat"), Line("Over the lake"), Line("A boat"))


@pytest.mark.parametrize(
    "text",
    [
        "Exact Audio Copy V1.6 from 23. October 2020\n\nEAC extraction logfile\nSome Band / Some Album\n",
        "0.000000\t10.500000\tverse\n10.500000\t20.000000\tchorus\n",
        "0.0\tSilence\n0,5\tA, a, Verse\n",
        "Some Band\n01. Boats\n02. Lakes\n03. Home by Nine\n",
        "Boats (3:45)\nLakes (4:01)\n",
        "D:\\Music\\Boats.mp3\nmusic/Lakes.flac\n",
        "Artist.....: Some Band\nAlbum: Boats\nYear: 1999\nEnjoy!\n",
        "[Instrumental]\n",
        "(instrumental)",
        "[00:01.00]纯音乐，请欣赏\n",
        "\n \n",
        "\1\2\0\0\0\0\3binary",
    ],
)
def test_other_text_is_no_lyrics(text):
    assert read_lyrics(text.encode(), "a.txt") is None


def midi(*events, division=b"\0\x64", header_extra=b""):
    """Each event comes 100 ticks after the last: a meta event's type and content, or bytes as they are."""
    coded = (one if isinstance(one, bytes) else bytes([0xFF, one[0], len(one[1])]) + one[1] for one in events)
    track = b"".join(b"\x64" + one for one in coded) + b"\0\xff\x2f\0"
    header = b"\0\0\0\1" + division + header_extra
    return b"MThd" + len(header).to_bytes(4) + header + b"MTrk" + len(track).to_bytes(4) + track


@pytest.mark.parametrize(
    ("kind", "pieces"),
    [
        (5, ["Yel", "low ", "boat\r", "O", "ver ", "there\r\n"]),
        (5, ["Yel-", "low", "boat\n", "O-", "ver", "there"]),
        (1, ["\\Yel", "low", " boat", "/O", "ver", " there"]),
    ],
)
def test_midi_syllables_are_joined_and_timed_by_the_tempo(kind, pieces):
    slower = (0x51, (1_000_000).to_bytes(3))
    sung = ((kind, piece.encode()) for piece in pieces)
    words = score_words(midi((1, b"@TBoats"), b"\x90\x3c\x40", b"\x3c\0", slower, *sung))
    assert (words.source, words.lines) == ("score", (Line("Yellow boat", 3.0, 6.0), Line("Over there", 6.0)))


def test_midi_words_in_a_code_page():
    sung = [(5, letter.encode("cp932")) for letter in VERSES["cp932"]]
    assert score_words(midi(*sung)).text == VERSES["cp932"]


def test_midi_remarks_are_no_lyrics():
    assert score_words(midi(*((1, text) for text in (b"Verse", b"Am", b"G7", b"by Somebody")))) is None


@pytest.mark.parametrize(
    ("options", "velocity", "start_s"),
    [({}, 200, 1.5), ({"header_extra": b"\0\0"}, 64, 1.5), ({"division": bytes([256 - 25, 40])}, 64, 0.2)],
    ids=["a value above 127", "a long header", "SMPTE timing"],
)
def test_playable_midi_files_are_read(options, velocity, start_s):
    data = midi((0x51, (1_000_000).to_bytes(3)), bytes([0x90, 60, velocity]), b"\x80\x3c\0", **options)
    (part,) = read_parts(data, "a.mid")
    assert part.notes[0, [0, 2]].tolist() == pytest.approx([start_s, 60])


def test_any_bytes_give_words_none_or_an_input_error():
    karaoke, read = midi(*((5, piece) for piece in (b"Yel", b"low ", b"boat\r", b"Ho", b"me"))), 0
    for data in mutations(karaoke, random.Random(0), 200):
        read += bool(score_words(data))
    for data in mutations(LRC.encode(), random.Random(0), 200):
        with suppress(InputError):
            read += bool(read_lyrics(data, "a.lrc"))
    assert 50 < read < 400
