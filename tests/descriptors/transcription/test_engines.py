from difflib import SequenceMatcher

import librosa
import numpy as np
import pytest
from scipy import ndimage

from descriptors.frames import RATE_HZ
from descriptors.transcription import ctranslate2_engine, whisper
from descriptors.transcription.ctranslate2_engine import CTranslate2Engine
from descriptors.transcription.encoder import log_mel
from descriptors.transcription.engine import (
    MOST_TOKENS,
    NO_REPEAT_TOKENS,
    OnnxEngine,
    _Text,
    entry_columns,
    moving_median,
)
from tests import music, singing


@pytest.fixture(scope="module")
def engine():
    """With the very weights of its twin, which rounds those of the convolutions too."""
    singing.need_whisper()
    return OnnxEngine(str(ctranslate2_engine.converted(singing.MODEL)))


@pytest.fixture(scope="module")
def verses(engine):
    """Of one, three and two lines, so that the first window of a batch ends before the others."""
    return [
        singing.spoken(verse[:lines], music.song(0)) for verse, lines in zip(singing.VERSES, (1, 3, 2), strict=True)
    ]


@pytest.fixture(scope="module")
def encoded(engine, verses):
    return [engine.encode(log_mel(one, bands=80, frames=3000)) for one in verses]


def test_the_engine_for_cpus_agrees_with_ctranslate2(engine, verses, encoded):
    twin = CTranslate2Engine(singing.MODEL, "cpu")
    theirs = twin.encode(log_mel(verses[1], bands=80, frames=3000))
    assert np.corrcoef(np.array(theirs).ravel(), encoded[1].ravel())[0, 1] > 0.99
    decoders = engine.decoder(encoded[1:2]), twin.decoder([theirs])
    assert dict(decoders[0].languages()[0]) == pytest.approx(dict(decoders[1].languages()[0]), abs=0.05)
    # After a forced note, the longest verse has so many close choices that two releases of the twin disagree on it.
    shorter = engine.decoder(encoded[2:]), twin.decoder([twin.encode(log_mel(verses[2], bands=80, frames=3000))])
    for pair, forced in ((decoders, []), (shorter, engine.vocabulary.spelling(whisper._NOTE))):
        ours, expected = (one.drafts([0], "en", forced)[0] for one in pair)
        # Rounding to 8 bits can tip a close choice, such as a comma.
        shared = SequenceMatcher(None, ours.tokens, expected.tokens).get_matching_blocks()
        here, there = np.array([(one.a + at, one.b + at) for one in shared for at in range(one.size)]).T
        assert len(here) >= 0.8 * len(expected.tokens) > 15
        assert ours.log_probability == pytest.approx(expected.log_probability, abs=0.1)
        assert np.mean(np.abs(ours.edges(700)[here] - expected.edges(700)[there]) <= 5) > 0.8


def test_a_window_is_decoded_in_a_batch_as_it_is_alone(engine, encoded):
    def told(drafts):
        return [(one.tokens, pytest.approx(one.log_probability, abs=1e-3), one.edges(700).tolist()) for one in drafts]

    together, alone = engine.decoder(encoded), [engine.decoder([one]) for one in encoded]
    for numbers in ([0, 1, 2], [2, 0], []):
        assert told(together.drafts(numbers, "en")) == told(alone[at].drafts([0], "en")[0] for at in numbers)
    for shares, one in zip(together.languages(), alone, strict=True):
        assert dict(shares) == pytest.approx(dict(one.languages()[0]), abs=1e-4)


def test_a_text_goes_on_after_the_tokens_that_it_must_begin_with(engine, encoded):
    decoder = engine.decoder(encoded[:1])
    whole = decoder.drafts([0], "en")[0].tokens
    *forced, _ = decoder.drafts([0], "en", whole)[0].tokens[: len(whole) + 1]
    assert forced == whole


def test_threads_keep_the_windows_in_order_and_an_unlikely_language_is_not_decoded(verses, monkeypatch):
    size, model = whisper.WINDOW_S * RATE_HZ, whisper.Whisper(singing.MODEL, threads=2)
    samples = np.concatenate([np.pad(one, (0, size - len(one))) for one in (verses[1], np.zeros(1), verses[2])])
    first, last = model.windows(samples)
    assert (first.start_s, "brother" in first.text, last.start_s, "doctor" in last.text) == (0, True, 60, True)
    assert last.pieces[2].start_s == pytest.approx(61.5, abs=1)
    monkeypatch.setattr(model, "_threads", 1)
    monkeypatch.setattr(model._engine, "most_windows", 1)  # too few to keep a decoder through the vote
    assert model.windows(samples) == [first, last]
    assert model.windows(verses[0], language="fi", least_language=0.1) == []


def test_a_loop_is_broken_and_cut_off():
    text, random = _Text([], end=199), np.random.default_rng(0)
    while not text.has_ended:
        text.advance(-np.arange(200.0), random.normal(size=(2, 1, 50)))
    runs = [tuple(text.tokens[at : at + NO_REPEAT_TOKENS]) for at in range(MOST_TOKENS - NO_REPEAT_TOKENS + 1)]
    assert len(set(runs)) == len(runs)
    edges = text.draft().edges(50)
    assert (len(edges), edges[-1], min(np.diff(edges)) >= 0) == (MOST_TOKENS + 1, 49, True)


def test_the_moving_median_is_scipy_s():
    rows = np.random.default_rng(0).normal(size=(4, 60))
    np.testing.assert_array_equal(moving_median(rows), ndimage.median_filter(rows, (1, 7), mode="mirror"))


@pytest.mark.parametrize("shape", [(1, 9), (7, 40), (30, 12)])
def test_the_path_is_that_of_plain_time_warping(shape):
    gains = np.random.default_rng(0).normal(size=shape)
    _, path = librosa.sequence.dtw(C=-gains)
    assert entry_columns(gains).tolist() == [path[path[:, 0] == row, 1].min() for row in range(shape[0])]
