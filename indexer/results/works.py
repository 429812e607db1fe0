"""How a catalogue's tracks belong together."""

from dataclasses import dataclass, field

from indexer.results.base import Result, track_name
from indexer.results.candidates import Passage, Quote
from indexer.results.tracks import Track, credit_name


def iswc_of(track: Track) -> str | None:
    """As its metadata writes it, or else its tags."""
    pairs = (*track.metadata.items(), *track.tags.items())
    return next((value for key, value in pairs if value and credit_name(key) == "iswc"), None)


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
    evidence: tuple[str, ...] = ()  # the kinds that support it: "notes", "singing", "words", "peaks", "title"
    decided_at: str | None = None  # in UTC, as in 2030-01-31T07:59:58.250+00:00
    overruled: str | None = None  # the decision on this pair that the latest one replaced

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
    that bear it. ``contained_in`` has the medleys, concerts and programmes that hold the work and are no part of it.
    ``differing`` says by track id which of ``"title"`` and ``"iswc"`` is not the commonest in the work.
    ``transpositions_semitones`` and ``tempo_ratios`` say by track id how much higher and faster a track is than the
    first; they lack a track that only a person has joined. ``work_id`` outlasts changes to the catalogue.
    """

    recordings: tuple[tuple[Track, ...], ...]
    work_id: str = ""
    links: tuple[Link, ...] = ()
    relations: dict[str, str] = field(default_factory=dict)
    work: str | None = None
    disagreeing: tuple[str, ...] = ()
    apart: tuple[Track, ...] = ()
    contained_in: tuple[Track, ...] = ()
    differing: dict[str, tuple[str, ...]] = field(default_factory=dict)
    transpositions_semitones: dict[str, int] = field(default_factory=dict)
    tempo_ratios: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        counts = f"{len(self.recordings)} recording(s), {sum(map(len, self.recordings))} tracks"
        return f"<Group {track_name(self.recordings[0][0], 36)!r}: {counts}>"


@dataclass(frozen=True, kw_only=True)
class DuplicateFile(Result):
    """One of a recording's files, and whether it is needed."""

    track: Track
    path: str
    size_bytes: int
    verdict: str  # "keep", "spare", "link" or "missing"
    reason: str
    kept_path: str | None  # for a spare file, the one that holds all of its sound


@dataclass(frozen=True, kw_only=True)
class Duplicates(Result):
    """The files of one recording, the best first. ``spare_bytes`` is what the spare ones take."""

    work_id: str
    files: tuple[DuplicateFile, ...]
    spare_bytes: int

    def __repr__(self) -> str:
        return f"<Duplicates {track_name(self.files[0].track, 30)!r}: {len(self.files)} files>"


@dataclass(frozen=True, kw_only=True)
class Disagreement(Result):
    """Titles or ISWCs that disagree with the music. ``field`` is ``"title"`` or ``"iswc"``.

    If ``same_work``, the tracks are one work, and each of ``sides`` has another title or ISWC. If not, they all have
    the same one, and the sides have no music in common. The largest side comes first.
    """

    field: str
    same_work: bool
    sides: tuple[tuple[Track, ...], ...]

    @property
    def summary(self) -> str:
        name = "ISWC" if self.field == "iswc" else self.field
        return f"one work, different {name}s" if self.same_work else f"one {name}, different music"

    def __repr__(self) -> str:
        return f"<Disagreement {track_name(self.sides[0][0], 30)!r}: {self.summary}>"


@dataclass(frozen=True)
class DoubtfulPair(Result):
    """A link that needs a person's answer, with its two tracks and the lines of their words that agree."""

    link: Link
    track: Track
    other: Track
    lines: tuple[Quote, ...]
