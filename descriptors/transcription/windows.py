"""What Whisper wrote for a recording, window by window, before anything is filtered."""

from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Piece:
    """The fewest tokens that spell whole characters. A word's first piece starts with a space."""

    text: str
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Window:
    """What Whisper wrote for a span of the recording, inventions included."""

    start_s: float
    end_s: float
    pieces: tuple[Piece, ...]
    language: str  # that it was decoded in
    languages: dict[str, float]  # the likeliest for this window alone, with their probabilities
    tokens: int
    log_probability: float  # mean over the tokens
    is_prompted: bool = False  # decoded a second time, as song

    @property
    def text(self) -> str:
        return "".join(piece.text for piece in self.pieces).strip()

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Window":
        """The inverse of ``dataclasses.asdict``."""
        return replace(cls(**fields), pieces=tuple(Piece(**piece) for piece in fields["pieces"]))
