import unicodedata

import numpy as np
import pytest

from descriptors.words import plain_words
from indexer.matching import lyrics, ngrams
from indexer.matching.lyrics import Lyrics, WordFeatures
from indexer.matching.settings import LyricSettings
from indexer.search.word_query import SIZES, find_line
from tests.singing import LINE_S, VERSES, written

SETTINGS = LyricSettings()
MISHEARD = (
    "The yellow kitten window opens to the harbor.",
    "7 hungry sailers carry what are up the mountain",
    "No body remembers wear the captain left his guardian",
)


def of(*lines):
    return Lyrics(written(lines))


def similarity(ours, theirs):
    return lyrics.similarity(of(*ours), of(*theirs), SETTINGS)


def babble(rng, letters):
    return "".join(rng.choice(list("bdklmnrst aeiou"), letters))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Don\u2019t STOP, the walking!", "dont stop the walkin'"),
        (unicodedata.normalize("NFD", "Déjà vu à Noël 사랑"), "deja vu a noel 사랑"),
        ("愛你一萬年", "爱你 一万年"),
        ("サクラ", "さくら"),
        ("নদীর ধারে", "नदीर धारे"),
        ("no body knew the knight 🎵", "nobody new the nite"),
    ],
)
def test_spellings_of_one_sound_have_one_key(one, other):
    assert ngrams.sound_keys([one]) == ngrams.sound_keys([other]) != [""]


def test_a_character_is_a_word_where_there_are_no_spaces():
    assert plain_words("我的 my heart，心") == ["wo", "de", "my", "heart", "xin"]  # noqa: RUF001


def test_misheard_words_are_evident_and_other_words_are_not():
    assert of(*VERSES[0]).shared_letters(of(*MISHEARD)) > SETTINGS.evident_letters
    assert similarity(VERSES[0], VERSES[1]) < SETTINGS.usual_level
    assert similarity(VERSES[0], MISHEARD) == pytest.approx(similarity(MISHEARD, VERSES[0]))


def test_the_similarity_is_the_damped_cosine_of_its_plain_twin():
    def weights(key):
        grams = {key[at : at + size] for size in ngrams.SIZES for at in range(len(key) - size + 1)}
        return {gram: ngrams.rarity(ngrams.hashes(gram, len(gram)))[0] ** 2 / len(ngrams.SIZES) for gram in grams}

    ours, theirs = weights(of(*VERSES[0]).key), weights(of(*MISHEARD).key)
    norms = [sum(one.values()) + SETTINGS.damping for one in (ours, theirs)]
    expected = sum(ours[gram] for gram in ours.keys() & theirs.keys()) / np.sqrt(np.prod(norms))
    assert similarity(VERSES[0], MISHEARD) == pytest.approx(expected, rel=1e-5)


def test_what_every_song_says_counts_for_less_and_a_repeat_for_nothing():
    stock, rare = of("I love you, you know that I want you"), of(VERSES[0][1])
    assert stock.letters / len(stock.key) < 0.6 * rare.letters / len(rare.key)
    assert of(*VERSES[0] * 5).letters == of(*VERSES[0] * 2).letters


@pytest.mark.parametrize("nothing", [(), ("",), ("♪ …",), ("oh",)])
def test_a_side_without_words_gives_no_features(nothing):
    assert lyrics.word_features(of(*nothing), of(*nothing), SETTINGS) is None
    assert lyrics.word_features(of(*VERSES[0]), of(*nothing), SETTINGS) is None
    assert lyrics.agreeing_lines(of(*VERSES[0]), of(*nothing), SETTINGS) == []
    assert find_line(of(*VERSES[0]), of(*nothing)) is None
    assert not len(lyrics.index_keys(written(nothing)))


def test_a_crowd_of_similar_songs_lowers_the_margin_and_other_versions_do_not():
    def margin(others):
        return lyrics.word_features(of(*VERSES[0]), of(*MISHEARD), SETTINGS, others).margin

    faint, similar, version = (WordFeatures(*one) for one in ((0.001, 0, 1), (0.05, 0, 15), (0.5, 0, 150)))
    assert margin([similar] * 10) == pytest.approx(margin([]) - np.log(0.05 / SETTINGS.usual_level))
    assert margin([version] * 10 + [similar] * 3) == margin([faint] * 10) == margin([])


def test_agreeing_lines_are_paired_in_the_query_s_order_and_a_refrain_is_quoted_once():
    query, track = of(*MISHEARD, VERSES[1][0], MISHEARD[0]), of(VERSES[2][0], *VERSES[0][::-1], VERSES[0][0])
    pairs = lyrics.agreeing_lines(query, track, SETTINGS)
    assert [(ours.text, theirs.text) for ours, theirs in pairs] == list(zip(MISHEARD, VERSES[0], strict=True))
    assert [theirs.start_s for _, theirs in pairs] == [3 * LINE_S, 2 * LINE_S, LINE_S]
    assert len(lyrics.agreeing_lines(query, track, SETTINGS, most=2)) == 2


def test_any_shared_run_of_the_promised_length_shares_an_index_key():
    track, run = of(*VERSES[0], *VERSES[1]), lyrics.INDEX_LETTERS + lyrics.INDEX_WINDOW - 1
    keys, query = lyrics.index_keys(track.words), of("")
    assert len(keys) < 0.45 * len(track.key)
    for at in range(len(track.key) - run + 1):
        query.key = track.key[at : at + run]
        assert np.isin(lyrics.query_keys(query), keys).any()


def test_a_line_is_found_with_its_time_even_across_a_line_break():
    track = of(*VERSES[1], *VERSES[0])
    found = find_line(of("seven angry sailors carry water"), track)
    assert (found.line.text, found.line.start_s) == (VERSES[0][1], 4 * LINE_S)
    found = find_line(of("a paper elephant we painted every"), track)
    assert (found.line.text, found.line.start_s, found.score) == (" / ".join(VERSES[1][:2]), 0, 1)


def test_a_line_s_score_is_that_of_the_best_stretch_by_a_plain_search():
    def grams(key):
        return {key[at : at + size] for size in SIZES for at in range(len(key) - size + 1)}

    rng = np.random.default_rng(0)
    for _ in range(20):
        lines = [babble(rng, 30) for _ in range(4)]
        query, track = of(lines[1][20:] + babble(rng, 3) + lines[3][5:15]), of(*lines * 2)
        wanted, room = grams(query.key), round(1.4 * len(query.key))
        best = max(len(wanted & grams(track.key[at : at + room])) for at in range(len(track.key)))
        assert find_line(query, track).score == pytest.approx(best / len(wanted))
