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
        self.end = self.special["endoftext"]  # all text comes before it

    def prompt(self, language: str) -> list[int]:
        task = [language, "transcribe"] if self.is_multilingual else []
        return [self.special[name] for name in ("startoftranscript", *task, "notimestamps")]


@dataclass(frozen=True)
class Draft:
    """One greedy decoding of a window."""

    tokens: list[int]  # of text
    log_probability: float  # their mean
    edges: Callable[[int], Array]  # given how many of the encoder's steps hold audio: each token's first, then the end


Decoder = Callable[[Sequence[int], Sequence[int]], list[Draft]]
"""Decodes some of its windows, given by their numbers, with the tokens with which each text must begin."""


class Engine(Protocol):
    """Threads may share one."""

    bands: int
    most_windows: int  # of one decoder

    def encode(self, mel: Array) -> Any:
        """``mel`` is ``(bands, 3000)``."""

    def languages(self, encoded: Any) -> list[tuple[str, float]]:
        """With their probabilities, the likeliest first."""

    def decoder(self, encoded: Sequence[Any], language: str) -> Decoder:
        """For one thread."""
