"""What a kind of evidence other than the notes gives the pipeline for one query."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from indexer.matching.alignment import PitchSequence
from indexer.matching.pairs import Pair


@dataclass(frozen=True)
class Evidence:
    candidates: Sequence[int]
    """Serials that are examined whatever their notes say. There must be few, whatever the catalogue's size."""
    add: Callable[[int, Pair, PitchSequence, PitchSequence], Pair] = lambda _serial, pair, _query, _track: pair
    """Takes an examined track's serial, the pair so far and both sides' notes. Gives the pair with further features."""
    weak_candidates: Sequence[int] = ()
    """Weaker candidates. They are examined only if they align coarsely as well as a track that the notes chose."""
