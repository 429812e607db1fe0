"""How likely a melody note is to survive in a cover (Van Balen et al. 2014, section 5).

``training/stability.py`` fits the curves. They are divided by their maxima rather than stretched to
[0, 1]: they are so flat that stretching would silence a quarter of every section.
"""

import json
from functools import cache

import numpy as np

from descriptors.frames import Array
from descriptors.networks import WEIGHTS

CURVES = WEIGHTS / "stability.json"


@cache
def _curve(name: str) -> Array:
    values = np.array(json.loads(CURVES.read_text(encoding="utf-8"))[name])
    return values / values.max()


def by_position(count: int) -> Array:
    """A weight for each of a section's ``count`` frames, by the quarter it lies in."""
    return _curve("by_quarter")[np.arange(count) * 4 // count]


def by_interval() -> Array:
    """``(12, 12)``: a weight for the step between two pitch classes, taken the short way round."""
    steps = np.subtract.outer(np.arange(12), np.arange(12)) % 12
    return _curve("by_semitones")[np.minimum(steps, 12 - steps)]
