"""What the verbs return. Later releases may add fields, so read them by name and do not construct them."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from indexer.reports import wording
from segmenters.formats.display import clock, html_table, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class _Result:
    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints."""
        return asdict(self)


@dataclass(frozen=True, kw_only=True)
class Track(_Result):
    """An indexed recording. ``paths`` lists every file with this audio; ``path`` is the first."""

    track_id: str
    path: str
    duration_s: float
    title: str | None
    artist: str | None
    album: str | None
    work: str | None
    paths: tuple[str, ...]
    tags: dict[str, str]
    metadata: dict[str, str]
    span_s: tuple[float, float] | None = None  # where it lies in its file, if that is an album's image
    stream: int | None = None  # which audio stream, if its file has several

    def __repr__(self) -> str:
        return f"<Track {self.track_id[:8]} {wording.name(self, 44)!r}, {clock(self.duration_s)}>"


@dataclass(frozen=True, kw_only=True)
class Match(_Result):
    """A candidate for a query, with the evidence. What a stage cannot know is None.

    The query is ``transposition_semitones`` above the track and ``tempo_ratio`` times as fast.
    ``alignment_s`` pairs moments of the query with the same moments of the track.
    """

    track_id: str
    path: str | None
    title: str | None = None
    artist: str | None = None
    score: float
    is_match: bool | None = None
    probability: float | None = None
    same_recording: bool | None = None
    transposition_semitones: int | None = None
    tempo_ratio: float | None = None
    query_span_s: tuple[float, float] | None = None
    track_span_s: tuple[float, float] | None = None
    alignment_s: tuple[tuple[float, float], ...] | None = None

    def __repr__(self) -> str:
        return f"<Match {self.track_id[:8]} {wording.name(self, 36)!r}: {wording.finding(self)}>"


@dataclass(frozen=True, kw_only=True)
class QueryResult(_Result):
    """``matches`` come best first, whether or not any is accepted. ``accepted`` also counts those beyond ``top``."""

    query: str | None
    matches: tuple[Match, ...]
    accepted: int | None = None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the candidates' scores and verdicts, on new axes unless some are given."""
        from indexer.reports.charts import draw_matches
        from segmenters.formats.drawing import new_axes

        return draw_matches(self, ax or new_axes(height=1.2 + 0.3 * len(self.matches)))

    def __repr__(self) -> str:
        return f"<QueryResult {short_name(self.query, 20)!r}: {wording.outcome(self)}>"

    def _repr_html_(self) -> str:
        rows = [[wording.name(match, 80), *wording.evidence(match)] for match in self.matches]
        return html_table(f"{short_name(self.query, 80)}: {wording.outcome(self)}", ["track", *wording.EVIDENCE], rows)


@dataclass(frozen=True, kw_only=True)
class Comparison(Match):
    """The verdict on two recordings: the first as the query, the second as the track."""

    query: str | None

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the alignment, on new axes unless some are given."""
        from indexer.reports.charts import draw_path
        from segmenters.formats.drawing import new_axes

        return draw_path(self, ax or new_axes(height=5, width=6))

    def __repr__(self) -> str:
        return f"<Comparison {short_name(self.query, 18)!r} and {short_name(self.path, 18)!r}: {wording.finding(self)}>"

    def _repr_html_(self) -> str:
        caption = f"{short_name(self.query, 80)} and {short_name(self.path, 80)}"
        return html_table(caption, wording.EVIDENCE, [wording.evidence(self)])


@dataclass(frozen=True, kw_only=True)
class Group(_Result):
    """The tracks of one work. Each of ``recordings`` holds the copies of one performance."""

    recordings: tuple[tuple[Track, ...], ...]

    def __repr__(self) -> str:
        counts = f"{len(self.recordings)} recording(s), {sum(map(len, self.recordings))} tracks"
        return f"<Group {wording.name(self.recordings[0][0], 36)!r}: {counts}>"


@dataclass(frozen=True, kw_only=True)
class Failure(_Result):
    path: str
    message: str


@dataclass(frozen=True, kw_only=True)
class IngestReport(_Result):
    """Counts of files and of images' songs, but ``removed`` and ``tracks`` (the catalogue's total) count tracks."""

    added: int
    replaced: int
    linked: int  # moved and retagged files, and further copies of indexed audio
    unchanged: int
    removed: int
    tracks: int
    failures: tuple[Failure, ...]
    would_drop: tuple[str, ...] = ()  # in a dry run, the files found to be gone
    dry_run: bool = False

    def __repr__(self) -> str:
        return f"<IngestReport: {wording.changes(self)}; {self.tracks} in all>"


@dataclass(frozen=True, kw_only=True)
class Progress(_Result):
    done: int
    total: int


@dataclass(frozen=True, kw_only=True)
class Info(_Result):
    path: str
    format_version: int
    tracks: int
    duration_s: float
    segmenter: str
    detail: str
    index: str  # "exact" or "quantised"
    parts: int
    size_bytes: int
    generation: int = 0  # rises with every change
    upgrade_helps: bool = False

    def __repr__(self) -> str:
        return f"<Info {short_name(self.path, 24)!r}: {self.tracks} tracks, format {self.format_version}>"


@dataclass(frozen=True, kw_only=True)
class Damage(_Result):
    file: str
    cause: str
    remedy: str


@dataclass(frozen=True, kw_only=True)
class Verification(_Result):
    """``ok`` describes the catalogue as it is now: true after a repair, though ``damage`` lists what was found."""

    ok: bool
    files: int
    damage: tuple[Damage, ...]
    to_ingest: tuple[str, ...]  # the files of tracks that a repair had to drop

    def __repr__(self) -> str:
        return (
            f"<Verification: {'ok' if self.ok else 'not ok'}, {len(self.damage)} of {self.files} files found damaged>"
        )
