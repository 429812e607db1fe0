"""What a segmentation is."""

from dataclasses import asdict, dataclass
from typing import Any

SILENCE = "silence"
FUNCTIONS = ("intro", "verse", "chorus", "bridge", "instrumental", "outro", SILENCE)

Span = tuple[float, float]


@dataclass(frozen=True)
class Section:
    """A span of a track. Sections with one ``label`` are repeats; ``function`` is an estimate."""

    start_s: float
    end_s: float
    label: str
    function: str | None = None


@dataclass(frozen=True)
class Merge:
    """A node of a dendrogram: the groups on either side of ``split_s`` join."""

    start_s: float
    split_s: float
    end_s: float
    strength: float


@dataclass(frozen=True)
class Structure:
    """``sections`` and each of ``levels`` (coarse to fine) run from 0 to ``duration_s`` without gaps."""

    path: str | None
    duration_s: float
    segmenter: str
    sections: tuple[Section, ...]
    levels: tuple[tuple[Section, ...], ...]
    thumbnails: tuple[Span, Span]
    dendrogram: tuple[Merge, ...] = ()  # in the order of merging; only ``timespan`` makes one
    track_id: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def letter(index: int) -> str:
    """A, B, ..., Z, AA, AB, ..."""
    return (letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)
