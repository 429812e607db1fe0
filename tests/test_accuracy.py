"""Floors on real recordings: ``COVERDEX_DATA=... make accuracy``."""

import os
from pathlib import Path

import pytest

from benchmarks import relations, scan, timeline, versions
from coverdex import evaluate_covers, evaluate_melody, evaluate_structure
from descriptors.frames import RATE_HZ
from indexer.evaluation.datasets import means
from indexer.inputs.sources import load
from indexer.matching import calibration
from training.recordings import pools, trials

pytestmark = [pytest.mark.accuracy, pytest.mark.usefixtures("hears")]


@pytest.fixture(scope="module")
def data():
    return Path(os.environ["COVERDEX_DATA"])


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    return tmp_path_factory.mktemp("covers")


def shortfalls(scores, floors):
    assert scores["failures"] == []
    return {name: scores[name] for name, floor in floors.items() if scores[name] < floor}


@pytest.mark.parametrize(
    ("options", "floors"),
    [
        ({"stage": "fingerprint"}, {"top_1": 0.625, "top_5": 0.8}),
        ({"stage": "shortlist"}, {"top_1": 0.75, "top_10": 0.975}),
        ({}, {"top_1": 0.925, "mrr": 0.96, "covers_accepted": 0.75}),
        ({"excerpt_s": 30}, {"top_1": 0.8}),
        ({"excerpt_s": 10, "same": True}, {"top_1": 0.97}),
    ],
    ids=["fingerprint", "shortlist", "align", "30 s of a cover", "10 s of the same"],
)
def test_covers(data, catalog, options, floors):
    scores = evaluate_covers(data / "covers", catalog=catalog, **options)
    assert shortfalls(scores, floors) == {}
    assert scores.get("false_match_rate", 0) <= 0.05


@pytest.mark.parametrize(
    ("segmenter", "floors"),
    [
        ("fused", {"boundary_f_0.5s": 0.68, "boundary_f_3s": 0.78, "pairwise_f": 0.76, "function_accuracy": 0.68}),
        ("cnn", {"boundary_f_0.5s": 0.49}),
        ("snf", {"boundary_f_3s": 0.42}),
    ],
)
def test_structure(data, segmenter, floors):
    assert shortfalls(evaluate_structure(data / "beatles", segmenter=segmenter), floors) == {}


def test_the_singing_improves_letters_and_names(data, hears):
    floors = {"boundary_f_0.5s": 0.7, "boundary_f_3s": 0.79, "pairwise_f": 0.79, "function_accuracy": 0.76}
    assert shortfalls(evaluate_structure(data / "beatles"), floors) == {}


def test_beats_key_and_chords():
    scores = means([timeline.score(audio, timeline.ours(load(audio).samples)) for audio, _ in timeline.songs()])
    floors = {"beat_f": 0.9, "downbeat_f": 0.84, "key": 0.84, "chords": 0.85}
    assert shortfalls(scores | {"failures": []}, floors) == {}


def test_melody(data):
    assert shortfalls(evaluate_melody(data / "melody"), {"raw_chroma_accuracy": 0.86}) == {}


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COVERDEX_CACHE", os.environ.get("COVERDEX_CACHE") or str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.mark.parametrize(
    ("trial", "floors", "ceilings"),
    [
        ("whole", {"covers": (0.95, 0.925), "standards": (0.94, 0.86)}, {"standards": 0.014, "unrelated": 0.006}),
        ("scores", {"scores": (0.94, 0.885)}, {"scores": 0.03}),
    ],
)
def test_versions_among_real_songs(data, cache, trial, floors, ceilings):
    """With the shipped weights. Floors of top 1 and accepted, and ceilings of false matches."""
    found = versions.table(trial, trials.answers(trial), versions.odds_of(lambda _: calibration.shipped()))
    for family, (top_1, accepted) in floors.items():
        assert (found[family]["top 1"].value >= top_1, found[family]["accepted"].value >= accepted) == (True, True), (
            found
        )
    for family, false_matches in ceilings.items():
        assert found[family]["false match"].value <= false_matches, found


def test_a_mix_and_a_concert_among_real_songs(data, cache):
    mixed = relations.real("covers")[:20]
    cases = (
        ([*(song.item() for song in mixed), *pools.songs()], scan.mix(mixed, 0.08, 0), 19),
        (pools.real_tracks(), scan.concert(20), 15),
    )
    for tracks, (samples, truth), floor in cases:
        with scan.catalog_of(tracks) as catalog:
            counts = scan.judged(catalog.scan(samples, RATE_HZ), truth)
            assert (counts["found"] >= floor, counts["false"]) == (True, 0), counts
