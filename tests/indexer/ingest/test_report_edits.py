"""A report given to ``--metadata`` changes what was edited in it, and nothing else."""

import csv
import shutil
from dataclasses import replace

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coverdex
from indexer.inputs import tables
from indexer.inputs.files import SourceFile
from indexer.results import report_format
from indexer.results.report_format import spreadsheet_text, unguarded
from indexer.store.snapshot import Store
from indexer.store.writer import writing

TITLES = ["1999", "'39", '=HYPERLINK("x") , y', "May 5", "月\r\n月亮 🎵", "a;-b\t"]


def change(folder, serial, **fields):
    with writing(Store(folder)) as writer:
        writer.put(serial, replace(writer.entry(serial), **fields))
        writer.commit()


@pytest.fixture
def catalog(own, monkeypatch):
    """Track 0 has two files; tracks 1 and 2 are the songs of one image."""
    monkeypatch.setattr(tables.ProcessPool, "perform", lambda _, task, *__, **___: task.perform())
    paths = [
        ["/m/a.mp3", "/m/b.mp3"],
        ["/m/cd.flac"],
        ["/m/cd.flac"],
        ["/m/;=caf\udce9.mp3"],
        ["/m/4.mp3"],
        ["/m/5.mp3"],
    ]
    with writing(Store(own)) as writer:
        for serial, title in enumerate(TITLES):
            files = tuple(SourceFile(path, 1, "1") for path in paths[serial])
            tags = {"title": title, "artist": "-M-", "album": "007", "isrc": "GBAYE0601498"}
            metadata = {"label": "4AD", "score": "10", "2020": "+1", "work": "W"} if serial % 2 == 0 else {}
            writer.put(serial, replace(writer.entry(serial), files=files, tags=tags, metadata=metadata))
        writer.commit()
    return coverdex.Catalog(own)


def read(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def save(path, rows, encoding="utf-8-sig", **dialect):
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        writer = csv.DictWriter(file, list({name: None for row in rows for name in row}), **dialect)
        writer.writeheader()
        writer.writerows(rows)
    return path


def listed(catalog, tmp_path):
    return read(coverdex.write_report(catalog.list(), tmp_path / "l.csv"))


def changes(catalog, table):
    """By the track's place in the catalogue, the metadata that differs afterwards; None where it has gone."""
    before = catalog.list()
    assert catalog.ingest([], metadata=table).failures == ()
    found = {
        at: {key: new.metadata.get(key) for key, _ in old.metadata.items() ^ new.metadata.items()}
        for at, (old, new) in enumerate(zip(before, catalog.list(), strict=True))
    }
    return {at: fields for at, fields in found.items() if fields}


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_every_unedited_report_changes_nothing(catalog, tmp_path, caplog, suffix):
    tracks = catalog.list()
    result = catalog.query(track=tracks[0])
    reports = [
        tracks,
        [result, replace(result, matches=()), coverdex.Failure(path="x", message="bad")],
        [coverdex.Group(recordings=((tracks[0],), (tracks[1], tracks[2])))],
        [catalog.link(tracks[0], tracks[1])],
        [catalog.structure(track) for track in tracks],
    ]
    generation = catalog.info().generation
    for results in [*reports, [one for some in reports for one in some]]:
        assert changes(catalog, coverdex.write_report(results, tmp_path / f"report{suffix}")) == {}
    assert changes(catalog, catalog.export(tracks[4], out=tmp_path, format="csv")[0]) == {}
    assert (catalog.info().generation, caplog.messages) == (generation, [])


@pytest.mark.parametrize(
    "dropped", [(), (report_format.CHECK_COLUMN,), (report_format.CHECK_COLUMN, "relation", "bit_rate_kbps", "work")]
)
@pytest.mark.parametrize("saving", [{}, {"delimiter": ";", "encoding": "cp1252"}, {"quoting": csv.QUOTE_ALL}])
def test_only_the_edited_cells_are_joined(catalog, tmp_path, dropped, saving):
    rows = [{name: cell for name, cell in row.items() if name not in dropped} for row in listed(catalog, tmp_path)]
    rows[0] |= {"title": "'2000", "metadata_label": "Mute", "duration_s": "1"}
    rows[1] |= {"artist": "'Til Tuesday"}
    rows[3] |= {"title": "'=1+1", "rank": "3"}
    assert changes(catalog, save(tmp_path / "l.csv", rows[::-1], **saving)) == {
        0: {"title": "2000", "label": "Mute", "artist": "'Til Tuesday"},
        2: {"title": "=1+1", "rank": "3"},
    }


def test_a_csv_report_saved_as_a_workbook(catalog, tmp_path):
    rows, book = listed(catalog, tmp_path), openpyxl.Workbook()
    rows[0]["title"], rows[2]["work"] = "'2000", "'39"
    for cells in (rows[0].keys(), *(row.values() for row in rows)):
        book.active.append(list(cells))
    book.save(tmp_path / "l.xlsx")
    assert changes(catalog, tmp_path / "l.xlsx") == {0: {"title": "2000"}, 1: {"work": "'39"}}


def test_an_edit_keeps_the_line_breaks_of_its_cell(catalog, tmp_path):
    rows = listed(catalog, tmp_path)
    rows[5]["title"] += "!"
    assert changes(catalog, save(tmp_path / "l.csv", rows)) == {4: {"title": TITLES[4] + "!"}}


def test_two_edits_of_one_track_that_differ_are_an_error(catalog, tmp_path):
    rows = listed(catalog, tmp_path)
    rows[0]["title"], rows[1]["title"] = "One", "Other"
    (failure,) = catalog.ingest([], metadata=save(tmp_path / "l.csv", rows)).failures
    assert "line 3: its title contradicts line 2" in failure.message
    assert catalog.list()[0].title == "One"


def test_an_edit_to_the_tag_gives_the_tag_back(catalog, own, tmp_path):
    change(own, 5, metadata={"artist": "Wrong"})
    rows = listed(catalog, tmp_path)
    rows[6]["artist"] = "'-M-"
    assert changes(catalog, save(tmp_path / "l.csv", rows)) == {5: {"artist": None}}


def test_an_older_report_undoes_nothing(catalog, own, tmp_path):
    rows = listed(catalog, tmp_path)
    rows[0]["work"] = "New"
    assert changes(catalog, save(tmp_path / "l.csv", rows)) == {0: {"work": "New"}}
    change(own, 1, tags={"title": "Retagged"})
    change(own, 2, metadata=catalog.list()[2].metadata | {"label": "Newer", "title": "Newer"})
    assert changes(catalog, tmp_path / "l.csv") == {}


def test_a_report_carries_joined_metadata_to_another_catalogue(catalog, own, tmp_path):
    other = shutil.copytree(own, tmp_path / "other")
    change(other, 0, metadata={})
    report = coverdex.write_report(catalog.list(), tmp_path / "l.csv")
    assert changes(coverdex.Catalog(other), report) == {0: catalog.list()[0].metadata}


def test_a_table_of_the_users_own_is_joined_whole(catalog, tmp_path):
    rows = [{"path": "/m/5.mp3", "track_id": "A-17", "format": "LP", "label": "'4", "artist": "-M-", "album": "'007"}]
    assert changes(catalog, save(tmp_path / "own.csv", rows)) == {
        5: {"track_id": "A-17", "format": "LP", "label": "'4", "artist": "-M-", "album": "007"}
    }


@given(st.lists(st.sampled_from(["'", "=", ";", "-", "1", " ", '"', "May", "a", "e5", "@"]), max_size=6).map("".join))
def test_guarding_can_be_undone(text):
    assert unguarded(spreadsheet_text(text)) == text
