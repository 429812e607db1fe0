"""Hubness from the catalogue itself: how close each vector is to a fixed-size sample of all the others.

A vector in a crowded place is near every query. Indexed vectors carry their crowding as a further component and
probes a negative constant there, so that one inner product gives the corrected similarity. Unrelated music that
ships with Coverdex cannot know where a user's collection is crowded, but has to do while it is small.
"""

import numpy as np

from descriptors.frames import Array

LEAST_TRACKS = 256
SAMPLE_VECTORS = 1024
_GROUPS = 8
_MOST = 0.15  # a standard's many versions crowd each other too, and must still be found


def indexed_size(compared: int) -> int:
    """With room for the crowding after the ``compared`` components. Product codes need a multiple of 8."""
    return (compared // 8 + 1) * 8


def sample_of(vectors: Array) -> Array:
    """An even choice among vectors in order of serial."""
    count = min(SAMPLE_VECTORS, len(vectors)) // _GROUPS * _GROUPS
    return np.ascontiguousarray(vectors[np.linspace(0, len(vectors) - 1, count).astype(int)], np.float32)


def _closeness(vectors: Array, sample: Array) -> Array:
    """The median, over stretches of the sample, of the nearest in each. A track's own vectors lie in two at most."""
    return np.median([(stretch @ vectors.T).max(axis=0) for stretch in np.split(sample, _GROUPS)], axis=0)


class Crowding:
    def __init__(self, sample: Array) -> None:
        self._sample = sample
        self._usual = float(np.median(_closeness(sample[::4], sample)))

    def added_to(self, stored: Array) -> Array:
        """Stored vectors as the index holds them."""
        column = self._sample.shape[1]
        vectors = np.zeros((len(stored), indexed_size(column)), np.float32)
        vectors[:, :column] = stored[:, :column]
        if len(stored):
            vectors[:, column] = np.clip(_closeness(vectors[:, :column], self._sample) - self._usual, -_MOST, _MOST)
        return vectors
