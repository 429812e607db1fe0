"""How a catalogue's tracks belong together."""

from dataclasses import dataclass, field

from indexer.results import wording
from indexer.results.base import Result
from indexer.results.matches import Passage
from indexer.results.tracks import Track


@dataclass(frozen=True, kw_only=True)
class Link(Result):
    """A pair of tracks that Coverdex found, or that a person decided on. In the evidence, the first is the query.

    A pair that only a person has named has no evidence.
    """

    track_id: str
    other_track_id: str
    path: str
    other_path: str
    relation: str | None = None
    is_match: bool | None = None
    probability: float | None = None
    score: float | None = None
    transposition_semitones: int | None = None
    tempo_ratio: float | None = None
    passages: tuple[Passage, ...] = ()
    alignment_s: tuple[tuple[float, float], ...] = ()
    decision: str | None = None  # "link" or "unlink"
    same_work: bool = False  # whether the two ended up in one work

    def __repr__(self) -> str:
        found = [] if self.probability is None else [f"{self.relation}, p={self.probability:.2f}"]
        decided = [f"{self.decision}ed by a person"] if self.decision else []
        return (
            f"<Link {self.track_id[:8]} and {self.other_track_id[:8]}: {', '.join(found + decided) or 'nothing known'}>"
        )


@dataclass(frozen=True, kw_only=True)
class Group(Result):
    """The tracks of one work. Each of ``recordings`` holds the copies of one performance.

    ``relations`` says by track id how a copy stands to the first of its recording. ``work`` is the commonest name
    in the tracks' metadata, ``disagreeing`` has the ids of those with another, and ``apart`` the tracks elsewhere
    that bear it.
    """

    recordings: tuple[tuple[Track, ...], ...]
    links: tuple[Link, ...] = ()
    relations: dict[str, str] = field(default_factory=dict)
    work: str | None = None
    disagreeing: tuple[str, ...] = ()
    apart: tuple[Track, ...] = ()

    def __repr__(self) -> str:
        counts = f"{len(self.recordings)} recording(s), {sum(map(len, self.recordings))} tracks"
        return f"<Group {wording.name(self.recordings[0][0], 36)!r}: {counts}>"
