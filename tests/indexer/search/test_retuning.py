from pathlib import Path

import numpy as np
import pytest
import soxr

from coverdex import Catalog
from descriptors.features import Features
from descriptors.frames import RATE_HZ
from indexer.analysis import sequence_of
from indexer.search.retuning import retuned
from tests import music


@pytest.fixture(scope="module")
def mix():
    """Its second song, from 28 s to 46 s, is a quarter tone off the others."""
    parts = [music.seconds(music.song(seed), 4, end_s) for seed, end_s in ((1, 32), (3, 24), (5, 32))]
    return np.concatenate([parts[0], soxr.resample(parts[1], 2 ** (1.5 / 12), 1), parts[2]])


def test_a_part_with_a_tuning_of_its_own_is_found(shared, mix):
    found = [match for match in Catalog(shared).query(mix, RATE_HZ).matches if match.is_match]
    assert sorted((Path(match.path).stem, match.relation) for match in found) == [
        (f"song-{seed}", "passage") for seed in (1, 3, 5)
    ]


def test_only_an_unmatched_part_off_the_tuning_is_analysed_again(mix):
    sequence = sequence_of(features := Features(mix))
    changed = np.flatnonzero((retuned(features, sequence, []) != sequence).any(axis=(1, 2)))
    assert changed[[0, -1]] / len(sequence) * features.duration_s == pytest.approx([28, 46], abs=2.5)
    assert retuned(features, sequence, [(28, 46)]) is None


def test_one_song_is_not_analysed_again():
    features = Features(music.seconds(music.song(1), 0, 32))
    assert retuned(features, sequence_of(features), []) is None
