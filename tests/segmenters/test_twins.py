"""Fast paths against the equations as slow loops."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from descriptors.frames import Frames, unit_rows
from segmenters import boundaries, similarity
from segmenters.boundaries import maxima, pick_peaks
from segmenters.methods import cnn, irisa, laplacian, snf, timespan
from segmenters.similarity import diagonal_median, repetition
from segmenters.structure import Section, letter
from segmenters.thumbnails import merge_labels, thumbnails


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_diagonal_median(rng):
    matrix = rng.random((15, 15))
    filtered = diagonal_median(matrix, 5)
    for offset in (-4, 0, 3):
        assert np.allclose(filtered.diagonal(offset), median_filter(matrix.diagonal(offset), 5, mode="constant"))


def test_affinity_and_fusion(rng):
    distances = [np.sqrt(similarity.squared_distances(rng.random((12, 3)))) for _ in range(3)]
    matrices = [snf.affinity(one) for one in distances]
    near = np.sort(distances[0])[:, 1:4].mean(axis=1)
    sigma = (near[2] + near[7] + distances[0][2, 7]) / 6
    assert matrices[0][2, 7] == pytest.approx(np.exp(-(distances[0][2, 7] ** 2) / (2 * sigma**2)))
    walks = [one / one.sum(axis=1, keepdims=True) for one in matrices]
    steps = [one * (one >= np.sort(one)[:, -3, None]) for one in matrices]
    steps = [one / one.sum(axis=1, keepdims=True) for one in steps]
    for _ in range(10):
        for index, step in enumerate(steps):
            walks[index] = step @ ((sum(walks) - walks[index]) / 2).T @ step.T + np.eye(12)
    assert np.allclose(snf.fuse(matrices), (sum(walks) + sum(walks).T) / 6)


def test_eigenvectors_are_those_of_the_random_walk(rng):
    affinity = rng.random((20, 20))
    affinity += affinity.T
    walk, vectors = affinity / affinity.sum(axis=1, keepdims=True), laplacian.eigenvectors(affinity, 4)
    assert np.allclose(walk @ vectors, vectors * np.sort(np.linalg.eigvals(walk).real)[::-1][:4])


@pytest.mark.parametrize("seed", range(5))
def test_decoder_against_brute_force(seed):
    table = np.random.default_rng(seed).normal(size=(10, 10))
    cuts = [cut for size in range(9) for cut in combinations(range(1, 9), size) if max(np.diff([0, *cut, 9])) <= 4]
    best = min(cuts, key=lambda cut: sum(table[span] for span in pairwise([0, *cut, 9])))
    assert tuple(boundaries.decode(lambda starts, end: table[starts, end], 9, 4)) == best


def test_regularity_costs():
    assert boundaries.ratio_cost(np.array([8, 16, 32]), 16).tolist() == [0.5, 0, 0.5]
    assert boundaries.power_cost(np.array([12, 16, 32]), 16, 0.5).tolist() == [0.5, 0, 1]


def test_chord_mismatches(rng):
    symbols = rng.integers(3, size=25)
    table = irisa.mismatches(symbols, 6)
    for start, length in ((0, 4), (10, 6), (20, 5)):
        others = [at for at in range(26 - length) if abs(at - start) >= length]
        assert table[length, start] == min(sum(symbols[start:][:length] != symbols[at:][:length]) for at in others)


def test_likelihood_ratios_peak_at_a_change_an_event_and_a_broken_repeat(rng):
    values, offsets = rng.normal(size=(120, 4)), np.arange(-16, 16) + 0.5
    assert irisa.gaussian_ratio(values + 6 * (np.arange(120) >= 50)[:, None], offsets < 0).argmax() == 50
    burst = values + 9 * (np.abs(np.arange(120) - 79.5) < 2)[:, None]
    assert irisa.gaussian_ratio(burst, np.abs(offsets) < 2).argmax() == 80
    a, b, c = rng.random((3, 20, 12))
    assert irisa.repetition_ratio(np.vstack([a, b, c, b, a, c]), 8)[10:30].argmax() in (9, 10, 11)
    assert irisa.estimate_period((np.arange(400) % 32 == 0).astype(float)) == pytest.approx(32, abs=0.5)


def test_opening_cost_is_least_where_a_pattern_starts(rng):
    a, b, c, d, e = unit_rows(rng.random((5, 4, 12)) ** 4)
    assert irisa.opening_costs(np.vstack([d, e, a, a, b, c])).argmin() == 8


def test_checkerboard(rng):
    values, steps = rng.random((30, 4)), np.arange(-5, 6)
    taper = np.sign(steps) * np.exp(-2 * (steps / 5) ** 2)
    kernel = np.outer(taper, taper) / np.abs(taper).sum() ** 2
    assert similarity.novelty(values, 5)[12] == pytest.approx(np.sum(kernel * (values @ values.T)[7:18, 7:18]))


def test_cooccurrences_and_their_merging(rng):
    picture, counts = rng.integers(32, size=(9, 7)), np.zeros((32, 32))
    for (row, column), grey in np.ndenumerate(picture):
        for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
            if row + down < 9 and 0 <= column + right < 7:
                counts[grey, picture[row + down, column + right]] += 1
    assert np.array_equal(timespan.cooccurrences(picture), (counts + counts.T).ravel())
    spectrum = Frames(np.vstack([rng.random((80, 20)), 0.5 + rng.random((40, 20)) / 20]), 10)
    assert timespan.dendrogram(spectrum, np.arange(13.0))[-1].split_s == 8


def test_lag_matrices_and_repetition_see_the_period(rng):
    near, far = cnn.lag_matrices(np.tile(rng.random((360, 80)), (12, 1)) + rng.random((4320, 80)) / 50)
    assert (near.mean(axis=0).argmax(), far.mean(axis=0)[:15].argmax()) == (59, 9)  # 9 s
    frames = unit_rows(rng.normal(size=(300, 24))).astype(np.float32)
    frames[200:260] = frames[40:100]
    found = repetition(frames)
    assert (found.partners[40, 0], found.partners[260, 6]) == (200, 100)
    assert found.likeness[40, 0] == pytest.approx(1, abs=1e-4)


def test_maxima_equal_scipys(rng):
    values = rng.random(500)
    assert np.array_equal(maxima(values, 7.5), find_peaks(values, distance=7.5)[0])


def test_peaks_must_stand_apart_and_above_their_surroundings():
    curve = np.zeros(600)
    curve[[100, 120, 300, 500]] = 1, 0.8, 0.1, 0.6
    assert pick_peaks(Frames(curve, 10), apart_s=6, threshold=0.2).tolist() == [10, 50]


def spelled(labels):
    return [Section(10.0 * at, 10.0 * at + 10, label) for at, label in enumerate(labels)]


@pytest.mark.parametrize(("labels", "merged"), [("ababCabCC", "aaCaCC"), ("xabcabcy", "xaay"), ("abc", "abc")])
def test_labels_that_go_together_merge(labels, merged):
    assert "".join(section.label for section in merge_labels(spelled(labels))) == merged


@pytest.mark.parametrize(
    ("labels", "spans"),
    [
        ("ababCabCC", ((0, 20), (40, 50))),
        ("aaa", ((0, 10), (10, 20))),
        (["silence", "a", "silence"], ((10, 15), (15, 20))),
    ],
)
def test_thumbnails(labels, spans):
    assert thumbnails(spelled(labels)) == spans


def test_letters_go_on_past_z():
    assert [letter(index) for index in (0, 25, 26, 27, 702)] == ["A", "Z", "AA", "AB", "AAA"]
