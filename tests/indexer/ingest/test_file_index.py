import shutil

import pytest

from coverdex import Catalog
from indexer.errors import DamagedFileError
from indexer.ingest import file_index
from indexer.store import track_keys
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests import music
from tests.collecting import clip, counts


@pytest.mark.parametrize("searches", [0, 3, 12, 1000])
def test_result_is_the_same_whenever_the_whole_catalogue_is_read(tmp_path, analysed, monkeypatch, searches):
    monkeypatch.setattr(file_index, "_MOST_SEARCHES", searches)
    folder, catalog = tmp_path / "music", Catalog(tmp_path / "cat")
    folder.mkdir()
    kept, changed, moved = (music.save(folder / f"{seed}.wav", clip(seed, 6 + seed)) for seed in range(3))
    catalog.ingest(folder)
    before = [track.track_id for track in catalog]
    copy = shutil.copy(kept, folder / "copy.wav")
    moved = moved.rename(folder / "moved.wav")
    music.save(changed, clip(3))
    new = music.save(folder / "new.wav", clip(4, 9))
    assert counts(catalog.ingest(folder)) == {"added": 1, "replaced": 1, "linked": 2, "unchanged": 1}
    now = {frozenset(track.paths): track.track_id for track in catalog}
    assert set(now) == {frozenset(map(str, paths)) for paths in ([kept, copy], [changed], [moved], [new])}
    assert [one for one in before if one in now.values()] == [before[0], before[2]]


def test_ids_are_found_although_their_file_was_replaced_before_they_were_loaded(own, monkeypatch):
    with writing(Store(own)) as writer:
        read, track_id = writer.snapshot.reader.read, writer.entry(2).track_id

        def without_ids(file, columns=None):
            if columns == track_keys._IDS:
                raise DamagedFileError("missing")
            return read(file, columns)

        monkeypatch.setattr(writer.snapshot.reader, "read", without_ids)
        with file_index.open_file_index(writer) as opened:
            assert opened.serial_of(track_id) == 2
