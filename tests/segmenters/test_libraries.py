"""The functions that stand in for librosa's, against it."""

import librosa
import numpy as np

from segmenters.similarity import delay_stack, mutual_neighbours

VALUES = np.random.default_rng(0).random((120, 40)).astype(np.float32)


def test_delay_stack_is_librosas_but_centred():
    theirs = librosa.feature.stack_memory(VALUES.T, n_steps=5).T.reshape(120, 5, 40)[4:, ::-1]
    assert np.array_equal(delay_stack(VALUES, 5).reshape(120, 40, 5).swapaxes(1, 2)[2:-2], theirs)


def test_mutual_neighbours():
    theirs = librosa.segment.recurrence_matrix(VALUES.T, k=9, sym=True, mode="distance") > 0
    assert np.array_equal(mutual_neighbours(VALUES, 9), theirs | np.eye(120, dtype=bool))
