"""What every result has: its JSON form, and a short name for its track."""

from dataclasses import asdict, dataclass
from typing import Any, Generic, Protocol, TypeVar

from segmenters.display import short_name, shortened

T = TypeVar("T")


@dataclass(frozen=True)
class Result:
    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints."""
        return asdict(self)


@dataclass(frozen=True)
class Page(Result, Generic[T]):
    """A stretch of a list that is ``total`` long."""

    total: int
    items: list[T]


class Named(Protocol):
    @property
    def path(self) -> str | None: ...
    @property
    def title(self) -> str | None: ...
    @property
    def artist(self) -> str | None: ...


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def credit(track: Named) -> str:
    """Artist and title, as far as they are known."""
    return " - ".join(filter(None, (track.artist, track.title)))


def track_name(track: Named, most: int) -> str:
    """Its credit, or else its file's name, in ``most`` characters."""
    return shortened(credit(track), most) if track.title else short_name(track.path, most)
