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
from dataclasses import dataclass, replace

import numpy as np

from descriptors.frames import Array
from indexer.matching import copies

RELATIONS = COPY, EDIT, SPEED, VERSION, PASSAGE = "copy", "edit", "speed", "version", "passage"
SAME_RECORDING = (COPY, EDIT, SPEED)
OTHER_SPEED = 0.018  # 2 %, less the error of measuring it
# Of one side at least. Jingles and samples reach 0.24 by alignment, and accepted covers start at 0.31.
_COPIED_SHARE, _ALIGNED_SHARE = 0.34, 0.28
# A sample that is looped fills one side with little of the other; chosen on two among the real songs.
_LOOPED, _LOOPED_S, _LOOPED_SHARE = 1.5, 30, 0.5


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


def of_copy(pieces: Sequence[copies.Piece]) -> Shared:
    paths_s, ratio = tuple(piece.path_s for piece in pieces), copies.speed(pieces)
    relation = SPEED if abs(math.log(ratio)) >= OTHER_SPEED else EDIT if paths_s[1:] else COPY
    return Shared(relation, ratio, paths_s, max(paths_s, key=len), is_copied=True)


def is_looped(copied: Shared) -> bool:
    shared_s = covered_s(copied.passages_s) * [copied.tempo_ratio, 1]
    return bool(shared_s.max() > max(_LOOPED * shared_s.min(), _LOOPED_S))


def relate(pieces: Sequence[copies.Piece], aligned_s: Sequence[Array], tempo: float, durations_s: Array) -> Shared:
    """From the pieces that are copied, if any, and the aligned passages, best first."""
    copied = of_copy(pieces) if pieces else None
    if copied:
        in_track_time = np.array([copied.tempo_ratio, 1])
        share = (covered_s(copied.passages_s) * in_track_time).min() / (durations_s * in_track_time).min()
        if share >= (_LOOPED_SHARE if is_looped(copied) else _COPIED_SHARE):
            return copied
        if is_looped(copied):
            return replace(copied, relation=PASSAGE)
    is_version = bool(aligned_s) and (covered_s(aligned_s) / durations_s).max() >= _ALIGNED_SHARE
    if copied and not is_version:
        return replace(copied, relation=PASSAGE)
    in_order = tuple(sorted(aligned_s, key=lambda path_s: path_s[0, 0]))
    return Shared(VERSION if is_version else PASSAGE, tempo, in_order, aligned_s[0])
