"""Titles, disagreements, medleys and pages, on made-up links between the library's six songs."""

import csv
import logging
from dataclasses import replace
from pathlib import Path

import pytest
from fastapi.testclient import TestClient

from coverdex import Catalog
from coverdex.web.app import create_app
from coverdex.web.guard import Policy
from tests.linking import link, store_links


def describe(own, tmp_path, *rows):
    lines = (f"song-{number}.wav,{row}" for number, row in enumerate(rows))
    (tmp_path / "songs.csv").write_text("\n".join(["path,title,ISWC", *lines]), encoding="utf-8")
    Catalog(own).ingest(metadata=tmp_path / "songs.csv")


def numbers(sets):
    return sorted(sorted(int(Path(track.path).stem[-1]) for track in some) for some in sets)


def works(groups):
    return numbers([track for copies in group.recordings for track in copies] for group in groups)


def test_a_title_helps_only_when_asked_and_while_both_tracks_have_it(own, tmp_path, caplog):
    describe(own, tmp_path, "Help!,", "help (Live),")
    store_links(own, [replace(link(0, 1, 0.01), titled_probability=0.9, evidence=("notes", "title"))])
    catalog = Catalog(own)
    with caplog.at_level(logging.INFO, "coverdex"):
        assert catalog.groups() == [] == catalog.links()
    assert "--titles" in caplog.text
    (group,) = catalog.groups(titles=True)
    assert [(one.probability, one.evidence) for one in group.links] == [(0.9, ("notes", "title"))]
    assert catalog.groups() == []
    describe(own, tmp_path, "Help!,", "Yesterday,")
    assert catalog.groups(titles=True) == []


def test_tracks_that_get_one_title_later_are_searched_once_more_and_not_joined_by_it(own, tmp_path):
    store_links(own, [])
    describe(own, tmp_path, "Help!,", "help (Live),", "Intro,", "Intro,")
    for searched in ([1], []):
        seen = []
        assert Catalog(own).groups(titles=True, progress=seen.append) == []
        assert [one.total for one in seen[-1:]] == searched


def test_disagreements(own, tmp_path, cli):
    rows = [
        "One,T-034.524.680-1",
        "one (Live),T0345246801",
        "Uno,T-034.524.680-2",
        "One,n/a",
        "Uno,n/a",
        ",T0345246802",
    ]
    describe(own, tmp_path, *rows)
    store_links(own, [link(0, 1), link(1, 2), link(2, 4, 0.3)])
    assert [(one.field, one.same_work, numbers(one.sides)) for one in Catalog(own).disagreements()] == [
        ("iswc", True, [[0, 1], [2]]),
        ("iswc", False, [[2], [5]]),
        ("title", True, [[0, 1], [2]]),
        ("title", False, [[0, 1], [3]]),
    ]
    assert "2: one ISWC, different music" in cli("groups", own, "--disagreements").out

    def report(*options):
        assert cli("groups", own, "--out", tmp_path / "out.csv", *options).status == 0
        with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
            return [(row["title"], row["disagreement"]) for row in csv.DictReader(file) if row["disagreement"]]

    assert report() == [("Uno", "another title; another ISWC")]
    assert report("--disagreements")[-1] == ("One", "one title, different music")
    client = TestClient(create_app(Catalog(own), Policy()), "http://localhost")
    page = client.get("/api/disagreements?search=uno&offset=2").json()
    assert (page["total"], [one["field"] for one in page["disagreements"]]) == (3, ["title"])


@pytest.mark.parametrize("search", ["a-ha", "Don't let it"])
def test_a_search_finds_names_with_underscores_for_punctuation(own, tmp_path, search):
    (tmp_path / "songs.csv").write_text("path,title\nsong-0.wav,a_ha Don_t_Let_It", encoding="utf-8")
    Catalog(own).ingest(metadata=tmp_path / "songs.csv")
    assert Catalog(own).count(search=search) == 1


def test_a_medley_is_listed_with_each_of_its_songs(own, cli):
    items = [link(song, 5, spans=((0, 30), (start_s, start_s + 30))) for song, start_s in ((0, 0), (2, 32))]
    store_links(own, [link(0, 1, spans=((0, 64), (0, 64))), *items])
    groups = Catalog(own).groups()
    assert (works(groups), numbers(group.contained_in for group in groups)) == ([[0, 1], [2]], [[5], [5]])
    lines = cli("groups", own).out.splitlines()
    assert [line.split()[:2] for line in lines if "song-5" in line] == [["1.-", "contains"], ["2.-", "contains"]]


@pytest.mark.parametrize(
    ("asked", "total", "sizes"),
    [("", 2, [3, 2]), ("limit=1", 2, [3]), ("offset=1", 2, [2]), ("search=SONG-4", 1, [2]), ("search=song-5", 0, [])],
)
def test_the_service_pages_and_searches_works(own, asked, total, sizes):
    store_links(own, [link(0, 1), link(1, 2), link(3, 4)])
    page = TestClient(create_app(Catalog(own), Policy()), "http://localhost").get(f"/api/works?{asked}").json()
    assert (page["total"], [len(group["recordings"]) for group in page["groups"]]) == (total, sizes)
