import shutil

import pytest

from coverdex import Catalog, UsageError
from descriptors.words import TAGS, TRANSCRIPT, Line, Words
from indexer.search import word_query
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests.singing import LINE_S, VERSES, written

WORDS = (
    written(VERSES[0]),
    written(VERSES[1], TRANSCRIPT),
    Words(tuple(map(Line, VERSES[2])), TAGS),
    written(["黃色的廚房開著一扇窗", "七個水手把水搬上山頂"]),
    Words((), TRANSCRIPT),
)


@pytest.fixture(scope="module")
def worded(shared, library, tmp_path_factory):
    location = shutil.copytree(shared, tmp_path_factory.mktemp("worded") / "catalog")
    with writing(Store(location)) as writer:
        for seed, words in enumerate(WORDS):
            writer.put_words(writer.snapshot.find(library / f"song-{seed}.wav"), words)
        writer.commit()
    return location


@pytest.mark.parametrize(
    ("text", "seed", "start_s"),
    [
        ("seven angry sailors carry the water", 0, LINE_S),
        ("PAINTED all the numbers on the station-clock", 1, LINE_S),
        ("apples", 1, 2 * LINE_S),
        ("the spiders how to whistle", 2, None),
        ("水手把水", 3, LINE_S),
        ("黄色的厨房", 3, 0),
    ],
)
def test_a_half_remembered_line_finds_its_track_and_time(worded, library, text, seed, start_s):
    (match,) = Catalog(worded).query(words=text).matches
    assert (match.path, match.lines[0].track_start_s) == (str(library / f"song-{seed}.wav"), start_s)


def test_the_index_finds_a_track_beyond_those_that_fill_spare_places(worded, library, monkeypatch):
    monkeypatch.setattr(word_query, "LINE_CANDIDATES", 1)
    for seed, verse in enumerate(VERSES):
        assert Catalog(worded).query(words=verse[1], top=1).matches[0].path == str(library / f"song-{seed}.wav")


def test_the_command_quotes_the_line_and_marks_a_transcript(worded, cli):
    assert f'"{VERSES[1][0]}" (machine-transcribed)' in cli("query", worded, "--words", "a paper elephant").out
    assert f'"{VERSES[0][0]}"\n' in cli("query", worded, "--words", "kitchen window").out
    assert cli("query", worded, "--words", "kitchen window", "--json").rows[0]["matches"][0]["track_span_s"] == [0, 3.5]
    assert cli("query", worded, "--words", "quixotic zebra jukebox", "--json").rows[0]["matches"] == []


def test_what_cannot_be_searched_is_refused(worded, shared):
    for location, text, cause in (
        (worded, "?!", "too short"),
        (worded, "la " * 9999, "too many"),
        (shared, "apples", "no track has words"),
    ):
        with pytest.raises(UsageError, match=cause):
            Catalog(location).query(words=text)
