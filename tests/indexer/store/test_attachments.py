"""Words and peaks lie beside their tracks."""

from dataclasses import replace

from descriptors.peaks import Peaks
from descriptors.words import TAGS, TRANSCRIPT, Line, Words
from indexer import Catalog
from indexer.store import tables
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests import music

SUNG = Words((Line("the tide is out", 1.5, 4.0), Line("潮が引いた", 4.0, 6.0)), TRANSCRIPT, "openai/whisper-tiny", "en")
WRITTEN = Words((Line("no time is given"),), TAGS)


def test_words_arrive_later_without_rewriting_their_part(own):
    store = Store(own)
    before = store.snapshot().manifest.parts
    for changes in ({3: WRITTEN, 4: SUNG}, {1: SUNG, 4: None}):
        with writing(store) as writer:
            for serial, words in changes.items():
                writer.put_words(serial, words)
            writer.commit()
    snapshot = store.snapshot()
    assert [part.tables for part in snapshot.manifest.parts] == [part.tables for part in before]
    assert [snapshot.words(serial) for serial in range(6)] == [None, SUNG, None, WRITTEN, None, None]
    assert dict(snapshot.attached("words")) == {1: SUNG, 3: WRITTEN}


def test_they_follow_their_tracks_through_removal_and_compaction(own, tmp_path):
    store, catalog, peaks = Store(own), Catalog(own), Peaks(b"", is_dense=True)
    with writing(store) as writer:
        writer.put_words(0, WRITTEN)
        writer.put_words(2, SUNG)
        writer.put_peaks(2, peaks)
        writer.commit()
    catalog.ingest(music.save(tmp_path / "new.wav", music.song(9, "AB")))
    catalog.remove(catalog.list()[0])
    assert store.snapshot().serials_with("words").tolist() == [2]
    assert catalog.compact().parts == 1
    assert (dict(store.snapshot().attached("words")), store.snapshot().peaks(2)) == ({2: SUNG}, peaks)
    assert catalog.verify().ok


def test_flagged_rows_are_those_of_a_plain_filter(own, monkeypatch):
    monkeypatch.setitem(tables.OPTIONAL, "peaks", replace(tables.OPTIONAL["peaks"], group_tracks=2))
    with writing(store := Store(own)) as writer:
        for serial in range(6):
            writer.put_peaks(serial, Peaks(bytes([serial]), is_indexed=serial in (1, 4, 5)))
        writer.commit()
    plain = {serial: one for serial, one in store.snapshot().attached("peaks") if one.is_indexed}
    assert dict(store.snapshot().attached("peaks", flag="is_indexed")) == plain
    assert list(plain) == [1, 4, 5]
