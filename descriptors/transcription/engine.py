"""What Whisper's networks are asked to do, whichever library runs them."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from descriptors.frames import Array

MOST_TOKENS = 160  # in a window: enough for rap, and it bounds the cost of a loop
NO_REPEAT_TOKENS = 5
_MULTILINGUAL_TOKENS = 51865  # the models for English alone have one fewer


class Vocabulary:
    """A converted model's tokens."""

    def __init__(self, folder: Path) -> None:
        self.tokens: list[str] = json.loads((folder / "vocabulary.json").read_bytes())
        self.special = {token[2:-2]: number for number, token in enumerate(self.tokens) if token.startswith("<|")}
        self.is_multilingual = len(self.tokens) >= _MULTILINGUAL_TOKENS
        self.end = self.special["endoftext"]  # tokens of text have lower numbers

    def spelling(self, text: str) -> list[int]:
        """The longest token that ``text`` begins with, and so on. The text is in the tokens' alphabet."""
        if not text:
            return []
        first = next(text[:end] for end in range(len(text), 0, -1) if text[:end] in self.tokens)
        return [self.tokens.index(first), *self.spelling(text.removeprefix(first))]

    def prompt(self, language: str) -> list[int]:
        task = [language, "transcribe"] if self.is_multilingual else []
        return [self.special[name] for name in ("startoftranscript", *task, "notimestamps")]


@dataclass(frozen=True)
class Draft:
    """One greedy decoding of a window."""

    tokens: list[int]  # of text
    log_probability: float  # mean over the tokens
    edges: Callable[[int], Array]
    """Given how many of the encoder's steps hold audio: the step at which each token begins, and the last one's end."""


class Decoder(Protocol):
    """Some encoded windows, ready to be decoded by one thread. It may hold much memory."""

    def languages(self) -> list[list[tuple[str, float]]]:
        """For each window, the languages with their probabilities, the likeliest first."""

    def drafts(self, numbers: Sequence[int], language: str, forced: Sequence[int] = ()) -> list[Draft]:
        """Of the windows with these numbers. Each text begins with the ``forced`` tokens."""


class Engine(Protocol):
    """A loaded model, which threads may share."""

    vocabulary: Vocabulary
    bands: int
    most_windows: int  # that one decoder can take

    def encode(self, mel: Array) -> Any:
        """``mel`` is ``(bands, 3000)``."""

    def decoder(self, encoded: Sequence[Any]) -> Decoder: ...
