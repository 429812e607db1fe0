"""What a researcher reaches: descriptors, a method's working, a segmenter of one's own, and the transformer."""

import json
import threading

import numpy as np
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.neighbors import NearestNeighbors
from sklearn.pipeline import make_pipeline

import coverdex
from descriptors import features, pitch
from descriptors.frames import RATE_HZ
from tests import music


@pytest.fixture(scope="module")
def described(library):
    return coverdex.describe(library / "song-0.wav")


@pytest.fixture(scope="module")
def with_gap():
    """Music for 30 s, silence until 50 s, and music until 80 s."""
    song = music.song(2, "ABACB")
    return coverdex.describe(
        np.concatenate([song[: 30 * RATE_HZ], np.zeros(20 * RATE_HZ), song[30 * RATE_HZ : 60 * RATE_HZ]]), RATE_HZ
    )


def test_descriptors_are_arrays_with_times_and_labelled_plots(described):
    assert np.asarray(described.chroma).shape == (len(described.chroma.times_s), 12)
    assert np.allclose(described.chroma_correlation, np.corrcoef(described.chroma.values.T), atol=1e-4)
    assert np.allclose(described.harmonisation, described.melody.values.T @ described.chroma.values)
    assert described.bihistogram.trace() > 0
    assert type(described.bihistogram + 1) is type(described.fingerprints[0]) is np.ndarray
    for name in ("chroma", "bass", "bihistogram"):
        assert getattr(described, name).plot(Figure().subplots()).get_yticklabels()[2].get_text() == "D"


def test_the_verbs_compute_nothing_of_a_description_again(described, library, shared, monkeypatch):
    path, catalog = library / "song-0.wav", coverdex.Catalog(shared)
    verbs = coverdex.segment, catalog.query, lambda audio: coverdex.compare(audio, audio)
    expected = [verb(path) for verb in verbs]
    assert described.fingerprints.shape == (3, 12, 432)
    monkeypatch.delattr(pitch, "pitch")
    monkeypatch.delattr(features, "spectra")
    found = [verb(described) for verb in verbs]
    assert found == expected
    similarity = found[2].cross_similarity
    assert np.abs(similarity.column_times_s[similarity.values.argmax(axis=1)] - similarity.times_s).min() < 0.5
    assert coverdex.to_arrow(found[2]).column_names == list(found[2].to_dict())


def test_the_working_is_in_the_tracks_time_and_stays_out_of_json(with_gap):
    structure = coverdex.segment(with_gap, segmenter="snf")
    times_s = structure.affinity.times_s
    assert list(structure.working) == ["mfcc", "chroma", "tempogram", "harmony", "affinity"]
    assert structure.affinity.shape == (len(times_s),) * 2
    assert times_s[-1] == pytest.approx(80, abs=0.5)
    assert not ((times_s > 33) & (times_s < 47)).any()
    assert structure.boundary_strength is None
    assert "affinity" not in json.dumps(structure.to_dict())
    assert coverdex.segment(with_gap, segmenter="irisa11").working["costs"].shape[1] == 2


def test_a_function_sees_the_whole_track_and_its_boundaries_stay(with_gap):
    structure = coverdex.segment(with_gap, segmenter=lambda features, _: [features.duration_s - 17.7, 11.1, 40, 500])
    starts_s = [section.start_s for section in structure.sections if section.label != "silence"]
    assert starts_s[1::2] == [11.1, 62.3]
    for wrong in (None, [float("nan")], [[0, 10]], "12"):
        with pytest.raises(coverdex.UsageError, match="must return boundaries in seconds"):
            coverdex.segment(with_gap, segmenter=lambda *_, wrong=wrong: wrong)


def test_a_catalogue_made_with_a_lambda_goes_on_without_it(library, tmp_path, caplog):
    catalog, lock = coverdex.Catalog(tmp_path / "catalog"), threading.Lock()
    first, second = library / "song-0.wav", library / "song-1.wav"
    with pytest.raises(coverdex.UsageError, match="cannot be sent to a worker"):
        catalog.ingest(first, segmenter=lambda *_: lock)
    assert catalog.ingest(first, segmenter=lambda *_: [21.5]).added == 1
    assert catalog.ingest(second).added == 1
    assert "new tracks are segmented by fused" in caplog.text
    assert 21.5 in catalog.structure(first).intervals
    assert catalog.structure(first).segmenter.endswith("<lambda>")
    assert catalog.structure(second).segmenter == "fused"
    assert catalog.query(second, stage="fingerprint").matches[0].path == str(second)
    with pytest.raises(coverdex.UsageError, match="name the one to use"):
        catalog.ingest(reanalyse=True)
    assert catalog.ingest(reanalyse=True, segmenter=lambda *_: [33.5]).reanalysed == 2
    assert 33.5 in catalog.structure(second).intervals


def test_a_package_registers_a_segmenter(cli, library, tmp_path, monkeypatch):
    (tmp_path / "my_grid.py").write_text("def propose(features, options):\n    return [12.5]\n")
    (info := tmp_path / "my_grid-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: my-grid\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[coverdex.segmenters]\ngrid = my_grid:propose\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert cli("ingest", tmp_path / "catalog", library / "song-0.wav", "--segmenter", "grid").status == 0
    structure = coverdex.Catalog(tmp_path / "catalog").structure(library / "song-0.wav")
    assert (structure.segmenter, 12.5 in structure.intervals) == ("grid", True)


def test_the_transformer_ranks_as_the_stage_fingerprint(library, shared):
    paths, cover = sorted(library.glob("*.wav")), coverdex.describe(music.cover(3), RATE_HZ)
    matches = coverdex.Catalog(shared).query(cover, stage="fingerprint").matches
    transformer = clone(coverdex.FingerprintTransformer())
    pipeline = make_pipeline(transformer, NearestNeighbors(metric=transformer.distance)).fit(np.array(paths)[:, None])
    distances, nearest = pipeline[-1].kneighbors(row := pipeline[:-1].transform([cover]), len(paths))
    assert [str(paths[at]) for at in nearest[0]] == [match.path for match in matches]
    assert 1 - distances[0] == pytest.approx([match.score for match in matches], abs=0.002)
    assert (row @ pipeline[-1]._fit_X.T).argmax() == 3
