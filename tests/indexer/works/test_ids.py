"""Ids of works, each member's key and tempo, and several decisions on one pair, on made-up links."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import verbs
from coverdex import Catalog
from indexer.works import ids
from tests import music
from tests.harness import contents
from tests.linking import link, store_links


def songs(catalog):
    return sorted(catalog, key=lambda track: track.path)


def work_ids(catalog, **options):
    return [group.work_id for group in catalog.groups(**options)]


@pytest.mark.parametrize("store", [True, False])
def test_an_id_outlasts_its_first_track_compaction_and_a_merge(own, tmp_path, store):
    store_links(own, [link(0, 1), link(1, 2), link(0, 2)])
    catalog, before = Catalog(own), contents(own)
    tracks, first = [track for track in catalog if track in songs(catalog)[:3]], work_ids(catalog, store=store)
    assert store or contents(own) == before
    catalog.remove(tracks[0])
    catalog.compact()
    assert work_ids(catalog) == first
    catalog.link(tracks[1], tracks[2])
    Catalog(tmp_path / "merged").merge(own)
    assert work_ids(Catalog(tmp_path / "merged")) == first
    assert catalog.verify().ok


def test_joined_works_keep_the_larger_ones_id_and_get_their_own_back(own):
    store_links(own, [link(0, 1), link(1, 2), link(3, 4), link(4, 5)])
    catalog = Catalog(own)
    tracks, first = songs(catalog), work_ids(catalog)
    catalog.remove(tracks[0])
    catalog.link(tracks[1], tracks[3])
    assert work_ids(catalog) == first[1:]
    catalog.link(tracks[1], tracks[3], undo=True)
    assert work_ids(catalog) == first[::-1]
    assert catalog.group_page(search=first[0]).total == 1


def test_a_split_gives_the_smaller_part_a_new_id_even_if_it_has_the_first_track():
    history = ids.extended({}, whole := ids.assign([["a", "b", "c"]], {}))
    split = ids.assign([["a"], ["b", "c"]], history)
    assert split["a"] != split["b"] == whole["a"]


def test_known_ids_are_taken_over(own):
    store_links(own, [link(0, 1)])
    catalog = Catalog(own)
    track_ids, _ = [track.track_id for track in songs(catalog)], catalog.groups()
    found = catalog.work_ids(known=dict(zip(track_ids, ("theirs", "theirs", "alone"), strict=False)))
    assert [found[track_id] for track_id in track_ids[:3]] == ["theirs", "theirs", "alone"]
    assert (work_ids(Catalog(own)), len(set(found.values()))) == (["theirs"], 5)


def test_key_and_tempo_are_against_the_first_also_without_a_link_to_it(own, cli):
    up = {"transposition_semitones": 4, "tempo_ratio": 1.25}
    store_links(own, [replace(link(0, 1), **up), replace(link(1, 2), **up)])
    (group,) = Catalog(own).groups()
    members = [track.track_id for track in songs(Catalog(own))[:3]]
    first = members.index(group.recordings[0][0].track_id)
    keys = {0: 0, 1: 4, 2: -4, -1: -4, -2: 4}  # two steps of 4 semitones up are 4 down
    assert group.transpositions_semitones == {member: keys[first - at] for at, member in enumerate(members)}
    assert group.tempo_ratios == {member: round(1.25 ** (first - at), 4) for at, member in enumerate(members)}
    assert all(text in cli("groups", own).out for text in (f"x{1.25 ** (first - 2):.2f}", group.work_id))


def test_taking_one_decision_back_leaves_the_others_on_the_pair(own):
    store_links(own, [])
    catalog = Catalog(own)
    pair = catalog.list(limit=2)
    first, second, third = catalog.unlink(*pair), catalog.link(*pair), catalog.link(*pair)
    assert (first.overruled, second.overruled, second.same_work) == (None, "unlink", True)
    assert catalog.link(*pair, undo=True, decided_at=second.decided_at).decided_at == third.decided_at
    assert catalog.link(*pair, undo=True, decided_at=third.decided_at) == first
    catalog.link(*pair)
    assert catalog.link(*pair, undo=True).decision is None


def test_every_output_has_the_id_and_a_reader_changes_no_byte(own, library, cli, tmp_path):
    assert {track.work_id for track in Catalog(own)} == {None}
    store_links(own, [link(0, 1)])
    catalog, song = Catalog(own), library / "song-1.wav"
    ids, before = catalog.work_ids(), contents(own)
    (group,) = catalog.groups()
    assert {track.track_id: track.work_id for track in catalog} == ids
    assert {track.work_id for track in group.recordings[0]} == {catalog.track(song).work_id} == {group.work_id}
    assert [play.work_id for play in catalog.scan(song).plays] == [group.work_id]
    for command in (["list", own], ["query", own, song], ["query", own, "--track", song], ["scan", own, song]):
        cli(*command, "--out", tmp_path / "out.csv")
        printed = cli(*command).out, cli(*command, "--json").out, (tmp_path / "out.csv").read_text()
        assert all(group.work_id in text for text in printed)
    assert contents(own) == before


def test_ids_follow_decisions_at_once_and_a_new_track_has_none_yet(own, tmp_path):
    store_links(own, [link(0, 1), link(3, 4)])
    catalog = Catalog(own)
    tracks, _ = songs(catalog), catalog.groups()
    for verb, first, second, undo in (("link", 1, 3, False), ("unlink", 0, 1, False), ("link", 1, 3, True)):
        getattr(catalog.read_only(), verb)(tracks[first], tracks[second], undo=undo)
        assert [track.work_id for track in songs(catalog)] == [catalog.work(track).work_id for track in tracks]
    listed = {track.track_id: track.work_id for track in catalog}
    assert catalog.work_ids() == listed
    catalog.ingest(new := music.save(tmp_path / "new.wav", music.seconds(music.song(9), 0, 12)))
    assert {track.track_id: track.work_id for track in catalog} == listed | {catalog.track(new).track_id: None}


def test_works_that_follow_decisions_equal_those_sorted_anew(tmp_path):
    verbs.make(tmp_path / "made", 40)
    catalog, rng = Catalog(tmp_path / "made"), np.random.default_rng(0)
    linked = [(link.track_id, link.other_track_id) for link in catalog.links()]

    def answers(opened):
        pages = opened.group_page(links=True), opened.doubtful_pairs(limit=99), opened.decision_page()
        return [page.to_dict() for page in pages]

    for step in range(12):
        pair = linked[rng.integers(9)][0], linked[rng.integers(9)][1]
        if pair[0] != pair[1]:
            (catalog.link, catalog.unlink)[rng.integers(2)](*pair, undo=step % 4 == 3)
        assert answers(catalog) == answers(Catalog(tmp_path / "made"))
    assert {track.track_id: track.work_id for track in catalog} == catalog.work_ids()
