"""The comparison of sections against its definition as slow loops."""

from itertools import pairwise, product

import numpy as np
import pytest

from descriptors.frames import Frames
from segmenters import labelling


def plain_repetition(frames, edges, keys):
    spans, reach = list(pairwise(edges)), 4
    best = np.full((len(spans), len(spans)), -np.inf)
    for (row, one), (column, other) in product(enumerate(spans), repeat=2):
        steps = np.arange(min(one[1] - one[0], other[1] - other[0]))
        laid = (one[0] + steps, other[0] + steps), (one[1] - 1 - steps, other[1] - 1 - steps)
        for (moving, fixed), slip, key in product(laid, range(-reach, reach + 1), range(keys)):
            total = np.vdot(frames.take(moving + slip, 0, mode="clip"), np.roll(frames[fixed], key, axis=2))
            best[row, column] = max(best[row, column], total / len(steps) - 0.15 * (key > 0))
    return np.maximum(best, best.T)


@pytest.mark.parametrize(("keys", "few"), [(1, 64), (12, 64), (12, 0)])
def test_repetition_is_the_best_of_every_slip_and_key(keys, few, monkeypatch):
    monkeypatch.setattr(labelling, "_FEW", few)
    frames, edges = np.random.default_rng(0).normal(0, 1 / 6, (80, 3, 12)).astype(np.float32), [0, 20, 27, 55, 80]
    frames[60:] = np.roll(frames[:20], 2, axis=2)
    found = labelling.repetition(Frames(frames, 2.5), np.array(edges) / 2.5, keys=keys)
    assert np.allclose(found, plain_repetition(frames, edges, keys), atol=1e-5)
    assert (found[0, 3] > 0.6) == (keys == 12)
