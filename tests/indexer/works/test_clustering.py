"""Which links make a work, on made-up links between tracks of 200 s."""

from collections import defaultdict
from itertools import combinations

import pytest

from indexer.works.clustering import derive
from tests.linking import link


def works(links, decided=(), durations_s=None):
    both_ways = [
        *links,
        *(link(one.other_serial, one.serial, one.probability, one.relation, one.passages_s[0, ::-1]) for one in links),
    ]
    return sorted(map(sorted, derive(both_ways, decided, defaultdict(lambda: 200, durations_s or {})).works.all()))


TWO = [link(0, 1), link(2, 3)]


@pytest.mark.parametrize(
    "bridge",
    [
        [link(1, 2, 0.9)],
        [link(1, 2, relation="passage", spans=((0, 15), (0, 15)))],
        [link(1, 4, spans=((0, 95), (0, 95))), link(2, 4, spans=((0, 100), (100, 200)))],
        [
            link(1, 4, relation="copy", spans=((0, 95), (0, 95))),
            link(2, 4, relation="copy", spans=((0, 100), (100, 200))),
        ],
        [link(1, 5, relation="copy", spans=((0, 15), (0, 15))), link(2, 5, relation="copy", spans=((0, 15), (0, 15)))],
    ],
    ids=["one weak link", "a passage", "a medley", "a mix", "a jingle's own file"],
)
def test_what_must_not_merge_two_works(bridge):
    assert works([*TWO, *bridge], durations_s={5: 15}) == [[0, 1], [2, 3]]


def test_look_alikes_that_all_match_each_other_a_little_stay_apart():
    assert works([link(*pair, 0.8) for pair in combinations(range(9), 2)]) == []
    assert works([link(0, 1, 0.8)]) == [[0, 1]]


def test_a_standard_is_whole_though_most_of_its_pairs_were_never_compared():
    assert works([link(one, other) for one, other in combinations(range(30), 2) if other - one < 4]) == [
        list(range(30))
    ]


def test_a_third_version_confirms_a_weak_pair():
    assert works([link(0, 1, 0.35)]) == []
    assert works([link(0, 1, 0.35), link(1, 2), link(0, 2, 0.35)]) == [[0, 1, 2]]


def test_copies_have_one_vote():
    copies = [link(0, 1, relation="copy"), link(0, 2, relation="edit"), link(1, 2, relation="edit")]
    assert works([*copies, *(link(one, 3, 0.35) for one in range(3))]) == [[0, 1, 2]]


def test_excerpts_join_their_song():
    cuts = [link(0, one, relation="copy", spans=((50 * one, 50 * one + 20), (0, 20))) for one in (1, 2)]
    assert works(cuts, durations_s={1: 20, 2: 20}) == [[0, 1, 2]]


def test_people_overrule_any_link_and_their_newer_word_holds():
    triangle = [link(0, 1, relation="copy"), link(1, 2), link(0, 2)]
    assert all(not {0, 1} <= set(work) for work in works(triangle, [((0, 1), False)]))
    assert works(TWO, [((1, 2), True)]) == [[0, 1, 2, 3]]
    assert works([], [((0, 1), True), ((1, 2), True), ((0, 2), False)]) == [[1, 2]]
    assert works([], [((0, 2), False), ((0, 1), True), ((1, 2), True)]) == [[0, 1, 2]]
