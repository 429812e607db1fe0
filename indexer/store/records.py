"""What the catalogue holds for a track, as Python objects."""

from dataclasses import dataclass, field

from descriptors.frames import Array
from indexer.results import Track
from segmenters.structure import Structure


@dataclass(frozen=True, order=True)
class SourceFile:
    """A file as it was when read. While size and stamp stay the same, it is not read again."""

    path: str
    size: int
    stamp: str  # the modification time, or an object store's ETag


@dataclass(frozen=True)
class Entry:
    """A row of the ``tracks`` table: the part of a track that can change without new analysis."""

    track_id: str
    duration_s: float
    files: tuple[SourceFile, ...]
    tags: dict[str, str] = field(default_factory=dict)
    metadata: dict[str, str] = field(default_factory=dict)

    def to_track(self) -> Track:
        known = self.tags | self.metadata
        return Track(
            track_id=self.track_id,
            path=self.files[0].path,
            duration_s=self.duration_s,
            title=known.get("title"),
            artist=known.get("artist"),
            album=known.get("album"),
            work=known.get("work"),
            paths=tuple(file.path for file in self.files),
            tags=self.tags,
            metadata=self.metadata,
        )


@dataclass(frozen=True, eq=False)
class Analysis:
    structure: Structure
    fingerprints: Array  # (3, 432) in the track's own key
    windows: Array  # (count, descriptors.windows.SIZE) int8
    sequence: Array  # (time, 3, 12) uint8: see descriptors.sequences
