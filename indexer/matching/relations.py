"""How two matching recordings are related, from the passages that they share.

=========  ==========================================================================================
copy       The same recording. Nothing audible differs but the coding, the mastering and the ends
edit       The same recording with a cut, a voice added or removed, or a part at another tempo or pitch
speed      The same recording at another tempo or pitch, from half to double
version    Another performance of the work, or its score
passage    Only a part of each is shared: a jingle, a sample, a mash-up, a medley
=========  ==========================================================================================

Only spectral peaks show that two are the same recording: see :mod:`indexer.matching.copies`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from descriptors.frames import Array

RELATIONS = COPY, EDIT, SPEED, VERSION, PASSAGE = "copy", "edit", "speed", "version", "passage"
SAME_RECORDING = (COPY, EDIT, SPEED)
OTHER_SPEED = 0.009  # 1 %, less the error of measuring it. A tape deck may be off by less


@dataclass(frozen=True, eq=False)
class Shared:
    relation: str
    tempo_ratio: float
    passages_s: tuple[Array, ...]  # paths, in the query's order
    path_s: Array  # the best of them
    is_copied: bool = False  # whether they are one recording, however short
    differences_s: tuple[tuple[float, float], ...] = ()  # spans of the query in which a copy sounds otherwise

    def swapped(self) -> "Shared":
        """An alignment of the notes, with the track as the query."""
        passages_s = sorted((path_s[:, ::-1] for path_s in self.passages_s), key=lambda path_s: path_s[0, 0])
        return Shared(self.relation, 1 / self.tempo_ratio, tuple(passages_s), self.path_s[:, ::-1])


def covered_s(paths_s: Sequence[Array]) -> Array:
    """The seconds of the query and of the track that lie in at least one of the paths."""
    starts_s, ends_s = (np.sort([path_s[end] for path_s in paths_s], axis=0) for end in (0, -1))
    gaps_s = np.maximum(starts_s[1:] - ends_s[:-1], 0).sum(axis=0)
    return ends_s[-1] - starts_s[0] - gaps_s


def of_alignment(paths_s: Sequence[Array], tempo: float, durations_s: Array, whole_share: float) -> Shared:
    """From aligned paths, best first. They must hold ``whole_share`` of one side to be a version."""
    relation = VERSION if (covered_s(paths_s) / durations_s).max() >= whole_share else PASSAGE
    return Shared(relation, tempo, tuple(sorted(paths_s, key=lambda path_s: path_s[0, 0])), paths_s[0])
