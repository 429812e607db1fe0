import shutil
from dataclasses import replace

import numpy as np
import pytest

from coverdex import Catalog, CatalogError, UsageError
from coverdex.demo import TUNES, Arrangement, perform
from descriptors import windows
from descriptors.frames import RATE_HZ
from descriptors.peaks import Peaks
from descriptors.words import FILE, TAGS, TRANSCRIPT, Line, Words
from indexer.store import decisions
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests.harness import ROOT, contents
from tests.simulation import simulated, write


def site(folder, songs, **options):
    """``songs`` maps a file's name to its sound, its title and its work."""
    for name, (sound, title, _) in songs.items():
        write(folder / f"{name}.wav", sound, title)
    (folder / "works.csv").write_text("path,work\n" + "".join(f"{name}.wav,{one[2]}\n" for name, one in songs.items()))
    with simulated():
        Catalog(folder / "cat").ingest(folder, metadata=folder / "works.csv", **options)
    return folder / "cat"


def attach(catalog, path, words=None, peaks=None):
    with writing(Store(catalog)) as writer:
        writer.put_words(serial := writer.snapshot.find(path), words)
        writer.put_peaks(serial, peaks)
        writer.commit()


def released(tmp_path, version):
    return shutil.copytree(ROOT / f"tests/fixtures/format-{version}", tmp_path / f"format-{version}")


def state(folder):
    return contents(folder), {path: path.stat().st_mtime_ns for path in (folder, *folder.rglob("*"))}


def test_sites_join_and_conflicts_are_reported(tmp_path, cli):
    north, south = tmp_path / "north", tmp_path / "south"
    ours = site(north, {"a": (0, "", "Air"), "b": (1, "", ""), "c": (2, "", "")})
    theirs = site(south, {"a": (0, "", "Aria"), "b": (1, "Retagged", "Bourrée"), "d": (3, "", "Dirge")})
    written, heard = Words((Line("as written"),), FILE), Words((Line("as heard", 1, 2),), TRANSCRIPT, "tiny", "en")
    attach(ours, north / "b.wav", heard)
    attach(theirs, south / "b.wav", written, dense := Peaks(b"", is_dense=True))
    attach(theirs, south / "d.wav", heard)
    attach(ours, north / "a.wav", written)
    attach(theirs, south / "a.wav", Words((Line("otherwise"),), TAGS))
    Catalog(ours).link(north / "a.wav", north / "b.wav")
    Catalog(theirs).unlink(south / "a.wav", south / "b.wav")
    Catalog(theirs).link(south / "b.wav", south / "d.wav")
    sections, before = Catalog(theirs).structure(south / "d.wav"), state(theirs)
    for path in tmp_path.rglob("*.wav"):
        path.unlink()

    done, catalog = cli("merge", ours, theirs, "--json"), Catalog(ours)
    (report,) = done.rows
    assert (done.status, report["added"], report["identical"], report["decisions"]) == (0, 1, 2, 1)
    assert {(one["field"], one["kept"], one["other"]) for one in report["conflicts"]} == {
        ("work", "Air", "Aria"),
        ("words", "as written", "otherwise"),
        ("decision", "link", "unlink"),
    }
    assert "kept the work 'Air'" in done.err
    a, b, d = (catalog.track(south / f"{name}.wav") for name in "abd")
    assert (a.work, b.work, b.title, d.work) == ("Air", "Bourrée", "Retagged", "Dirge")
    assert b.paths == (str(north / "b.wav"), str(south / "b.wav"))
    assert [catalog.words(one).text for one in (a, b, d)] == ["as written", "as written", "as heard"]
    assert (Store(ours).snapshot().peaks(Store(ours).snapshot().find(b.path)), catalog.structure(d)) == (
        dense,
        sections,
    )
    decided = [(one.track_id, one.other_track_id, one.decision) for one in decisions.read(Store(ours).folder)]
    assert decided == [(a.track_id, b.track_id, "link"), (b.track_id, d.track_id, "link")]
    assert (state(theirs), catalog.verify().ok) == (before, True)
    merged = contents(ours)
    assert (catalog.merge(Catalog(theirs)).added, contents(ours)) == (0, merged)


def test_two_tracks_at_one_path_both_stay(tmp_path):
    ours = site(tmp_path / "music", {"a": (0, "", "First")}).rename(tmp_path / "ours")
    report = Catalog(ours).merge(site(tmp_path / "music", {"a": (1, "", "Second")}))
    assert ([one.field for one in report.conflicts], [one.work for one in Catalog(ours)]) == (
        ["path"],
        ["First", "Second"],
    )


@pytest.mark.parametrize(("target", "other"), [(None, 1), (2, 1), (1, 2)])
def test_released_formats(tmp_path, target, other):
    folder, theirs = released(tmp_path, target) if target else tmp_path / "new", released(tmp_path, other)
    catalog, before = Catalog(folder), state(theirs)
    if target:
        catalog.remove([track for track in catalog if track.title == "Greensleeves"])
    catalog.merge(theirs)
    assert (catalog.info().format_version, state(theirs), catalog.verify().ok) == (4, before, True)
    assert {path for track in Catalog(theirs) for path in track.paths} <= {
        path for one in catalog for path in one.paths
    }
    snapshot = Store(folder).snapshot()
    serial = snapshot.manifest.next_serial - 1
    wanted = windows.unpack(windows.track_windows(snapshot.sequence(serial)))
    assert np.allclose(snapshot.vectors_of("windows", serial), wanted, atol=0.005)
    if not target:
        best = catalog.query(perform(TUNES[1], Arrangement(-2, 0.9, plucked=True)), RATE_HZ).matches[0]
        assert (best.title, best.is_match) == ("Greensleeves", True)


def test_retagged_track_of_format_1_is_recognised_by_its_analysis(tmp_path):
    ours, theirs = released(tmp_path, 1), released(tmp_path / "other", 1)
    with writing(Store(theirs)) as writer:
        writer.put(0, replace(writer.entry(0), track_id="f" * 20))
        writer.commit()
    assert Catalog(ours).merge(theirs).added == 0


@pytest.mark.parametrize("version", [1, 2])
def test_older_target_is_upgraded_to_hold_words(tmp_path, version):
    theirs = site(tmp_path / "site", {"a": (0, "", "")})
    attach(theirs, tmp_path / "site/a.wav", Words((Line("kept"),), TAGS))
    catalog = Catalog(released(tmp_path, version))
    catalog.merge(theirs)
    assert (catalog.info().format_version, catalog.words(tmp_path / "site/a.wav").text) == (4, "kept")


def test_track_names_its_own_segmenter_until_it_is_analysed_again(tmp_path, caplog):
    catalog = Catalog(tmp_path / "new")
    catalog.merge([site(tmp_path / "a", {"a": (0, "", "")}, segmenter="snf"), site(tmp_path / "b", {"b": (1, "", "")})])
    assert (catalog.info().segmenter, [catalog.structure(one).segmenter for one in catalog]) == (
        "snf",
        ["snf", "fused"],
    )
    assert "--reanalyse" in caplog.text
    with simulated():
        catalog.ingest(reanalyse=True)
    assert [catalog.structure(one).segmenter for one in catalog] == ["snf", "snf"]


def test_wrong_arguments_change_nothing(tmp_path):
    theirs = released(tmp_path, 2)
    with pytest.raises(CatalogError, match="absent: no catalogue"):
        Catalog(tmp_path / "new").merge([theirs, tmp_path / "absent"])
    assert not (tmp_path / "new").exists()
    (tmp_path / "link").symlink_to(theirs)
    with pytest.raises(UsageError, match="into itself"):
        Catalog(theirs).merge(tmp_path / "link")
