import numpy as np
import pytest

from descriptors.words import TRANSCRIPT, Line, Words
from indexer.matching import lyrics
from indexer.matching.lyrics import Lyrics
from indexer.matching.settings import LyricSettings
from indexer.search import word_evidence
from indexer.search.inverted_index import InvertedIndex, Keys, Postings
from indexer.search.word_evidence import WordSearch
from tests.singing import VERSES, written

SETTINGS = LyricSettings()


def alone(index):
    return lambda function: [function(index, 1)]


def searching(tracks, query, **options):
    """Also gives the serials of the tracks that were read."""
    postings = Postings.empty().extended((at, 0, Keys(lyrics.index_keys(one))) for at, one in enumerate(tracks) if one)
    index, read = InvertedIndex(postings, np.ones(len(postings.serials), bool), Postings.empty()), []
    return WordSearch(alone(index), lambda at: read.append(at) or tracks[at], query, SETTINGS, **options), read


def shuffled(count, seed=0):
    """Songs of the same words as ``VERSES``, in no order."""
    rng, words = np.random.default_rng(seed), " ".join(sum(VERSES, ())).split()
    return [written([" ".join(rng.choice(words, 8)) for _ in range(3)]) for _ in range(count)]


def test_a_small_catalogue_gives_the_features_of_the_lone_pair():
    tracks, query = [None, written(VERSES[1]), written(VERSES[0]), Words((), TRANSCRIPT)], written(VERSES[0][1:])
    search, _ = searching(tracks, query)
    assert search.candidates == [2]
    assert search.features(2) == lyrics.word_features(Lyrics(query), Lyrics(tracks[2]), SETTINGS)
    assert search.features(1).margin == 0
    assert search.features(0) is search.features(3) is None


def test_an_instrumental_finds_nothing_and_reads_nothing():
    search, read = searching([Words((), TRANSCRIPT), written(VERSES[0])], Words((), TRANSCRIPT))
    assert (search.candidates, search.features(0), search.features(1), read) == ([], None, None, [])


def test_the_version_leads_a_crowd_with_its_vocabulary_at_bounded_work():
    tracks = [*shuffled(300), written(VERSES[0]), written(VERSES[0])]
    search, read = searching(tracks, written(VERSES[0]), without=[301])
    assert search.candidates[0] == 300
    assert 301 not in read
    assert len(read) == word_evidence.CANDIDATES


def test_a_phrase_that_many_tracks_share_is_no_evidence():
    phrase = (Line("Subtitles by the community of volunteers"),)
    tracks = [Words(phrase, TRANSCRIPT)] * 40
    lone, crowded = (searching(some, tracks[0])[0].features(0).margin for some in (tracks[:1], tracks))
    assert lone > 1
    assert crowded == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize(("versions", "expected"), [(0, False), (1, True), (20, True)])
def test_the_index_alone_tells_whether_a_version_may_be_there(versions, expected):
    song = written(sum(VERSES, ()))
    tracks = [song, *[written(VERSES[0][:1])] * 300, *[song] * versions]
    postings = Postings.empty().extended((at, 0, Keys(lyrics.index_keys(one))) for at, one in enumerate(tracks))
    index = InvertedIndex(postings, np.ones(len(tracks), bool), Postings.empty())
    assert word_evidence.any_stands_out(alone(index), Lyrics(song), without=0) == expected
