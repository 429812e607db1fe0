"""Hub correction: how well a recording aligns with music that has nothing to do with it.

Long, repetitive or harmonically plain recordings score well against everything. The unrelated music
ships with Coverdex, so a score depends on its two recordings alone, never on other queries or tracks.
"""

from functools import cache

import numpy as np

from descriptors.networks import WEIGHTS
from indexer.matching.alignment import MELODY, Pair, Side, Variant, likely_keys

BACKGROUND = WEIGHTS / "background-sequences.npy"
MELODY_SHARE = 0.4  # chosen on the covers set, whose false matches are mostly one blues for another
_RATE_HZ = 1.4


def strength(together: float, melody: float) -> float:
    """Two alignment scores on the logarithmic scale where hubs add: the same chords count for less without the tune."""
    return float((1 - MELODY_SHARE) * np.log(together + 3) + MELODY_SHARE * np.log(melody + 3))


@cache
def _background() -> list[Side]:
    return [Side(sequence) for sequence in np.load(BACKGROUND)]


def hubness(side: Side) -> float:
    """The mean :func:`strength` against the background."""
    pairs = [(Pair(other, side, _RATE_HZ), Variant(likely_keys(other, side)[0], 1.0)) for other in _background()]
    return float(np.mean([strength(pair.score(variant), pair.score(variant, MELODY)) for pair, variant in pairs]))


def chance(query: Side, track: Side, summed_hubness: float) -> float:
    """The support that two unrelated recordings like these would find; fitted on real and rendered unrelated pairs.

    An excerpt has little room for a long alignment, and clear melodies agree by chance more than blurred ones.
    """
    brevity = np.log(np.clip(min(query.duration_s, track.duration_s), 25, 60) / 60)
    clarity = min(query.clarity, track.clarity)  # about 0.4 for a singer in a band, and 0.7 for a synthesiser
    clear = 0.4 * max(clarity - 0.38, 0) + 6 * max(clarity - 0.5, 0) ** 2
    return float(0.73 * summed_hubness + 0.2 * brevity + clear - 0.8)
