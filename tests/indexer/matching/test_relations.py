from itertools import permutations, product

import numpy as np
import pytest
import soxr

from coverdex import Section, compare
from descriptors.frames import RATE_HZ
from indexer.matching import qmax
from indexer.matching.pairs import Pair
from indexer.matching.relations import Shared
from indexer.search import match_fields, word_evidence
from tests import music
from tests.singing import VERSES, written

SONG = music.song(0, "ABCD")


def spans(found):
    return np.array([(*one.query_span_s, *one.track_span_s) for one in found.passages])


def test_following_against_every_possible_path():
    similarity = np.random.default_rng(3).random((5, 9), np.float32)

    def total(path):
        steps = [(before, now) for before, now in zip((-1, *path), path, strict=False) if now >= 0]
        costs = [0.3 if before < 0 else {2: 0, 1: 0.1, 3: 0.1}.get(now - before, 0.3) for before, now in steps]
        return sum(similarity[row, at] - 0.6 for row, at in enumerate(path) if at >= 0) - sum(costs)

    found = qmax.viterbi(similarity.copy(), 0.6, 0.1, 0.3).tolist()
    assert total(found) == pytest.approx(max(map(total, product(range(-1, 9), repeat=5))), abs=1e-5)


@pytest.mark.parametrize(("ratio", "relation"), [(0.8, "speed"), (1.02, "speed"), (1.25, "speed"), (1.005, "copy")])
def test_speed_and_its_ratio(ratio, relation):
    found = compare(soxr.resample(SONG, ratio, 1), SONG, RATE_HZ)
    assert (found.relation, found.same_recording, len(found.passages)) == (relation, True, 1)
    assert found.tempo_ratio == pytest.approx(ratio, rel=0.002)


@pytest.mark.parametrize("cuts_s", [((3, 21), (38, 64)), ((0, 41), (22, 64))], ids=["shortened", "extended"])
def test_an_edits_cuts_are_placed(cuts_s):
    found = compare(np.concatenate([music.seconds(SONG, *cut_s) for cut_s in cuts_s]), SONG, RATE_HZ)
    assert (found.relation, found.same_recording) == ("edit", True)
    assert spans(found)[:, 2:] == pytest.approx(np.array(cuts_s), abs=1.5)


def test_a_dropout_and_an_exactly_repeated_half_are_no_edits():
    song = music.song(1).copy()
    song[20 * RATE_HZ : 24 * RATE_HZ] = 0
    assert compare(song[1500:], music.song(1), RATE_HZ).relation == "copy"


def test_a_shared_jingle_is_a_passage_that_names_its_section():
    song = music.song(8, "ABACA")  # sections are found by repetition, and SONG has none
    found = compare(np.concatenate([music.song(7, "ABCD"), music.seconds(song, 16, 32)]), song, RATE_HZ)
    assert (found.relation, found.same_recording) == ("passage", False)
    assert spans(found) == pytest.approx(np.array([[64, 80, 16, 32]]), abs=2)
    assert [one.start_s for one in found.passages[0].sections] == pytest.approx([16], abs=2)


def test_a_faithful_take_is_a_version_and_every_shared_passage_is_listed():
    take = music.song(0, "CDAB", plucked=True)
    found = compare(take, SONG, RATE_HZ)
    assert (found.relation, found.same_recording) == ("version", False)
    assert spans(found) == pytest.approx(np.array([[0, 32, 32, 64], [32, 64, 0, 32]]), abs=3)
    assert compare(music.seconds(take, 5, 15), SONG, RATE_HZ).relation in ("version", None)
    assert compare(music.song(3), SONG, RATE_HZ).relation is None


@pytest.mark.parametrize(("span_s", "only"), [((21, 39), ("chorus",)), ((0, 60), ()), ((25, 33), ("chorus",))])
def test_only_a_part_is_named_as_all_that_is_shared(span_s, only):
    sections = [Section(20 * at, 20 * at + 20, "ABA"[at], name) for at, name in enumerate(("verse", "chorus", "verse"))]
    path_s = np.array([span_s, span_s], float).T
    pair = Pair({"alignment": 20}, 0, *[Shared("version", 1, (path_s,), path_s)] * 2)
    assert match_fields.fields(pair, 60, 60, lambda: sections)["shares_only"] == only


@pytest.mark.parametrize(
    ("lines", "is_copied", "relation"),
    [
        (VERSES[0], False, "version"),
        (VERSES[0], True, "passage"),
        ((VERSES[0][0], *VERSES[1]), False, "passage"),
        ((*VERSES[0], *VERSES[1] * 4), False, "passage"),
    ],
    ids=["the same text", "a sample", "a quoted line", "a medley"],
)
def test_words_make_a_version_of_a_passage_only_if_both_sides_share_much(lines, is_copied, relation):
    path_s = np.array([[20.0, 20], [35, 35]])
    pair = Pair({"alignment": 3}, 0, *[Shared("passage", 1, (path_s,), path_s, is_copied)] * 2)
    for sides in permutations([written(VERSES[0]), written(lines)]):
        assert word_evidence.of_pair(*sides).add(0, pair, None, None).shared.relation == relation
