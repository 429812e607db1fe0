import pytest

from indexer.matching.titles import title_key


def tagged(title, artist=None):
    return title_key(title, "/music/something else.mp3", artist)


@pytest.mark.parametrize(
    "title",
    [
        "DON'T STOP",
        "Don\u2019t Stöp!",
        "\uff24\uff4f\uff4e\uff07\uff54\u3000\uff33\uff54\uff4f\uff50\uff08现场版\uff09",
        "03 Don't Stop",
        "3. Don't Stop",
        "Don't Stop (Live)",
        "Don't Stop (Live (Paris, 1980)) [Bonus]",
        "Don't Stop (Live at the Roy",
        "Don't Stop - 2011 Remaster",
        "Don't Stop \u2013 Live at Wembley",
        "Don't Stop - Single Version / Mono",
        "Don't Stop feat. Somebody",
        "Don't Stop (with A) ft. B",
        "[MV] Don't Stop",
        "The Band - Don't Stop",
    ],
)
def test_spellings_of_one_title(title):
    assert tagged(title, "Band") == "dontstop"


@pytest.mark.parametrize(
    "path",
    [
        "/a/03 - Artist - Don't Stop (Live).mp3",
        "/a/artist+Album+07-Don_t_Stop.mp3",
        "/a/artist+Album+12-Don_t_Stop_Live_.mp3",
        "/a/12 Don't Stop.flac",
        "/a/1-12 Don't Stop.m4a",
        "/a/03-some_artist-dont_stop.mp3",
        "/a/Artist_-_Album_-_03_-_Dont_Stop.ogg",
        "/a/Artist - 03 Don't Stop - Remastered 2009.mp3",
        "/a/Artist feat. Other - Don't Stop [dQw4w9WgXcQ].opus",
        "/a/Don't Stop - Band.mp3",
        "C:\\Music\\dont-stop.wav",
        "https://example.org/a/Don%27t%20Stop.mp3?dl=1",
    ],
)
def test_a_file_name_stands_in_for_a_missing_title(path):
    assert title_key(None, path, "Band") == title_key(" ", path, "Band") == "dontstop"


@pytest.mark.parametrize(
    ("title", "key"),
    [
        ("1999", "1999"),
        ("(I Can't Get No) Satisfaction", "icantgetnosatisfaction"),
        ("99 Luftballons", "99luftballons"),
        ("Symphony No. 5: I. Allegro", "symphonyno5iallegro"),
        ("Adagio for Strings", "adagioforstrings"),
        ("Rondo alla Turca", "rondoallaturca"),
        ("Tranquillo", "tranquillo"),
        ("7 Rings", "7rings"),
        ("5.15", "515"),
        ("Live and Let Die", "liveandletdie"),
        ("Born to Live", "borntolive"),
        ("Untitled (How Does It Feel)", "untitledhowdoesitfeel"),
        ("Shine On (Pt. II)", "shineonpart2"),
        ("Shine On - Part 2", "shineonpart2"),
        ("Rock & Roll", "rockandroll"),
        ("Группа крови", "группакрови"),
        ("富士山下", "富士山下"),
        ("ｶﾞﾗｽ", "ガラス"),
        ("다시 여기 바닷가", "다시여기바닷가"),
        ("तुम ही हो", "तुमहीहो"),
    ],
)
def test_titles_that_survive(title, key):
    assert tagged(title) == key
    for name in (title, f"03 {title}", f"03 - {title} (Live)", f"Artist - {title}"):
        assert title_key(None, f"/a/{name}.mp3") == key


@pytest.mark.parametrize(
    "title",
    [
        *("I. Allegro", "Allegro ma non troppo", "3. Menuetto & Trio", "IV. Finale: Presto - Adagio", "II", "Var. 12"),
        *("2nd Movement", "Mvt. III", "1. Satz: Sehr mäßig", "Andante con moto", "Très lent", "第2楽章", "第一乐章"),
        *("Intro", "Intro (Live)", "Track 01", "01 Track 1", "AudioTrack 07", "CD1 Track 2", "07", "???"),
        *(
            "Untitled",
            "Untitled #3",
            "[untitled]",
            "Piste 4",
            "Sin título",
            "Дорожка 2",
            "トラック 3",
            "未命名",
            "트랙 1",
        ),
    ],
)
def test_placeholders_give_nothing(title):
    assert tagged(title) is None
    assert title_key(None, f"/a/{title}.mp3") is None
