"""The plug-in in real beets: once through its command line, and in this process for a library's changes."""

import os
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest
from beets import ui
from beets.library import Item, Library

import coverdex
from beetsplug.coverdex import FIELD, CoverdexPlugin
from tests import music
from tests.collecting import analysed  # noqa: F401


def test_beet_groups_a_library_and_lists_versions_without_touching_its_files(library, shared, tmp_path):
    def beet(*arguments):
        command, home = [sys.executable, "-m", "beets", *arguments], {"BEETSDIR": str(tmp_path)}
        return subprocess.run(command, env=os.environ | home, capture_output=True, text=True, check=True).stdout

    (tmp_path / "config.yaml").write_text(f"plugins: coverdex\ndirectory: {tmp_path / 'music'}\n", "utf-8")
    shutil.copytree(shared, tmp_path / "library-coverdex")  # spares analysing the songs again
    files = [*sorted(library.iterdir()), music.save(tmp_path / "cóver.wav", music.cover(1))]
    books = Library(str(tmp_path / "library.db"), str(tmp_path / "music"))
    for path in files:
        books.add(Item(path=os.fsencode(path), title=path.stem))
    before = [(path.read_bytes(), path.stat().st_mtime_ns) for path in files]
    assert "7 items in 6 works; 1 with several. 1 analysed, 0 failed" in beet("coverdex")
    assert beet("versions", "-f", "$title", "title:ver") == "song-1\n"
    assert [(path.read_bytes(), path.stat().st_mtime_ns) for path in files] == before


class Collection:
    def __init__(self, folder):
        self.folder, self.library = folder, Library(str(folder / "library.db"), str(folder))
        self.catalog = coverdex.Catalog(folder / "library-coverdex")

    def add(self, title, samples):
        self.library.add(Item(path=os.fsencode(music.save(self.folder / f"{title}.wav", samples)), title=title))

    def item(self, title):
        return self.library.items(f"title:{title}").get()

    def path(self, title):
        return Path(os.fsdecode(self.item(title).path))

    def index(self, *query, failing=False):
        with pytest.raises(ui.UserError, match="1 failed") if failing else nullcontext():
            CoverdexPlugin().commands()[0].func(self.library, None, list(query))
        return {item.title: item.get(FIELD) for item in self.library.items()}


@pytest.fixture
def collection(analysed, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setenv("BEETSDIR", str(tmp_path))
    made = Collection(tmp_path)
    for seed, title in enumerate(("alpha", "beta")):
        made.add(title, music.song(seed))
    return made


def test_a_works_name_stays_as_it_grows_merges_and_splits(collection):
    first = collection.index()
    assert len(set(first.values())) == 2
    collection.add("cover", music.cover(1))
    grown = collection.index()
    assert grown == first | {"cover": first["beta"]} == collection.index()
    pair = collection.path("alpha"), collection.path("beta")
    collection.catalog.link(*pair)
    assert set(collection.index().values()) == {first["beta"]}  # the larger one's
    collection.catalog.link(*pair, undo=True)
    split = collection.index()
    assert split["beta"] == split["cover"] == first["beta"] != split["alpha"]
    collection.item("beta").remove()
    assert collection.index()["cover"] == first["beta"]


def test_moved_and_removed_items_are_followed_whatever_the_query(collection, analysed):  # noqa: F811
    first = collection.index("title:alpha")
    assert (bool(first["alpha"]), first["beta"]) == (True, None)
    item = collection.item("alpha")
    item.path = os.fsencode(collection.path("alpha").rename(collection.folder / "moved.wav"))
    item.store()
    assert collection.index("title:beta")["alpha"] == first["alpha"]
    collection.item("beta").remove()
    collection.add("silent", 0 * music.noise(6))
    assert collection.index(failing=True) == {"alpha": first["alpha"], "silent": None}
    assert ([track.path for track in collection.catalog], len(analysed)) == ([str(collection.path("alpha"))], 2)


def test_items_that_moved_to_an_unplugged_drive_are_not_analysed_again(collection, analysed):  # noqa: F811
    first, item = collection.index(), collection.item("alpha")
    away, mounted = collection.path("alpha").rename(collection.folder / "away.wav"), collection.folder / "mounted.wav"
    item.path = os.fsencode(mounted)
    item.store()
    assert collection.index(failing=True) == first
    away.rename(mounted)
    assert (collection.index(), len(collection.catalog), len(analysed)) == (first, 2, 2)
