"""Secrets that release 0.2.0 stored are never shown or merged, and an upgrade removes them."""

import shutil
from dataclasses import replace

import pyarrow.parquet as pq
import pytest

from indexer import Catalog
from indexer.store.records import SourceFile
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests.harness import ROOT

URL = "https://ann:hunter2@music.example/a.mp3?X-Amz-Signature=hunter2"


@pytest.fixture
def old(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-2", tmp_path / "old")
    with writing(Store(folder)) as writer:
        files = SourceFile(URL, 1, "etag"), SourceFile(f"{URL}again", 1, "etag")
        writer.put(0, replace(writer.entry(0), files=files, metadata={"source": f"from {URL}", "work": "Kept"}))
        writer.commit()
    return folder


def leaks(folder):
    return [file.parent.name for file in folder.rglob("*.parquet") if "hunter2" in str(pq.read_table(file).to_pylist())]


def test_they_are_not_shown_or_merged(old, tmp_path, cli):
    catalog = Catalog(old)
    track = catalog.track(URL)
    assert track.paths == ("https://***@music.example/a.mp3",)
    assert "hunter2" not in cli("list", old, "--json").out + str(catalog.structure(track).to_dict())
    Catalog(tmp_path / "new").merge(old)
    assert (leaks(old), leaks(tmp_path / "new"), Catalog(tmp_path / "new").track(URL).work) == (["tracks"], [], "Kept")


def test_upgrade_removes_them_also_from_what_was_left_behind(old):
    (file,) = (old / "tracks").iterdir()
    data, catalog = file.read_bytes(), Catalog(old)
    tracks = catalog.list()
    (old / "damaged").mkdir()
    for leftover in (None, file, old / f"damaged/tracks-{file.name}"):
        if leftover:
            leftover.write_bytes(data)
        assert leaks(old)
        catalog.upgrade()
        assert (leaks(old), catalog.list()) == ([], tracks)
