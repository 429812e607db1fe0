"""What the catalogue holds for a track, as Python objects."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PurePath

from descriptors.frames import Array
from descriptors.peaks import Peaks
from descriptors.singing import StoredSinging
from descriptors.words import Words
from indexer.inputs.files import SourceFile, derived_id, link_target
from indexer.results import Track
from segmenters.structure import Span, Structure, Timeline


def song_id(image_id: str, start_s: float, end_s: float | None) -> str:
    """A song's track id or audio id, from its image's. ``end_s`` is None for the image's last song."""
    return derived_id(image_id, f"{start_s:.3f}", "end" if end_s is None else f"{end_s:.3f}")


def _paths_and_links(files: tuple[SourceFile, ...]) -> tuple[tuple[str, ...], dict[str, str]]:
    """A track's paths with symbolic links last and their targets first, and for each link the path of its real file."""
    targets = {
        file.path: link_target(file.path) if file.target is None and files[1:] else file.target for file in files
    }
    ordered = sorted(files, key=lambda file: (bool(targets[file.path]), file.path not in targets.values()))
    links = {}
    first_paths: dict[tuple[str, int, str], str] = {}
    for file in ordered:
        first = first_paths.setdefault((file.inode or file.path, file.size, file.stamp), file.path)
        if first != file.path and not targets[first]:
            links[file.path] = first
        elif target := targets[file.path]:
            links[file.path] = target
    return tuple(file.path for file in ordered), links


@dataclass(frozen=True)
class Entry:
    """A row of the ``tracks`` table: the part of a track that can change without new analysis."""

    track_id: str
    duration_s: float
    files: tuple[SourceFile, ...]
    tags: dict[str, str] = field(default_factory=dict)
    metadata: dict[str, str] = field(default_factory=dict)
    audio_id: str | None = None  # the same whatever the tags; None if it is unknown
    stream: int | None = None  # which of its files' audio streams, if they have several
    span_s: Span | None = None  # where it lies in its files, if they are an album's image
    codec: str | None = None  # None if it is unknown, as is the next
    bit_rate_kbps: int | None = None
    tuning_semitones: float | None = None  # from A440, within half a semitone; None for a score, or if it is unknown
    segmenter: str | None = None  # of a merged track, if it is not the catalogue's
    tempo_bpm: float | None = None  # this and the next repeat its timeline's, for listing
    key: str | None = None

    def has_id_among(self, file_ids: Iterable[str]) -> bool:
        """Whether its id or its audio id follows from one of a file's."""
        if span_s := self.span_s:
            file_ids = [song_id(image_id, span_s[0], end_s) for image_id in file_ids for end_s in (span_s[1], None)]
        return not {self.track_id, self.audio_id}.isdisjoint(file_ids)

    def to_track(self, work_id: str | None = None) -> Track:
        known, file = self.tags | self.metadata, self.files[0]
        paths, links = _paths_and_links(self.files)
        is_guessed = not self.codec and not self.span_s and self.duration_s > 0
        return Track(
            track_id=self.track_id,
            path=paths[0],
            duration_s=self.duration_s,
            title=known.get("title"),
            artist=known.get("artist"),
            album=known.get("album"),
            work=known.get("work"),
            paths=paths,
            links=links,
            tags=self.tags,
            metadata=self.metadata,
            span_s=self.span_s,
            stream=self.stream,
            format=self.codec or PurePath(file.path).suffix[1:].lower() or None,
            bit_rate_kbps=round(file.size / 125 / self.duration_s) or None if is_guessed else self.bit_rate_kbps,
            tempo_bpm=self.tempo_bpm,
            key=self.key,
            work_id=work_id,
        )


@dataclass(frozen=True, eq=False)
class Analysis:
    structure: Structure
    fingerprints: Array  # (3, 432) in the track's own key
    windows: Array  # (count, descriptors.windows.SIZE) int8
    sequence: Array  # (time, 3, 12) uint8: see descriptors.sequences
    is_old: bool = field(default=False, kw_only=True)  # whether an earlier pitch model made the sequence
    # A record for each of ``tables.OPTIONAL``, under the table's name.
    peaks: Peaks | None = None
    singing: StoredSinging | None = None
    words: Words | None = None
    timeline: Timeline | None = None
