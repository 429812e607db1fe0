"""Reading many ranges of an array at once."""

import numpy as np

from descriptors.frames import Array


def ranges(firsts: Array, counts: Array) -> tuple[Array, Array]:
    """For ranges of ``counts`` numbers from ``firsts``: the range that each number belongs to, and the number."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (firsts - np.cumsum(counts) + counts)[owners]
