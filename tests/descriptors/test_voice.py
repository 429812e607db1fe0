from descriptors.transcription.voice import sung_words
from descriptors.transcription.windows import Piece, Window

VERSE = "Eleven crooked chimneys lean against the velvet morning"
LOOP = "Crooked chimneys lean and velvet chimneys lean " * 12


def window(text, log_probability=-0.5):
    pieces = tuple(Piece(f" {word}", at / 4, (at + 1) / 4) for at, word in enumerate(text.split()))
    return Window(0, 30, pieces, "en", {"en": 0.9}, len(pieces), log_probability)


def test_a_doubtful_window_counts_only_beside_a_sure_one():
    doubtful = window("Grandmother keeps a walrus by the ladder", -1.3)
    assert sung_words([doubtful], "model").lines == ()
    assert [line.text for line in sung_words([window(VERSE), doubtful], "model").lines] == [VERSE, doubtful.text]


def test_a_loop_shows_no_voice_but_is_kept_as_the_refrain_of_a_song():
    assert sung_words([window(LOOP)], "model").lines == ()
    assert "velvet chimneys" in sung_words([window(VERSE), window(LOOP)], "model").text
