"""Annotated boundaries as training targets."""

from dataclasses import dataclass

import numpy as np

from descriptors.frames import Array


@dataclass(frozen=True, eq=False)
class Boundaries:
    """One annotator's inner boundaries. Either level may be missing."""

    coarse_s: Array | None
    fine_s: Array | None = None


def smeared(boundaries: Boundaries, count: int, rate_hz: float, *, sigma_s: float = 0.25) -> Array:
    """``(count, 2)``: a Gaussian bump at each coarse and each fine boundary; NaN for a missing level."""
    targets = np.full((count, 2), np.nan, np.float32)
    times_s = np.arange(count) / rate_hz
    for level, marks_s in enumerate((boundaries.coarse_s, boundaries.fine_s)):
        if marks_s is not None:
            distance_s = np.abs(times_s[:, None] - marks_s).min(axis=1, initial=1e3)
            targets[:, level] = np.exp(-0.5 * (distance_s / sigma_s) ** 2)
    return targets
