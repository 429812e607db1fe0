from dataclasses import replace

from descriptors.transcription.transcriber import sung_words
from descriptors.transcription.whisper import TimedText, Window

VERSE = "Eleven crooked chimneys lean against the velvet morning"
LOOP = "Crooked chimneys lean and velvet chimneys lean " * 12


def window(text, log_probability=-0.5):
    pieces = tuple(TimedText(f" {word}", at / 4, (at + 1) / 4) for at, word in enumerate(text.split()))
    return Window(0, 30, pieces, "en", {"en": 0.9}, len(pieces), log_probability)


def test_a_doubtful_window_counts_only_beside_a_sure_one():
    doubtful = window("Grandmother keeps a walrus by the ladder", -1.3)
    assert sung_words([doubtful], "model").lines == ()
    assert [line.text for line in sung_words([window(VERSE), doubtful], "model").lines] == [VERSE, doubtful.text]


def test_a_loop_shows_no_voice_but_is_kept_as_the_refrain_of_a_song():
    assert sung_words([window(LOOP)], "model").lines == ()
    assert "velvet chimneys" in sung_words([window(VERSE), window(LOOP)], "model").text


def test_a_short_last_window_is_dropped_if_it_had_to_be_prompted_but_a_short_clip_is_not():
    def kept(start_s, end_s, is_prompted):
        return bool(
            sung_words([replace(window(VERSE), start_s=start_s, end_s=end_s, is_prompted=is_prompted)], "").lines
        )

    assert (kept(30, 36, True), kept(30, 36, False), kept(30, 45, True), kept(0, 6, True)) == (False, True, True, True)
