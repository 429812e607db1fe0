"""The index as a catalogue grows, with the limits scaled down."""

from dataclasses import replace

import numpy as np
import pytest

from coverdex import Catalog, InputError
from descriptors import windows
from descriptors.frames import RATE_HZ, unit_rows
from indexer.inputs.files import SourceFile
from indexer.search import indexing, vector_indexing
from indexer.search.vector_index import VectorIndex
from indexer.store.records import Analysis, Entry
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests import music


def add(folder, count, batch=None):
    """Made-up tracks: random vectors, with the sequence of the library's first song played backwards."""
    with writing(Store(folder)) as writer:
        snapshot = writer.snapshot
        rng = np.random.default_rng(snapshot.manifest.next_serial)
        model = Analysis(snapshot.structure(0), None, None, snapshot.sequence(0)[::-1])
        for number in range(1, count + 1):
            name, vectors = rng.bytes(10).hex(), windows.pack(unit_rows(rng.normal(size=(20, 128))))
            entry = Entry(name, 64.0, (SourceFile(f"/{name}", 1, ""),))
            writer.add(entry, replace(model, windows=vectors, fingerprints=unit_rows(rng.normal(size=(3, 432)))))
            if number % (batch or count) == 0:
                writer.commit()
                writer.merge_small_parts()
        indexing.refresh(writer)
        return writer.snapshot.manifest


def test_exact_index_against_a_matrix_product():
    vectors = np.random.default_rng(0).normal(size=(300, 128)).astype(np.float32)
    scores, serials = VectorIndex.exact(128).extend([(np.arange(300) // 3, vectors)]).search(vectors[:5], 7)
    assert np.allclose(scores, -np.sort(-vectors[:5] @ vectors.T)[:, :7], atol=1e-3)
    assert np.array_equal(serials, np.argsort(-vectors[:5] @ vectors.T)[:, :7] // 3)


def test_index_quantises_itself_then_grows_and_shrinks_without_rebuilding(own, library, monkeypatch):
    monkeypatch.setattr(vector_indexing, "EXACT_TRACKS", 100)
    monkeypatch.setattr(vector_indexing, "TAIL_TRACKS", 20)
    catalog = Catalog(own)
    assert catalog.info().index == "exact"
    built = add(own, 300)
    assert catalog.info().index == "quantised"
    assert add(own, 5).shards == built.shards
    extended = add(own, 30)
    assert (extended.shards[0].vectors["windows"].tracks, extended.training) == (341, built.training)
    for stage in ("fingerprint", "shortlist", "align"):
        assert catalog.query(music.cover(3), RATE_HZ, stage=stage).matches[0].path.endswith("song-3.wav")
    (gone,) = catalog.remove(library / "song-3.wav")
    assert Store(own).snapshot().manifest.shards[0].vectors == extended.shards[0].vectors
    assert gone.track_id not in [match.track_id for match in catalog.query(music.song(3), RATE_HZ).matches]


def test_many_commits_leave_few_parts_and_lose_nothing(own):
    assert len(add(own, 40, batch=2).parts) < 10
    assert len({track.track_id for track in Catalog(own).list()}) == 46
    assert Catalog(own).verify().ok


def test_opening_reads_only_the_manifest(own, monkeypatch):
    monkeypatch.setattr("indexer.store.folder.Folder.open", lambda *_: pytest.fail("read a table"))
    assert len(Catalog(own)) == 6


@pytest.mark.parametrize("meanwhile", ["nothing", "damage", "reindex"])
def test_index_that_is_read_ahead_is_used_only_if_it_is_sound_and_current(own, monkeypatch, meanwhile):
    monkeypatch.setattr(vector_indexing, "EXACT_TRACKS", 100)
    file, catalog = add(own, 150).shards[0].vectors["windows"].file, Catalog(own)
    if meanwhile == "damage":
        (own / file.name).write_bytes(b"\xff" * file.size)
    with pytest.raises(InputError):
        catalog.query(own / "no-such.wav")  # starts the reading
    if meanwhile == "reindex":
        catalog.reindex()
    assert catalog.query(music.cover(3), RATE_HZ, stage="shortlist").matches[0].path.endswith("song-3.wav")
    assert catalog.verify().ok
