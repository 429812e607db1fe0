"""Which files are spare, and above all the cases in which someone could lose music."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from coverdex import Catalog
from tests import music
from tests.linking import store_links

SONG = music.song(30, "ABCD")


@pytest.fixture(scope="module")
def collection(tmp_path_factory):
    folder = tmp_path_factory.mktemp("collection")
    files = folder / "music"
    files.mkdir()
    best = music.encode(files / "best.flac", SONG, "flac")
    shutil.copy(best, files / "twin.flac")
    music.encode(files / "lossy.mp3", SONG, "libmp3lame")
    music.encode(files / "video.mp4", SONG, "aac")
    music.save(files / "excerpt.wav", music.seconds(SONG, 10, 45))
    music.save(files / "longer.wav", np.concatenate([SONG, music.seconds(music.song(31), 0, 6)]))
    music.save(files / "ending.wav", np.concatenate([music.seconds(SONG, 0, 58), music.seconds(music.song(32), 0, 6)]))
    music.save(files / "cut.wav", np.concatenate([music.seconds(SONG, 0, 24), music.seconds(SONG, 36, 64)]))
    music.save(files / "fast.wav", np.interp(np.arange(0, len(SONG) - 1, 1.2), np.arange(len(SONG)), SONG))
    other = music.save(files / "other.wav", music.song(33))
    (files / "a-link.wav").symlink_to(other)
    os.link(other, files / "hard.wav")
    shutil.copy(other, files / "another.wav")
    for few in (sorted(files.iterdir())[:7], files):  # which start no cluster
        Catalog(folder / "catalog").ingest(few, workers=1)
    return files, Catalog(folder / "catalog")


def verdicts(catalog):
    return {Path(file.path).name: file.verdict for recording in catalog.duplicates() for file in recording.files}


def spare(catalog):
    return {name for name, verdict in verdicts(catalog).items() if verdict == "spare"}


def test_only_copies_that_a_kept_file_wholly_holds_are_spare(collection):
    found = verdicts(collection[1])
    assert spare(collection[1]) == {"twin.flac", "lossy.mp3", "excerpt.wav", "another.wav"}
    assert {found[name] for name in ("best.flac", "video.mp4", "longer.wav", "ending.wav", "cut.wav")} == {"keep"}
    assert found["fast.wav"] == "keep"
    assert (found["a-link.wav"], {found["other.wav"], found["hard.wav"]}) == ("link", {"keep", "link"})
    files = [file for recording in collection[1].duplicates() for file in recording.files]
    assert {file.kept_path for file in files} <= {None, *(file.path for file in files if file.verdict == "keep")}


@pytest.mark.parametrize("fate", ["gone", "other music", "a link to the copy"])
def test_a_file_that_has_changed_since_the_ingest_makes_no_other_spare(collection, tmp_path, fate):
    files, catalog = collection
    names = ["best.flac", "twin.flac", "video.mp4", "longer.wav"]
    for name in names:
        (files / name).rename(tmp_path / name)
        if fate == "other music":
            music.save(files / name, music.noise(1))
        elif fate != "gone":
            (files / name).symlink_to(files / "lossy.mp3")
    try:
        found = verdicts(catalog)
    finally:
        for name in names:
            (tmp_path / name).replace(files / name)
    assert found["lossy.mp3"] == "keep"
    assert {found[name] for name in names} == {{"gone": "missing", "other music": "keep"}.get(fate, "link")}


def test_a_folder_that_has_become_a_link_to_the_other_holds_nothing_to_delete(own, library, tmp_path):
    backup = tmp_path / "backup"
    backup.mkdir()
    store_links(own, [])
    Catalog(own).ingest(shutil.copy2(library / "song-0.wav", backup))
    assert [file.verdict for file in Catalog(own).duplicates()[0].files] == ["keep", "spare"]
    shutil.rmtree(backup)
    backup.symlink_to(library)
    assert [file.verdict for file in Catalog(own).duplicates()[0].files] == ["keep", "keep"]


def test_the_command_and_its_report_add_up_the_spare_files(collection, cli, tmp_path):
    files, catalog = collection
    path, size = files.parent / "catalog", sum((files / name).stat().st_size for name in spare(catalog))
    assert f"4 spare file(s) take {size / 1e6:.1f} MB" in cli("groups", path, "--duplicates").out
    assert "spare_bytes" in cli("groups", path, "--duplicates", "--json").out
    assert cli("groups", path, "--duplicates", "--out", tmp_path / "out.csv").status == 0
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        assert sum(int(row["size_bytes"]) for row in csv.DictReader(file) if row["verdict"] == "spare") == size
    assert len(list(files.iterdir())) == 13
