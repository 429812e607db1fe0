"""Made-up rows of the links table."""

import numpy as np

from indexer.store.links import Found


def link(first, second, probability=0.9999, relation="version", spans=((0, 200), (0, 200)), ids=None):
    names = (ids[first], ids[second]) if ids else (f"{first:04}", f"{second:04}")
    spans_s = np.array(spans, float).reshape(-1, 2, 2)
    return Found(
        first, names[0], second, names[1], relation, probability, 10 * probability, 0, 1.0, spans_s, spans_s[0].T
    )
