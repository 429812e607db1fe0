"""Floors on real recordings: ``COVERDEX_DATA=... make accuracy``."""

import os
from pathlib import Path

import pytest

from indexer import evaluate_covers, evaluate_melody, evaluate_structure

pytestmark = pytest.mark.accuracy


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
        ({"stage": "fingerprint"}, {"top_1": 0.5, "top_5": 0.75}),
        ({"stage": "shortlist"}, {"top_1": 0.75, "top_10": 0.925}),
        ({}, {"top_1": 0.875, "mrr": 0.9, "covers_accepted": 0.7}),
        ({"excerpt_s": 30}, {"top_1": 0.6}),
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
        ("fused", {"boundary_f_0.5s": 0.56, "boundary_f_3s": 0.74, "pairwise_f": 0.72}),
        ("cnn", {"boundary_f_0.5s": 0.42}),
        ("snf", {"boundary_f_3s": 0.42}),
    ],
)
def test_structure(data, segmenter, floors):
    assert shortfalls(evaluate_structure(data / "beatles", segmenter=segmenter), floors) == {}


def test_melody(data):
    assert shortfalls(evaluate_melody(data / "melody"), {"raw_chroma_accuracy": 0.77}) == {}
