"""Hubness from the catalogue itself: how close each vector is to a fixed-size sample of all the others.

A vector in a crowded place is near every query. Indexed vectors carry their crowding as a further component and
probes a negative constant there, so that one inner product gives the corrected similarity. Unrelated music that
ships with Coverdex cannot know where a user's collection is crowded, but has to do while it is small.
"""

import numpy as np

from descriptors import fingerprints, windows
from descriptors.frames import Array

LEAST_TRACKS = 256
SAMPLE_VECTORS = 1024
SIZES = {"windows": windows.SIZE, "fingerprints": fingerprints.SIZE + 8}  # product codes need a multiple of 8
_COLUMNS = {"windows": windows.LEARNED, "fingerprints": fingerprints.SIZE}
_GROUPS = 8
_MOST = 0.15  # a standard's many versions crowd each other too, and must still be found


def sample_of(name: str, vectors: Array) -> Array:
    """An even choice among stored vectors in order of serial. Fingerprints take turns at the twelve keys."""
    count = min(SAMPLE_VECTORS, len(vectors)) // _GROUPS * _GROUPS
    chosen = vectors[np.linspace(0, len(vectors) - 1, count).astype(int), : _COLUMNS[name]]
    if name == "fingerprints":
        chosen = fingerprints.in_all_keys(chosen)[np.arange(count), np.arange(count) % 12]
    return np.ascontiguousarray(chosen, np.float32)


def _closeness(vectors: Array, sample: Array) -> Array:
    """The median, over stretches of the sample, of the nearest in each. A track's own vectors lie in two at most."""
    return np.median([(stretch @ vectors.T).max(axis=0) for stretch in np.split(sample, _GROUPS)], axis=0)


class Crowding:
    def __init__(self, name: str, sample: Array) -> None:
        self._name, self._sample = name, sample
        self._usual = float(np.median(_closeness(sample[::4], sample)))

    def added_to(self, stored: Array) -> Array:
        """Stored vectors as the index holds them."""
        column = _COLUMNS[self._name]
        vectors = np.zeros((len(stored), SIZES[self._name]), np.float32)
        vectors[:, :column] = stored[:, :column]
        if len(stored):
            vectors[:, column] = np.clip(_closeness(vectors[:, :column], self._sample) - self._usual, -_MOST, _MOST)
        return vectors
