import numpy as np
import pytest

from descriptors import fingerprints
from descriptors.frames import Frames

RNG = np.random.default_rng(0)
NOTES = RNG.integers(12, size=200)
MELODY, CHROMA = Frames(np.eye(12)[NOTES], 10), Frames(RNG.random((200, 12)), 10)


def test_descriptors_equal_the_papers_equations():
    pairs, under = np.zeros((12, 12)), np.zeros((12, 12))
    for first, note in enumerate(NOTES):
        under[note] += CHROMA.values[first]
        for second, later in enumerate(NOTES):
            pairs[note, later] += (0 < second - first < 5) / 5
    assert np.allclose(fingerprints.bihistogram(MELODY), pairs)
    assert np.allclose(fingerprints.harmonisation(MELODY, CHROMA), under)
    assert np.allclose(fingerprints.chroma_correlation(CHROMA), np.corrcoef(CHROMA.values.T))


def test_parts_are_whitened_and_weighted_2_3_1():
    parts = fingerprints.fingerprint(MELODY, CHROMA).reshape(3, 144)
    assert np.allclose(parts.mean(axis=1), 0, atol=1e-6)
    assert np.allclose(parts.std(axis=1) / parts[2].std(), [2, 3, 1])


@pytest.mark.parametrize("key", [1, 7])
def test_transposing_the_music_only_permutes_its_36_vectors(key):
    spans = [(0, 8), (10, 18)]
    moved = (Frames(np.roll(frames.values, key, axis=1), 10) for frames in (MELODY, CHROMA))
    everything = fingerprints.in_all_keys(fingerprints.track_fingerprints(MELODY, CHROMA, spans))
    assert everything.shape == (3, 12, 432)
    assert np.allclose(everything[:, key], fingerprints.track_fingerprints(*moved, spans), atol=1e-6)


def test_stability_favours_semitones_and_spares_the_last_quarter():
    assert fingerprints.interval_weights()[0].argmax() == 1
    assert 0.8 < fingerprints.position_weights(8)[-1] < fingerprints.position_weights(8)[0]
    plain, interval_weights, by_both = (
        fingerprints.fingerprint(MELODY, CHROMA, **how) for how in ({"stable": False}, {}, {"is_section": True})
    )
    assert not np.allclose(plain[:144], interval_weights[:144])
    assert not np.allclose(interval_weights[:144], by_both[:144])
    assert np.allclose(plain[144:], by_both[144:])


def test_a_track_without_melody_has_a_finite_fingerprint():
    assert np.linalg.norm(fingerprints.fingerprint(Frames(0 * MELODY.values, 10), CHROMA)) == pytest.approx(1)
