"""The functions that stand in for librosa's, against it."""

import librosa
import numpy as np
from scipy.ndimage import median_filter

from segmenters.blocks.similarity import delay_stack, diagonal_median, mutual_neighbours
from segmenters.methods.cnn.inputs import harmonic_and_percussive

VALUES = np.random.default_rng(0).random((120, 40)).astype(np.float32)


def test_harmonic_and_percussive():
    assert np.allclose(
        harmonic_and_percussive(VALUES), np.swapaxes(librosa.decompose.hpss(VALUES.T, kernel_size=21), 1, 2), atol=1e-5
    )


def test_diagonal_median_away_from_the_edges():
    matrix = VALUES @ VALUES.T
    theirs = librosa.segment.timelag_filter(median_filter)(matrix, size=(1, 7))
    assert np.allclose(diagonal_median(matrix, 7)[3:-3, 3:-3], theirs[3:-3, 3:-3])


def test_delay_stack_is_librosas_but_centred():
    theirs = librosa.feature.stack_memory(VALUES.T, n_steps=5).T.reshape(120, 5, 40)[4:, ::-1]
    assert np.array_equal(delay_stack(VALUES, 5).reshape(120, 40, 5).swapaxes(1, 2)[2:-2], theirs)


def test_mutual_neighbours():
    theirs = librosa.segment.recurrence_matrix(VALUES.T, k=9, sym=True, mode="distance") > 0
    assert np.array_equal(mutual_neighbours(VALUES, 9), theirs | np.eye(120, dtype=bool))
