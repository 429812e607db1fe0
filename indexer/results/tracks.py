"""A track as users see it."""

from dataclasses import dataclass

from descriptors.inputs.tags import credit_name
from indexer.results import wording
from indexer.results.base import Result
from segmenters.formats.display import clock


@dataclass(frozen=True, kw_only=True)
class Track(Result):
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
    format: str | None = None  # its codec, or for a track stored in format 1 its file's suffix
    bit_rate_kbps: int | None = None

    @property
    def identifiers(self) -> dict[str, str]:
        """The ISRC, ISWC, composer and MusicBrainz ids in its tags."""
        return {key: value for key, value in self.tags.items() if credit_name(key) == key}

    def __repr__(self) -> str:
        return f"<Track {self.track_id[:8]} {wording.name(self, 44)!r}, {clock(self.duration_s)}>"
