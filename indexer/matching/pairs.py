"""What the stages of matching hand on: a recording, what is known of a pair, and what a kind of evidence adds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from descriptors.frames import Array
from descriptors.peaks import Constellation
from descriptors.singing import Singing
from descriptors.words import Line, Words
from indexer.matching import calibration
from indexer.matching.alignment import PitchSequence
from indexer.matching.relations import SAME_RECORDING, Shared

POSSIBLE, ACCEPTED = 0.2, 0.5
"""From the first probability a pair is worth a listen, and from the second it is a match."""
_SUPPORT_NATS = 1.0  # that a kind of evidence must add to be named


@dataclass(frozen=True, eq=False)
class Recording:
    """One side of a match. Any kind of evidence but the notes may be missing."""

    sequence: Array
    words: Words | None = None
    peaks: Constellation | None = None
    title: str | None = None  # its key, if titles are to be used
    singing: Singing | None = None


@dataclass(frozen=True, eq=False)
class Pair:
    features: dict[str, float]
    semitones: int
    shared: Shared
    lines: tuple[tuple[Line, Line], ...] = ()  # of the query's and the track's words, that agree
    transcribed: tuple[bool, bool] = (False, False)  # whether a model wrote those
    chances: float = 1 + calibration.FEWEST_TRACKS  # how many unrelated pairs could have scored as well
    titled_chances: float | None = None  # the same among the tracks of one title, if the two have it
    model: calibration.Calibration = field(default_factory=calibration.shipped)

    def adding(self, features: calibration.Features, **changes: Any) -> "Pair":
        return replace(self, features={**self.features, **features}, **changes)

    @cached_property
    def log_odds(self) -> float:
        return self.model.log_odds(self.features)

    @property
    def score(self) -> float:
        return calibration.score(self.log_odds)

    @property
    def untitled_probability(self) -> float:
        return calibration.probability(self.log_odds, self.chances)

    @property
    def probability(self) -> float:
        return calibration.probability(self.log_odds, min(self.chances, self.titled_chances or self.chances))

    @property
    def is_match(self) -> bool:
        return self.probability >= ACCEPTED

    @property
    def is_copy(self) -> bool:
        return self.shared.relation in SAME_RECORDING

    @property
    def evidence(self) -> tuple[str, ...]:
        """The kinds that support it. The notes do if nothing else does, or if they alone would make a pair possible."""

        def with_notes(*prefixes: str) -> float:
            others = tuple({"singing", "word", "landmark"}.difference(prefixes))
            return self.model.log_odds({name: x for name, x in self.features.items() if not name.startswith(others)})

        by_notes = with_notes()
        others = {
            "singing": with_notes("singing") > by_notes + _SUPPORT_NATS,
            "words": bool(self.lines) or with_notes("word") > by_notes + _SUPPORT_NATS,
            "peaks": self.features.get("landmark_log_ratio", 0) > 0,
        }
        is_noted = calibration.probability(by_notes, 1) >= ACCEPTED or not any(others.values())
        kinds = {"notes": is_noted, **others, "title": self.titled_chances is not None}
        return tuple(kind for kind, supports in kinds.items() if supports) if self.probability >= POSSIBLE else ()


@dataclass(frozen=True)
class Evidence:
    """What a kind other than the notes gives the pipeline for one query."""

    candidates: Sequence[int]
    """Serials that are examined whatever their notes say. There must be few, whatever the catalogue's size."""
    add: Callable[[int, Pair, PitchSequence, PitchSequence], Pair] = lambda _serial, pair, _query, _track: pair
    """Takes an examined track's serial, the pair so far and both sides' notes. Gives the pair with further features."""
    weak_candidates: Sequence[int] = ()
    """Weaker candidates. They are examined only if they align coarsely as well as a track that the notes chose."""
