"""How two matching recordings are related, from the passages that they share.

=========  ==========================================================================================
copy       The same recording, whole or as one excerpt: another codec, a remaster, a tape that drifts
edit       The same recording, cut inside or extended
speed      The same recording, 2 % or more faster or slower, at any pitch
version    Another performance of the work, or its score
passage    Only a short part of each is shared: a jingle, a sample, a medley
=========  ==========================================================================================
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from descriptors.frames import Array

RELATIONS = COPY, EDIT, SPEED, VERSION, PASSAGE = "copy", "edit", "speed", "version", "passage"
SAME_RECORDING = (COPY, EDIT, SPEED)
OTHER_SPEED = 0.018  # 2 %, less the error of measuring it


@dataclass(frozen=True, eq=False)
class Shared:
    relation: str
    tempo_ratio: float
    passages_s: tuple[Array, ...]  # paths, in the query's order
    path_s: Array  # the best of them
    is_copied: bool = False  # whether they are one recording, however short


def covered_s(paths_s: Sequence[Array]) -> Array:
    """The seconds of the query and of the track that lie in at least one of the paths."""
    starts_s, ends_s = (np.sort([path_s[end] for path_s in paths_s], axis=0) for end in (0, -1))
    gaps_s = np.maximum(starts_s[1:] - ends_s[:-1], 0).sum(axis=0)
    return ends_s[-1] - starts_s[0] - gaps_s


def of_copy(paths_s: Sequence[Array], ratio: float) -> Shared:
    """From the paths, in the query's order, along which the two are one recording at this ratio of speeds."""
    relation = SPEED if abs(math.log(ratio)) >= OTHER_SPEED else EDIT if paths_s[1:] else COPY
    return Shared(relation, ratio, tuple(paths_s), max(paths_s, key=len), is_copied=True)


def of_alignment(paths_s: Sequence[Array], tempo: float, durations_s: Array, whole_share: float) -> Shared:
    """From aligned paths, best first. They must hold ``whole_share`` of one side to be a version."""
    relation = VERSION if (covered_s(paths_s) / durations_s).max() >= whole_share else PASSAGE
    return Shared(relation, tempo, tuple(sorted(paths_s, key=lambda path_s: path_s[0, 0])), paths_s[0])


def copied_share(copy: Shared, durations_s: Array) -> float:
    """Of the shorter side. A loop that fills one side with little of the other counts as that little."""
    in_track_time = np.array([copy.tempo_ratio, 1])
    return float((covered_s(copy.passages_s) * in_track_time).min() / (durations_s * in_track_time).min())
