"""The table ``singing``, with made-up frames: no model is loaded."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from coverdex import Catalog
from descriptors import singing
from descriptors.frames import unit_rows
from indexer.errors import CatalogError
from indexer.search import hubness, indexing, shortlist, vector_indexing
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Store
from indexer.store.writer import writing


def made_up(count, seed=0):
    random = np.random.default_rng(seed)
    values = unit_rows(random.normal(size=(count, singing.SIZE)).astype(np.float32))
    return singing.Singing(np.cumsum(np.where(random.random(count) < 0.05, random.integers(1, 900, count), 1)), values)


def attach(folder, frame_counts):
    with writing(Store(folder)) as writer:
        for serial, count in enumerate(frame_counts):
            writer.attach("singing", serial, singing.pack(made_up(count, serial)))
        writer.commit()
        indexing.rebuild(writer)
    return Store(folder)


@pytest.mark.parametrize("count", [0, 1, 15, 700, singing.MOST_STORED_FRAMES, singing.MOST_STORED_FRAMES + 1, 90_000])
def test_a_row_keeps_its_frames_in_30_kb(count):
    stored, kept = singing.pack(made_up(count)), made_up(count).thinned(singing.MOST_STORED_FRAMES)
    back = singing.unpack(stored)
    assert len(stored.packed) + len(stored.vectors) <= 30_000
    assert len(back) == min(count, singing.MOST_STORED_FRAMES)
    assert np.array_equal(back.frames, kept.frames)
    assert np.all(np.sum(back.values * kept.values, axis=1) > 0.93)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(("frame_counts", "nearest"), [([0] * 6, set()), ([0, 900, 900, 0, 5], {2})])
def test_instrumentals_have_rows_and_no_vectors(own, monkeypatch, is_large, frame_counts, nearest):
    if is_large:
        monkeypatch.setattr(vector_indexing, "EXACT_TRACKS", 2)
        monkeypatch.setattr(hubness, "LEAST_TRACKS", 2)
    store = attach(own, frame_counts)
    snapshot = store.snapshot()
    assert [len(snapshot.singing(serial)) for serial in snapshot.serials_with("singing")] == frame_counts
    serials = Searcher(store).neighbours(snapshot, "singing", singing.probes(made_up(900, 2), 2), 1)[1]
    assert set(serials.ravel()) == nearest
    assert Catalog(own).verify().ok


def test_the_index_of_whole_singing_follows_a_track_that_is_heard_again(own, monkeypatch):
    store, probe = attach(own, [900, 900, 900]), singing.pooled(singing.probes(made_up(700, 9)))
    with writing(store) as writer:
        writer.attach("singing", 1, singing.pack(made_up(700, 9)))
        writer.commit()
        indexing.refresh(writer)
    scores, serials = Searcher(store).neighbours(store.snapshot(), "singing-whole", probe, 5)
    assert (sorted(serials[0]), serials[0, 0]) == ([0, 1, 2], 1)
    assert scores[0, 0] > 0.9 > scores[0, 1]
    ranked = partial(shortlist.by_singing, Searcher(store), store.snapshot(), made_up(700, 9), 0)
    in_a_small_catalogue = ranked()
    monkeypatch.setattr(shortlist, "_WHOLE_TRACKS", (1, 2))
    assert ranked().serials.tolist() == in_a_small_catalogue.serials.tolist() == [1, 2]
    assert ranked().scores[0] == pytest.approx(in_a_small_catalogue.scores[0] + np.ptp(scores[0, serials[0] > 0]) / 2)


def test_an_index_of_few_heard_tracks_is_quantised_once_they_are_many(own, monkeypatch):
    monkeypatch.setattr(vector_indexing, "EXACT_TRACKS", 2)
    with writing(store := attach(own, [900])) as writer:
        entry, analysis = next(writer.snapshot.whole_tracks(writer.snapshot.manifest.parts[0]))
        for number in range(3):
            writer.add(replace(entry, track_id=f"new-{number}"), analysis)
        writer.commit()
        indexing.refresh(writer, tidy=True)
    assert not vector_indexing.load(store.folder, store.snapshot().manifest.shards[0].vectors["singing"].file).is_exact


@pytest.mark.parametrize("key", ["singing_encoder", "singing_maps"])
def test_singing_of_other_models_is_refused(own, tmp_path, key):
    assert key not in Store(own).snapshot().manifest.models
    attach(own, [100])
    Catalog(tmp_path / "merged").merge(own)
    assert Store(tmp_path / "merged").snapshot().manifest.models[key]
    described = json.loads((own / "manifest.json").read_text())
    described["models"][key] = "other"
    (own / "manifest.json").write_text(json.dumps(described))
    for use in (Catalog(own).info, lambda: Catalog(tmp_path / "merged").merge(own)):
        with pytest.raises(CatalogError, match=f"its {key} is other"):
            use()
