import shutil
from pathlib import Path

import duckdb
import numpy as np
import pytest
import soxr

from coverdex import Catalog, UsageError
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from indexer.works import crowds, linking
from tests import music
from tests.harness import ROOT, contents
from tests.singing import VERSES, written


@pytest.fixture(scope="module")
def collection(shared, tmp_path_factory):
    """The library, and song 1 in other shapes. Not yet grouped."""
    folder, song = tmp_path_factory.mktemp("collection"), music.song(1)
    music.save(folder / "cover.wav", music.cover(1))
    music.save(folder / "fast.wav", soxr.resample(song, 1.06, 1))
    music.encode(folder / "copy.mp3", song, "libmp3lame", 16000, (1,))
    music.save(folder / "twin.wav", music.song(4))
    for seed in (2, 3):
        music.save(folder / f"show-{seed}.wav", np.concatenate([music.song(40, "C"), music.song(40 + seed, "ABCD")]))
    (folder / "works.csv").write_text("path,work\ncopy.mp3,One\nfast.wav,one\ncover.wav,Two\nshow-2.wav,One\n")
    catalog = shutil.copytree(shared, tmp_path_factory.mktemp("sorted") / "catalog")
    assert not Catalog(catalog).ingest(folder, metadata=folder / "works.csv", workers=1).failures
    return catalog


@pytest.fixture(scope="module")
def grouped(collection, tmp_path_factory):
    folder = shutil.copytree(collection, tmp_path_factory.mktemp("grouped") / "catalog")
    Catalog(folder).groups(workers=1)  # on Dask
    return folder


@pytest.fixture
def mine(grouped, tmp_path):
    return Catalog(shutil.copytree(grouped, tmp_path / "catalog"))


def names(groups):
    return [[[Path(track.path).stem for track in copies] for copies in group.recordings] for group in groups]


def named(catalog, name):
    return catalog.list(search=name)[0]


def test_copies_versions_and_what_the_metadata_says(mine, cli):
    work, twins = mine.groups()
    assert names([work]) == [[["song-1", "copy", "fast"], ["cover"]]]
    assert [work.relations[one.track_id] for one in work.recordings[0][1:]] == ["copy", "speed"]
    assert [(one.format, one.bit_rate_kbps) for one in work.recordings[0][:2]] == [
        ("pcm", 256),
        ("mp3", pytest.approx(96, abs=2)),
    ]
    assert (work.work, work.disagreeing, work.apart) == (
        "One",
        (named(mine, "cover").track_id,),
        (named(mine, "show-2"),),
    )
    assert len(twins.recordings[0][0].paths) == 2
    shows = [link for link in mine.links() if "show" in link.path and link.is_match and not link.same_work]
    assert [("show" in link.other_path, link.relation) for link in shows] == [(True, "passage")]
    lines = cli("groups", mine.info().path).out.splitlines()
    assert [line.split()[:2] for line in lines if "cover.wav" in line or "twin" in line] in (
        [["1.2!", "version"], ["2.1", "copy"]],
        [["1.2!", "version"], ["2.1", twins.recordings[0][0].track_id]],
    )
    assert {"relation", "probability", "passages"} <= set(cli("groups", mine.info().path, "--json").rows[0]["links"][0])


def test_only_new_tracks_are_searched_and_a_removed_one_takes_its_links(mine, tmp_path):
    before, seen = contents(Path(mine.info().path)), []
    assert names(mine.groups(progress=seen.append)) and not seen
    assert contents(Path(mine.info().path)) == before
    mine.ingest(music.save(tmp_path / "new.wav", music.cover(5)), workers=1)
    assert [["song-5"], ["new"]] in names(mine.groups(progress=seen.append))
    assert (seen[-1].done, seen[-1].total) == (1, 1)
    (gone,) = mine.remove(named(mine, "cover"))
    rows = duckdb.sql(f"select track_id, other_track_id from '{mine.info().path}/links/*.parquet'").fetchall()
    assert rows and gone.track_id not in np.ravel(rows)
    assert names(mine.groups())[0] == [["song-1", "copy", "fast"]]


def test_an_interrupted_run_resumes_and_equals_one_on_dask(collection, grouped, tmp_path, monkeypatch):
    catalog, seen = Catalog(shutil.copytree(collection, tmp_path / "catalog")), []
    monkeypatch.setattr(linking, "_TASK_TRACKS", 4)

    def interrupt(progress):
        if progress.done == 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        catalog.groups(progress=interrupt)
    assert catalog.groups(progress=seen.append) == Catalog(grouped).groups()
    assert seen[-1].total == len(catalog) - 8


def test_it_answers_without_storing_while_locked(collection, grouped, tmp_path):
    folder = shutil.copytree(collection, tmp_path / "locked")
    with writing(Store(folder)):
        assert names(Catalog(folder).groups()) == names(Catalog(grouped).groups())
    assert Catalog(folder).info().ungrouped == len(Catalog(folder))


def test_decisions_outlive_retagging_and_compaction_and_can_be_taken_back(mine, cli, tmp_path):
    path = music.encode(tmp_path / "own.flac", music.song(30), "flac", tags={"title": "Before"})
    mine.ingest(path, workers=1)
    location, cover, song, found = mine.info().path, named(mine, "cover"), named(mine, "song-1"), names(mine.groups())
    assert cli("link", location, path, named(mine, "song-0").track_id[:8]).status == 0
    assert not mine.unlink(cover, song).same_work
    mine.ingest(music.encode(path, music.song(30), "flac", tags={"title": "After"}), workers=1)
    mine.remove(named(mine, "song-5"))
    mine.compact()
    assert names(mine.groups())[:2] == [[["song-1", "copy", "fast"]], [["song-0"], ["own"]]]
    assert cli("unlink", location, song.path, cover.path, "--undo", "--json").rows[0]["decision"] is None
    mine.link(path, named(mine, "song-0"), undo=True)
    assert names(mine.groups()) == found
    with pytest.raises(UsageError, match="one track"):
        mine.link(song, song.path)


def test_decisions_outlive_an_upgrade(tmp_path):
    catalog = Catalog(shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "old"))
    catalog.link(*catalog.list(limit=2))
    assert catalog.upgrade(workers=1).format_version > 1
    assert [len(group.recordings) for group in catalog.groups()] == [2]


def test_damaged_links_are_found_again_and_damaged_decisions_restored(mine):
    mine.link(named(mine, "song-0"), named(mine, "song-2"))
    wanted, folder = mine.groups(), Path(mine.info().path)
    for path in (*folder.glob("links/*"), folder / "decisions/decisions.parquet"):
        path.write_bytes(path.read_bytes()[:-20])
    assert len(mine.verify().damage) == 2
    assert mine.verify(repair=True).ok and mine.verify().ok
    assert mine.groups() == wanted


def test_words_that_wait_for_the_second_look_give_the_same_links(mine, monkeypatch):
    store = Store(mine.info().path)
    serials = [store.snapshot().find(named(mine, name).track_id) for name in ("song-1", "cover")]
    with writing(store) as writer:
        for serial in serials:
            writer.put_words(serial, written(VERSES[0]))
        writer.commit()

    def found():
        return [(one.other_serial, one.score, one.evidence) for one in linking.Finder(Searcher(store))(serials[1:])]

    plain = found()
    assert any("words" in evidence for *_, evidence in plain)
    monkeypatch.setattr(linking, "_LARGE_TRACKS", 2)
    monkeypatch.setattr(linking.word_evidence, "any_stands_out", lambda *_: False)
    assert found() == plain


def test_a_crowd_of_near_copies_is_one_recording_by_fewer_links(tmp_path, monkeypatch):
    for at in range(7):
        music.save(tmp_path / "music" / f"{at}.wav", music.seconds(music.song(1), at / 100, 20) * (1 - at / 20))
    catalog = Catalog(tmp_path / "catalog")
    catalog.ingest(tmp_path / "music", workers=1)
    monkeypatch.setattr(crowds, "_CROWD", 3)
    monkeypatch.setattr(crowds, "_EACH", 1)
    ((copies,),) = (group.recordings for group in catalog.groups())
    assert (len(copies), len(catalog.links()) < 7 * 6 / 2) == (7, True)
    assert [file.verdict for file in catalog.duplicates()[0].files] == ["keep"] + ["spare"] * 6
