from dataclasses import replace

import pytest

from indexer.store import links
from indexer.store.snapshot import Store
from tests.linking import link

TITLED = replace(link(0, 1, 0.2), titled_probability=0.9, evidence=("words", "title"))


@pytest.fixture
def place(tmp_path):
    store = Store(tmp_path)
    return store.folder, store.reader


def rows(reader, files):
    return [(one.serial, one.other_serial, one.titled_probability, one.evidence) for one in links.read(reader, files)]


def test_a_track_searched_again_loses_only_its_own_rows(place):
    files = links.extended(*place, (), [link(0, 2), link(2, 0)])
    files = links.extended(*place, files, [TITLED], replacing=[0])
    assert len(files) == 1
    assert rows(place[1], files) == [(2, 0, None, ("notes",)), (0, 1, 0.9, ("words", "title"))]
    assert rows(place[1], links.without(*place, files, [2])) == [(0, 1, 0.9, ("words", "title"))]
