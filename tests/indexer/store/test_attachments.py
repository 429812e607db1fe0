"""Words and peaks lie beside their tracks."""

from dataclasses import dataclass, make_dataclass, replace

import numpy as np

from coverdex import Catalog
from descriptors import windows
from descriptors.peaks import Peaks
from descriptors.words import TAGS, TRANSCRIPT, Line, Words
from indexer.search import indexing, vector_indexing
from indexer.search.searcher import Searcher
from indexer.store import snapshot as reading
from indexer.store import tables
from indexer.store.records import Analysis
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


@dataclass(frozen=True)
class Hum:
    vectors: bytes


def test_a_further_table_and_its_vector_index_are_one_entry_each(own, tmp_path, monkeypatch):
    schema = tables.REQUIRED["windows"].schema
    monkeypatch.setitem(tables.OPTIONAL, "hums", tables.OptionalTable(schema, 2, Hum, lambda _: 0, "hum again"))
    monkeypatch.setitem(vector_indexing.KINDS, "hums", vector_indexing.VectorKind(8, 8, 2))
    with_hums = make_dataclass("WithHums", [("hums", Hum, None)], bases=(Analysis,), frozen=True)
    monkeypatch.setattr(reading, "Analysis", with_hums)
    axes = np.eye(8, dtype=np.float32) / 2

    def attach(axis_by_serial):
        with writing(Store(own)) as writer:
            for serial, axis in axis_by_serial.items():
                writer.attach("hums", serial, Hum(windows.pack(axes[axis]).tobytes()))
            writer.commit()
            indexing.refresh(writer)

    def nearest(folder, *wanted):
        store = Store(folder)
        assert "hums" in store.snapshot().manifest.shards[0].vectors
        return Searcher(store).neighbours(store.snapshot(), "hums", axes[list(wanted)], 1)[1].ravel().tolist()

    attach({1: 0, 3: 1, 4: 2})
    attach({2: 3, 3: 4})
    assert nearest(own, 0, 2, 3, 4) == [1, 4, 2, 3]
    catalog = Catalog(own)
    catalog.remove(catalog.list()[1])
    catalog.compact()
    Catalog(tmp_path / "merged").merge(own)
    assert (nearest(own, 2, 3, 4), nearest(tmp_path / "merged", 2, 3, 4)) == ([4, 2, 3], [3, 1, 2])
    next((own / "hums").iterdir()).write_bytes(b"damaged")
    assert "hum again" in catalog.verify().damage[0].remedy
    assert (catalog.verify(repair=True).to_ingest, len(catalog), catalog.verify().ok) == ((), 5, True)
