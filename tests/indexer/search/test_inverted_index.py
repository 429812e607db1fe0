"""The inverted index against a plain list of postings, and in a catalogue that changes."""

import io

import numpy as np
import pytest

from coverdex import Catalog
from descriptors.words import TAGS, Line, Words
from indexer.matching.landmarks import tally
from indexer.search import indexing, inverted_index, inverted_indexing, peak_evidence
from indexer.search.inverted_index import InvertedIndex, Keys, Postings
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Store
from indexer.store.writer import writing


def whole(postings):
    return InvertedIndex(postings, np.ones(len(postings.serials), bool), Postings.empty())


@pytest.mark.parametrize("has_positions", [False, True])
def test_postings_against_a_plain_list(monkeypatch, has_positions):
    monkeypatch.setattr(inverted_index, "_BLOCK", 70)
    rng = np.random.default_rng(0)
    space = np.append(rng.integers(0, 2**32, 80), [0, 2**32 - 1])
    tracks = {
        int(serial): Keys(rng.choice(space, 30), rng.integers(0, 100_000, 30) if has_positions else None)
        for serial in rng.permutation(40)
    }
    postings = Postings.empty().extended((serial, 0, keys) for serial, keys in tracks.items())
    postings.only(postings.serials % 3 > 0).write(file := io.BytesIO())
    asked = np.append(space[::-1], 12345)
    plain = {
        (row, serial, int(one.positions[at]) if has_positions else 0)
        for serial, one in tracks.items()
        for row, key in enumerate(asked)
        for at in np.flatnonzero(one.keys == key)
        if serial % 3
    }
    index = whole(Postings.from_buffer(file.getvalue()))
    assert sorted(zip(*index.lookup(asked, 10_000), strict=True)) == sorted(plain)
    assert index.frequencies(asked).tolist() == np.bincount([hit[0] for hit in plain], minlength=len(asked)).tolist()
    assert index.tracks == 26


def test_a_query_passes_over_the_longest_lists():
    index = whole(Postings.empty().extended((at, 0, Keys(np.array([0, 1 + at % 2, 10 + at]))) for at in range(100)))
    assert np.bincount(index.lookup(np.array([0, 1, 17]), 60).rows).tolist() == [0, 50, 1]


def put(store, changes, *, refresh):
    with writing(store) as writer:
        for serial, text in changes.items():
            writer.put_words(serial, text and Words((Line(text),), TAGS))
        writer.commit()
        if refresh:
            indexing.refresh(writer)


@pytest.fixture
def letters(own, monkeypatch):
    """A store whose words are indexed by their letters, and a function that finds the tracks with a letter."""
    kind = inverted_indexing.Kind(lambda words: np.array(list(words.text.encode())))
    monkeypatch.setitem(inverted_indexing.KINDS, "words", kind)
    store = Store(own)
    searcher = Searcher(store)
    put(store, {0: "ab", 2: "bc", 3: "cd"}, refresh=True)

    def having(letter):
        def look_up(index, _):
            return sorted(index.lookup(np.array([ord(letter)]), 100).serials)

        return store.read(lambda snapshot: searcher.inverted(snapshot, "words")(look_up))[0]

    return store, having


@pytest.mark.parametrize("refresh", [False, True])
def test_it_follows_new_replaced_and_removed_words(own, letters, refresh, monkeypatch):
    store, having = letters
    assert having("b") == [0, 2]
    before = store.snapshot().manifest.shards[0].inverted
    put(store, {0: "c", 1: "b", 3: None}, refresh=refresh)
    assert (store.snapshot().manifest.shards[0].inverted != before) == refresh
    assert [having(letter) for letter in "abcd"] == [[], [1, 2], [0, 2], []]
    monkeypatch.setattr(inverted_indexing, "SMALL_BYTES", 1 << 20 if refresh else 0)
    Catalog(own).remove(store.snapshot().entry(2).track_id)
    assert having("b") == [1]
    Catalog(own).compact()
    assert [having(letter) for letter in "bc"] == [[1], [0]]
    assert len(list(own.glob("index/*.postings"))) == 2  # of words and of peaks
    assert Catalog(own).verify().ok


@pytest.mark.parametrize("remedy", ["query", "repair", "locked"])
def test_a_damaged_index_is_rebuilt(own, letters, remedy):
    store, having = letters
    (own / store.snapshot().manifest.shards[0].inverted["words"].file.name).write_bytes(b"\xff" * 64)
    assert not Catalog(own).verify().ok
    if remedy == "locked":
        with writing(Store(own)):
            assert having("c") == [2, 3]
        return
    if remedy == "repair":
        Catalog(own).verify(repair=True)
    else:
        assert having("c") == [2, 3]
    assert Catalog(own).verify().ok
    assert having("c") == [2, 3]


def test_an_index_of_other_keys_is_not_used(letters, monkeypatch):
    kind = inverted_indexing.Kind(lambda words: np.array(list(words.text.upper().encode())), version=2)
    monkeypatch.setitem(inverted_indexing.KINDS, "words", kind)
    assert [letters[1](letter) for letter in "bB"] == [[], [0, 2]]


def test_landmark_votes_equal_a_tally_of_every_posting():
    rng = np.random.default_rng(0)
    tracks = [Keys(rng.integers(300, size=400), rng.integers(60, size=400)) for _ in range(30)]
    index = whole(Postings.empty().extended((serial, 0, keys) for serial, keys in enumerate(tracks)))
    keys, frames = np.append(tracks[0].keys[:40], rng.integers(300, size=70)), rng.integers(200, 260, size=110)
    frames[:40] = tracks[0].positions[:40] + 200 + rng.integers(2, size=40)
    hits = index.lookup(keys, peak_evidence.POSTINGS)
    plain = tally(hits.serials, hits.positions - frames[hits.rows])
    found = peak_evidence.window_votes(index, keys, frames, peak_evidence.POSTINGS)
    assert found.groups[0] == 0
    assert len(set(found.groups)) > 3
    assert sorted(zip(*found, strict=True)) == sorted(zip(*plain, strict=True))
