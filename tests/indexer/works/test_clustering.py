"""Which links make a work, on made-up links between tracks of 200 s."""

import random
from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import pytest

from indexer.store.links import Rows
from indexer.works import correlation
from indexer.works.clustering import cluster, link_weight, size_cost
from tests.linking import link


def clustered(links, decided=(), durations_s=None):
    lengths_s = defaultdict(lambda: 200, {f"{one:04}": length_s for one, length_s in (durations_s or {}).items()})
    edges = Rows((), links).edges([one.probability for one in links])
    return cluster(edges, [(tuple(f"{one:04}" for one in pair), said) for pair, said in decided], lengths_s)


def works(*arguments, **options):
    return sorted(sorted(map(int, some)) for some in clustered(*arguments, **options).works.all())


def inside(*arguments, **options):
    return sorted(tuple(map(int, pair)) for pair in clustered(*arguments, **options).inside)


def part(song, holder, start_s, end_s, relation="version", probability=0.9999):
    return link(song, holder, probability, relation, ((0, end_s - start_s), (start_s, end_s)))


def random_links(seed, tracks=correlation.EXACT_NODES, density=0.35):
    """With few values of probability, so that there are ties."""
    rng = random.Random(seed)
    pairs = (rng.sample(pair, 2) for pair in combinations(range(tracks), 2) if rng.random() < density)
    return [link(*pair, rng.choice([0.25, 0.45, 0.6, 0.8, 0.95, 0.999])) for pair in pairs]


TWO = [link(0, 1), link(2, 3)]
THREE = [link(0, 1), link(1, 2), link(0, 2)]


@pytest.mark.parametrize(
    "bridge",
    [
        [link(1, 2, 0.8)],
        [part(1, 2, 0, 15, "passage")],
        [part(1, 5, 0, 15, "copy"), part(2, 5, 0, 15, "copy")],
    ],
    ids=["one doubtful link", "a passage", "a jingle's own file"],
)
def test_what_must_not_merge_two_works(bridge):
    assert works([*TWO, *bridge], durations_s={5: 15}) == [[0, 1], [2, 3]]


@pytest.mark.parametrize(
    ("items", "length_s"),
    [
        ([part(1, 4, 0, 95), part(2, 4, 100, 200)], 200),
        ([part(1, 4, 0, 95, "copy"), part(2, 4, 100, 200, "copy")], 200),
        ([part(song, 4, 200 * (song // 2), 200 * (song // 2) + 200) for song in range(4)], 400),
        ([part(1, 4, 0, 200, "copy"), part(2, 4, 200, 400, "copy")], 400),
        ([part(1, 4, 0, 40, "passage"), part(2, 4, 40, 80, "passage")], 200),
        ([link(1, 4, spans=[((0, 90), (0, 90)), ((110, 200), (170, 260))]), part(2, 4, 90, 170)], 260),
    ],
    ids=["a medley", "a mix", "a concert", "an album's side", "short items", "with a reprise"],
)
def test_a_medley_joins_none_of_its_songs_and_contains_each(items, length_s):
    assert works([*TWO, *items], durations_s={4: length_s}) == [[0, 1], [2, 3]]
    assert inside([*TWO, *items], durations_s={4: length_s}) == [(one.serial, 4) for one in items]


def test_two_performances_of_a_medley_are_a_work_of_their_own():
    items = [part(song, medley, 100 * song - 100, 100 * song) for song in (1, 2) for medley in (4, 5)]
    assert works([*TWO, *items, link(4, 5)]) == [[0, 1], [2, 3], [4, 5]]


def test_a_concert_with_one_known_song_is_not_that_song():
    links = [link(0, 1), part(1, 2, 900, 1100)]
    assert (works(links, durations_s={2: 3600}), inside(links, durations_s={2: 3600})) == ([[0, 1]], [(1, 2)])


def test_a_song_that_a_medley_quotes_keeps_a_version_of_its_other_half():
    links = [part(0, 1, 120, 200), part(1, 4, 0, 90), part(2, 4, 100, 200)]
    assert (works(links), inside(links)) == ([[0, 1]], [(1, 4), (2, 4)])


def test_previews_and_a_shared_passage_do_not_make_a_medley():
    previews = [part(3, 0, 0, 90, "copy"), part(4, 0, 100, 190, "copy"), part(3, 1, 0, 90), part(4, 1, 100, 190)]
    links = [*THREE, *previews, part(5, 0, 185, 200, "passage")]
    assert (works(links, durations_s={3: 90, 4: 90}), inside(links, durations_s={3: 90, 4: 90})) == (
        [[0, 1, 2, 3, 4]],
        [],
    )


def test_clips_join_their_song_and_not_the_concert_that_contains_it():
    clips = [part(1, 0, 50, 70, "copy"), part(2, 0, 100, 120, "copy")]
    concert = [part(0, 3, 0, 200, "copy"), part(1, 3, 50, 70, "copy"), part(4, 3, 200, 400, "copy")]
    assert works([*clips, *concert], durations_s={1: 20, 2: 20, 3: 400}) == [[0, 1, 2]]


@pytest.mark.parametrize("size", [30, 400])
def test_a_standard_is_whole_though_each_track_finds_only_some_others(size):
    rng = random.Random(size)
    found = [link(one, other, 0.99) for one in range(size) for other in rng.sample(range(size), 5) if other != one]
    twin = [link(one.serial + size, one.other_serial + size, 0.99) for one in found]
    assert works([*found, *twin, link(0, size, 0.99)]) == [list(range(size)), list(range(size, 2 * size))]


def test_a_standard_is_whole_if_each_track_finds_only_its_neighbours():
    assert works([link(*pair) for pair in combinations(range(30), 2) if pair[1] - pair[0] < 4]) == [list(range(30))]


def test_weak_links_confirm_each_other():
    assert works([link(0, 1, 0.48)]) == []
    assert works([link(0, 1, 0.48), link(0, 2, 0.48), link(0, 3, 0.48), link(1, 2), link(2, 3)]) == [[0, 1, 2, 3]]


@pytest.mark.parametrize("further", [0.01, 0.45])
def test_a_further_link_does_not_prevent_a_join(further):
    assert works([link(0, 1, 0.6), link(1, 2, further)]) == [[0, 1]]


def test_copies_have_one_vote():
    copies = [link(0, 1, relation="copy"), link(0, 2, relation="edit"), link(1, 2, relation="edit")]
    assert works([*copies, *(link(one, 3, 0.45) for one in range(3))]) == [[0, 1, 2]]


def test_people_overrule_any_link_and_their_newer_word_holds():
    triangle = [link(0, 1, relation="copy"), link(1, 2), link(0, 2)]
    assert works(triangle, [((0, 1), False)]) in ([[0, 2]], [[1, 2]])
    assert works(TWO, [((1, 2), True)]) == [[0, 1, 2, 3]]
    assert works([], [((0, 1), True), ((1, 2), True), ((0, 2), False)]) == [[1, 2]]
    assert works([], [((0, 2), False), ((0, 1), True), ((1, 2), True)]) == [[0, 1, 2]]
    large = works([link(*pair) for pair in combinations(range(12), 2)], [((3, 7), False)])
    assert len(large[0]) == 11 and not {3, 7} <= set(large[0])


@pytest.mark.parametrize(("tracks", "density"), [(8, 0.35), (40, 0.08)])
def test_neither_serials_nor_the_order_of_links_matter(tracks, density):
    for seed in range(20):
        links, rng = random_links(seed, tracks, density), random.Random(seed)
        serials = rng.sample(range(tracks), tracks)
        moved = [replace(one, serial=serials[one.serial], other_serial=serials[one.other_serial]) for one in links]
        assert works(rng.sample(moved, len(moved))) == works(links)


def test_raising_or_adding_a_link_inside_a_work_changes_nothing():
    raised = 0
    for links in map(random_links, range(25)):
        before = works(links)
        for pair in (pair for work in before for pair in combinations(work, 2)):
            assert works([*links, link(*pair, random.Random(raised).choice([0.3, 0.7, 0.9999]))]) == before
            raised += 1
    assert raised > 100


def test_a_passage_neither_joins_nor_splits():
    for seed in range(30):
        rng = random.Random(seed)
        links = [part(one.serial, one.other_serial, 0, 120, probability=one.probability) for one in random_links(seed)]
        passages = [part(*rng.sample(range(10), 2), 150, 190, "passage") for _ in range(6)]
        assert works([*links, *passages]) == works(links)


def partitions(nodes):
    if not nodes:
        yield []
    for rest in partitions(nodes[1:]) if nodes else ():
        yield [[nodes[0]], *rest]
        yield from ([*rest[:at], [nodes[0], *some], *rest[at + 1 :]] for at, some in enumerate(rest))


def test_the_solver_finds_the_best_of_all_partitions():
    for links in (random_links(seed, 6, 0.5) for seed in range(20)):

        def score(found, links=links):
            inner = (one for one in links for some in found if {one.serial, one.other_serial} <= set(some))
            return sum(link_weight(one.probability) for one in inner) - sum(size_cost(len(some)) for some in found)

        assert score(works(links)) == pytest.approx(max(map(score, partitions(list(range(6))))))
