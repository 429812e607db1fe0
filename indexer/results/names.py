"""What a track is called where there is little room."""

from typing import Protocol

from segmenters.display import short_name, shortened


class Named(Protocol):
    @property
    def path(self) -> str | None: ...
    @property
    def title(self) -> str | None: ...
    @property
    def artist(self) -> str | None: ...


def credit(track: Named) -> str:
    """Artist and title, as far as they are known."""
    return " - ".join(filter(None, (track.artist, track.title)))


def name(track: Named, most: int) -> str:
    return shortened(credit(track), most) if track.title else short_name(track.path, most)
