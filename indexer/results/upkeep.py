"""What the verbs that change or check a catalogue report."""

from dataclasses import dataclass

from indexer.results.base import Result, counted
from segmenters.display import short_name


def _tally(first: str, counts: dict[str, int]) -> str:
    return ", ".join([first, *(f"{count} {name}" for name, count in counts.items() if count)])


@dataclass(frozen=True, kw_only=True)
class Failure(Result):
    """A file that could not be used, and why."""

    path: str
    message: str


@dataclass(frozen=True, kw_only=True)
class IngestReport(Result):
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
    reanalysed: int = 0
    transcribed: int = 0

    def __repr__(self) -> str:
        return f"<IngestReport: {changes(self)}; {self.tracks} in all>"


@dataclass(frozen=True, kw_only=True)
class Conflict(Result):
    """Something on which a merged ``catalog`` disagrees with the target."""

    catalog: str
    track_id: str
    field: str  # a column of the metadata, a tag, "words", "path" or "decision"
    kept: str
    other: str
    message: str


@dataclass(frozen=True, kw_only=True)
class MergeReport(Result):
    """What ``merge`` took in. ``tracks`` is the catalogue's total afterwards."""

    added: int
    identical: int  # the others' tracks that were there already
    decisions: int  # that are new
    tracks: int
    conflicts: tuple[Conflict, ...]

    @property
    def summary(self) -> str:
        counts = {"identical": self.identical, "new decision(s)": self.decisions, "conflict(s)": len(self.conflicts)}
        return f"{_tally(f'{self.added} added', counts)}; the catalogue holds {counted(self.tracks, 'track')}"

    def __repr__(self) -> str:
        return f"<MergeReport: {self.summary}>"


@dataclass(frozen=True, kw_only=True)
class Progress(Result):
    """How far a job is: ``done`` of ``total`` files or tracks, or for a scan of 100."""

    done: int
    total: int


@dataclass(frozen=True, kw_only=True)
class Info(Result):
    """A catalogue's size, settings and format. ``duration_s`` is that of all its tracks."""

    path: str
    format_version: int
    tracks: int
    duration_s: float
    segmenter: str
    detail: str
    index: str  # "exact" or "quantised"
    parts: int
    size_bytes: int
    shards: int = 1  # of the index
    generation: int = 0  # rises with every change
    upgrade_helps: bool = False
    ungrouped: int = 0  # tracks whose links ``groups`` has yet to find
    with_words: int = 0  # tracks; one that was transcribed and has no voice counts too
    with_peaks: int = 0
    with_singing: int = 0  # tracks that were heard, instrumentals included
    without_singing: int = 0  # those that were not, apart from scores
    has_voice: bool = False  # in any stored singing; if not, queries do without the model

    def __repr__(self) -> str:
        return f"<Info {short_name(self.path, 24)!r}: {self.tracks} tracks, format {self.format_version}>"


@dataclass(frozen=True, kw_only=True)
class Damage(Result):
    """A file of the catalogue that is missing or fails its checksum, and what to do about it."""

    file: str
    cause: str
    remedy: str


@dataclass(frozen=True, kw_only=True)
class Verification(Result):
    """``ok`` describes the catalogue as it is now: true after a repair, though ``damage`` lists what was found."""

    ok: bool
    files: int
    damage: tuple[Damage, ...]
    to_ingest: tuple[str, ...]  # the files of tracks that a repair had to drop

    def __repr__(self) -> str:
        return (
            f"<Verification: {'ok' if self.ok else 'not ok'}, {len(self.damage)} of {self.files} files found damaged>"
        )


def changes(report: IngestReport) -> str:
    counts = {
        "replaced": report.replaced,
        "moved, copied or retagged": report.linked,
        "analysed again": report.reanalysed,
        "transcribed": report.transcribed,
        "unchanged": report.unchanged,
        "removed": report.removed,
        "failed": len(report.failures),
    }
    return _tally(f"{report.added} added", counts)


@dataclass(frozen=True, kw_only=True)
class TranscriptionReport(Result):
    """Counts of the tracks asked for. Those in which no voice was found are not transcribed again either."""

    model: str
    transcribed: int
    without_voice: int  # of the transcribed ones
    skipped: int  # they had words already
    failures: tuple[Failure, ...]

    @property
    def summary(self) -> str:
        voiceless = f" ({self.without_voice} without a voice)" if self.without_voice else ""
        counts = {"already had words": self.skipped, "failed": len(self.failures)}
        return _tally(f"{self.transcribed} transcribed{voiceless}", counts)

    def __repr__(self) -> str:
        return f"<TranscriptionReport: {self.summary}>"
