"""The three IRISA systems (Sargent et al. 2016, supplement, section II).

Each minimises the sum over segments of ``(1 - weight) * data cost + weight * regularity cost``.
"""

import numpy as np

from descriptors.frames import Array
from segmenters.proposal import Options

_PERIOD_S = 16.0


def period_units(edges_s: Array, options: Options) -> float:
    """The structural period, 16 s, in units of the grid."""
    return max(_PERIOD_S * options.scale / float(np.median(np.diff(edges_s))), 4.0)
