from coverdex import Catalog
from indexer.search.title_evidence import key_of, serials_by_title, serials_with_title
from indexer.store.snapshot import Store


def test_titles_follow_metadata_and_removals(own, tmp_path):
    store, catalog = Store(own), Catalog(own)
    assert serials_with_title(store.snapshot(), "song2") == [
        store.snapshot().find(catalog.list(search="song-2")[0].path)
    ]
    (tmp_path / "titles.csv").write_text("path,title\nsong-0.wav,Help!\nsong-2.wav,help (live)\nsong-3.wav,Intro\n")
    catalog.ingest(metadata=tmp_path / "titles.csv")
    snapshot = store.snapshot()
    assert [key_of(snapshot.entry(serial)) for serial in serials_with_title(snapshot, "help")] == ["help", "help"]
    assert set(serials_by_title(snapshot)) == {"help", "song1", "song4", "song5"}
    catalog.remove(catalog.list(search="song-0"))
    assert len(serials_with_title(store.snapshot(), "help")) == 1
