import json
import os
import shutil
from types import SimpleNamespace

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # tests run side by side
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["COVERDEX_NO_SINGING"] = "1"  # also for children; the fixture ``hears`` lifts it
os.environ.pop("COLUMNS", None)  # tables would fit the terminal that the tests are run from

from coverdex import Catalog
from coverdex.cli.main import main
from tests import music, singing

SONGS = 6


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """Readers of older catalogues must not fill the user's cache."""
    os.environ.setdefault("COVERDEX_CACHE", str(tmp_path_factory.mktemp("cache")))


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    """A folder of ``song-0.wav`` and so on. Shared: do not change it."""
    folder = tmp_path_factory.mktemp("library")
    for seed in range(SONGS):
        music.save(folder / f"song-{seed}.wav", music.song(seed))
    return folder


@pytest.fixture(scope="session")
def shared(library, tmp_path_factory):
    """The library's catalogue. Shared: do not change it."""
    folder = tmp_path_factory.mktemp("shared") / "catalog"
    assert Catalog(folder).ingest(library, workers=2).added == SONGS
    return folder


@pytest.fixture
def own(shared, tmp_path):
    """A copy of the library's catalogue."""
    return shutil.copytree(shared, tmp_path / "catalog")


@pytest.fixture
def hears(monkeypatch):
    """Singing is on, as it is for users, with the real model."""
    singing.need_whisper()
    monkeypatch.delenv("COVERDEX_NO_SINGING")


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        rows = [json.loads(line) for line in out.splitlines()] if "--json" in arguments else None
        return SimpleNamespace(status=status, out=out, err=err, rows=rows)

    return run
