"""Recordings to fingerprints, for scikit-learn."""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from descriptors.errors import UsageError
from descriptors.fingerprints import SIZE, in_all_keys, in_learned_metric, similarity_by_key
from descriptors.frames import Array
from indexer.inputs.sources import Audio, is_file
from indexer.recordings import describe

_MAJOR_SCALE = np.array([1, 0, 1, 0, 1, 1, 0, 1, 0, 1, 0, 1])
_SHARES = np.sqrt(np.array([[4], [1], [1]], np.float32) / 6)  # of the whole and the thumbnails, as a query weighs them


def _row(audio: Audio) -> Array:
    described = describe(audio)
    profile = described.harmony.values.mean(axis=0) + described.melody.values.mean(axis=0)
    key = np.argmax([np.roll(profile, semitones) @ _MAJOR_SCALE for semitones in range(12)])
    return (_SHARES * in_learned_metric(described.fingerprints[:, key])).ravel()


class FingerprintTransformer(TransformerMixin, BaseEstimator):
    """Gives each recording a unit vector of 1,296: the fingerprints of the whole and of two thumbnails.

    They are in the metric that a catalogue searches by, and transposed so that the recording's scale is the white keys.
    """

    def fit(self, X: Iterable[Audio], y: object = None) -> Self:
        """Learns nothing from ``X`` or ``y``."""
        return self

    def transform(self, X: Iterable[Audio]) -> Array:
        """A row for each of ``X``: paths, URLs, open files or descriptions, perhaps as a table's one column."""
        if is_file(X) or getattr(X, "shape", ())[1:] > (1,):
            raise UsageError("expected a list of recordings, or a table with one column of them")
        recordings = np.ravel(np.asarray(X)).tolist() if hasattr(X, "shape") else X
        return np.array(list(map(_row, recordings)), np.float32).reshape(-1, 3 * SIZE)

    @staticmethod
    def distance(query: Array, track: Array) -> float:
        """One less the score of the stage ``fingerprint`` for two rows, ``query`` and ``track``. It tries every key."""
        query, track = (row.reshape(3, SIZE) / _SHARES for row in (query, track))
        return 1 - float(similarity_by_key((in_all_keys(query) @ track.T).max(axis=2)).max())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit, tags.input_tags.string = False, True
        return tags
