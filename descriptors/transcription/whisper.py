"""Whisper (Radford et al., "Robust speech recognition via large-scale weak supervision", ICML 2023).

Departures from the paper's long-form decoding, which is made for speech: windows are fixed and no text is carried from
one to the next, so an invention cannot spread; decoding is greedy, without retries at a higher temperature; and the
windows vote for one language. Times come from the decoder's attention to the audio, not from timestamp tokens.

Over loud accompaniment Whisper often writes one word and stops. Such a window is decoded again from a first token "♪",
with which the subtitles that it learnt from begin sung lines.
"""

import math
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from descriptors.frames import RATE_HZ, Array
from descriptors.transcription.ctranslate2_engine import CTranslate2Engine
from descriptors.transcription.engine import Draft, Engine, Vocabulary
from descriptors.transcription.mel import HOP_SAMPLES, log_mel
from descriptors.transcription.onnx_engine import OnnxEngine
from descriptors.transcription.windows import Piece, Window

WINDOW_S = 30
_WINDOW_SAMPLES = WINDOW_S * RATE_HZ
_STEP_S = 0.02  # of the encoder's output
_VOTING_WINDOWS = 20  # bounds the encoder outputs held at once; a longer recording votes anew every ten minutes
_NOTE = "ĠâĻª"  # the token " ♪"
_SHORTEST_S = 1.0
_SILENCE = 1e-4  # of the largest sample in a window


def wants_prompt(tokens: int, log_probability: float, language_probability: float) -> bool:
    """Whether Whisper gave up on a window in which it may have heard the language."""
    return (tokens < 8 or log_probability < -1.3) and language_probability >= 0.3


@dataclass(frozen=True)
class _Heard:
    """A window that is encoded but not yet decoded."""

    start_s: float
    end_s: float
    encoded: Any
    languages: dict[str, float]


class Whisper:
    """A converted model, loaded. A recording's windows are shared among its ``threads``."""

    def __init__(self, folder: Path, *, device: str = "cpu", threads: int = 1) -> None:
        self._vocabulary = known = Vocabulary(folder)
        self._engine: Engine = (
            OnnxEngine(folder, known) if device == "cpu" else CTranslate2Engine(folder, known, device)
        )
        self._note, self._threads = known.tokens.index(_NOTE), threads

    def windows(self, samples: Array, *, language: str | None = None, least_language: float = 0) -> list[Window]:
        """Transcribe mono samples at 16 kHz, in ``language`` or that of the vote.

        Silent windows are left out, and those in which that language's probability is below ``least_language``.
        """
        starts = range(0, len(samples) - round(_SHORTEST_S * RATE_HZ) + 1, _WINDOW_SAMPLES)
        sounding = [start for start in starts if np.abs(samples[start : start + _WINDOW_SAMPLES]).max() > _SILENCE]
        found = list[Window]()
        with ThreadPoolExecutor(self._threads) as pool:
            for first in range(0, len(sounding), _VOTING_WINDOWS):
                voters = list(pool.map(partial(self._hear, samples), sounding[first : first + _VOTING_WINDOWS]))
                chosen = (
                    language or sum((Counter(one.languages) for one in voters), Counter[str]()).most_common(1)[0][0]
                )
                wanted = [one for one in voters if one.languages.get(chosen, 0) >= least_language]
                for decoded in pool.map(partial(self._decode, language=chosen), self._batches(wanted)):
                    found += decoded
        return found

    def _hear(self, samples: Array, start: int) -> _Heard:
        cut = samples[start : start + _WINDOW_SAMPLES]
        encoded = self._engine.encode(log_mel(cut, bands=self._engine.bands, frames=_WINDOW_SAMPLES // HOP_SAMPLES))
        likeliest = self._engine.languages(encoded)[:5] if self._vocabulary.is_multilingual else [("en", 1.0)]
        languages = {name: round(share, 3) for name, share in likeliest}
        return _Heard(start / RATE_HZ, (start + len(cut)) / RATE_HZ, encoded, languages)

    def _batches(self, heard: list[_Heard]) -> list[list[_Heard]]:
        """As few as keep every thread busy, of even sizes."""
        count = self._threads * math.ceil(len(heard) / self._engine.most_windows / self._threads)
        edges = np.linspace(0, len(heard), count + 1).round().astype(int)
        return [heard[first:end] for first, end in pairwise(edges) if end > first]

    def _decode(self, heard: list[_Heard], language: str) -> list[Window]:
        decode, numbers = self._engine.decoder([one.encoded for one in heard], language), range(len(heard))
        drafts = dict(zip(numbers, decode(numbers, []), strict=True))
        prompted = [
            number
            for number, draft in drafts.items()
            if wants_prompt(len(draft.tokens), draft.log_probability, heard[number].languages.get(language, 0))
        ]
        drafts |= zip(prompted, decode(prompted, [self._note]), strict=True)
        return [self._window(heard[number], draft, language, number in prompted) for number, draft in drafts.items()]

    def _window(self, heard: _Heard, draft: Draft, language: str, is_prompted: bool) -> Window:
        pieces, scores = self._pieces(heard, draft), (len(draft.tokens), draft.log_probability)
        return Window(heard.start_s, heard.end_s, pieces, language, heard.languages, *scores, is_prompted)

    def _pieces(self, heard: _Heard, draft: Draft) -> tuple[Piece, ...]:
        if not draft.tokens:
            return ()
        edges_s = heard.start_s + _STEP_S * draft.edges(round((heard.end_s - heard.start_s) / _STEP_S))
        pieces, first = [], 0
        for end in range(1, len(draft.tokens) + 1):
            text = spelt(self._vocabulary.tokens[token] for token in draft.tokens[first:end]).decode(errors="replace")
            if not text.endswith("\ufffd") or end == len(draft.tokens):
                from_s, to_s = (round(float(edges_s[edge]), 2) for edge in (first, end))
                pieces.append(Piece(text.replace("\ufffd", ""), from_s, to_s))
                first = end
        return tuple(pieces)


# GPT-2's tokens spell bytes: a printable one as itself, the others as the characters from U+0100 on.
_PRINTABLE = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_BYTES = {chr(byte): byte for byte in _PRINTABLE} | {
    chr(0x100 + number): byte for number, byte in enumerate(sorted(set(range(0x100)) - set(_PRINTABLE)))
}


def spelt(tokens: Iterable[str]) -> bytes:
    return bytes(_BYTES[character] for token in tokens for character in token)
