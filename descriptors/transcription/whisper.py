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
from threading import Lock
from typing import Any

import numpy as np

from descriptors.frames import RATE_HZ, Array
from descriptors.transcription.ctranslate2_engine import CTranslate2Decoder, CTranslate2Engine
from descriptors.transcription.encoder import HOP_SAMPLES, STATE_S, log_mel
from descriptors.transcription.engine import Draft, OnnxDecoder, OnnxEngine

WINDOW_S = 30
_WINDOW_SAMPLES = WINDOW_S * RATE_HZ
_VOTING_WINDOWS = 20  # bounds the encoder outputs held at once; a longer recording votes anew every ten minutes
_NOTE = "ĠâĻª"  # " ♪", which is one token, or two in the models for English alone
_SHORTEST_S = 1.0
_SILENCE = 1e-4  # of the largest sample in a window


@dataclass(frozen=True)
class TimedText:
    """The fewest tokens that spell whole characters. A word's first piece starts with a space."""

    text: str
    start_s: float
    end_s: float


@dataclass(frozen=True)
class Window:
    """What Whisper wrote for a span of the recording, inventions included."""

    start_s: float
    end_s: float
    pieces: tuple[TimedText, ...]
    language: str  # that it was decoded in
    languages: dict[str, float]  # the likeliest for this window alone, with their probabilities
    tokens: int
    log_probability: float  # mean over the tokens
    is_prompted: bool = False  # decoded a second time, as song

    @property
    def text(self) -> str:
        return "".join(piece.text for piece in self.pieces).strip()


def wants_prompt(tokens: int, log_probability: float, language_probability: float) -> bool:
    """Whether Whisper gave up on a window in which it may have heard the language."""
    return (tokens < 8 or log_probability < -1.3) and language_probability >= 0.3


@dataclass(frozen=True)
class _Batch:
    """Windows that are encoded but not yet decoded."""

    spans_s: list[tuple[float, float]]
    encoded: list[Any]
    languages: list[dict[str, float]]
    decoder: OnnxDecoder | CTranslate2Decoder | None  # None if keeping it through the vote would take too much memory


class Whisper:
    """A model on Hugging Face or in a folder, loaded. A recording's windows are shared among its ``threads``."""

    def __init__(self, model: str, *, device: str = "cpu", threads: int = 1) -> None:
        self._engine = OnnxEngine(model) if device == "cpu" else CTranslate2Engine(model, device)
        self._vocabulary = self._engine.vocabulary
        self._note, self._threads = self._vocabulary.spelling(_NOTE), threads
        self._turn = Lock()  # callers take turns: one keeps all threads busy, and more would only use more memory

    def windows(self, samples: Array, *, language: str | None = None, least_language: float = 0) -> list[Window]:
        """Transcribe mono samples at 16 kHz, in ``language`` or that of the vote.

        Silent windows are left out, and those in which that language's probability is below ``least_language``.
        """
        starts = range(0, len(samples) - round(_SHORTEST_S * RATE_HZ) + 1, _WINDOW_SAMPLES)
        sounding = [start for start in starts if np.abs(samples[start : start + _WINDOW_SAMPLES]).max() > _SILENCE]
        found = list[Window]()
        for first in range(0, len(sounding), _VOTING_WINDOWS):
            voting = sounding[first : first + _VOTING_WINDOWS]
            with self._turn:
                found += self._transcribe_in_one_language(samples, voting, language, least_language)
        return found

    def _transcribe_in_one_language(
        self, samples: Array, starts: list[int], language: str | None, least_language: float
    ) -> list[Window]:
        groups = self._batched(starts)
        with ThreadPoolExecutor(self._threads) as pool:
            batches = list(pool.map(partial(self._encode, samples, keep=len(groups) <= self._threads), groups))
            votes = sum((Counter(vote) for batch in batches for vote in batch.languages), Counter[str]())
            language = language or votes.most_common(1)[0][0]
            decode = partial(self._decode, language=language, least_language=least_language)
            return [window for windows in pool.map(decode, batches) for window in windows]

    def _batched(self, starts: list[int]) -> list[list[int]]:
        """The fewest batches of even size that fit a decoder and keep every thread busy."""
        count = self._threads * math.ceil(len(starts) / self._engine.most_windows / self._threads)
        return [group.tolist() for group in np.array_split(starts, min(count, len(starts)))]

    def _encode(self, samples: Array, starts: list[int], *, keep: bool) -> _Batch:
        spans = [(start, min(start + _WINDOW_SAMPLES, len(samples))) for start in starts]
        bands, frames = self._engine.bands, _WINDOW_SAMPLES // HOP_SAMPLES
        encoded = [self._engine.encode(log_mel(samples[slice(*span)], bands=bands, frames=frames)) for span in spans]
        decoder = self._engine.decoder(encoded)
        ranked = decoder.languages() if self._vocabulary.is_multilingual else [[("en", 1.0)]] * len(spans)
        languages = [{name: round(share, 3) for name, share in shares[:5]} for shares in ranked]
        spans_s = [(start / RATE_HZ, end / RATE_HZ) for start, end in spans]
        return _Batch(spans_s, encoded, languages, decoder if keep else None)

    def _decode(self, batch: _Batch, *, language: str, least_language: float) -> list[Window]:
        decoder = batch.decoder or self._engine.decoder(batch.encoded)
        shares = [likeliest.get(language, 0) for likeliest in batch.languages]
        wanted = [number for number, share in enumerate(shares) if share >= least_language]
        drafts = dict(zip(wanted, decoder.drafts(wanted, language), strict=True))
        prompted = [
            at for at, draft in drafts.items() if wants_prompt(len(draft.tokens), draft.log_probability, shares[at])
        ]
        drafts |= zip(prompted, decoder.drafts(prompted, language, self._note), strict=True)
        windows = []
        for at, draft in drafts.items():
            pieces, scores = self._pieces(draft, *batch.spans_s[at]), (len(draft.tokens), draft.log_probability)
            windows.append(Window(*batch.spans_s[at], pieces, language, batch.languages[at], *scores, at in prompted))
        return windows

    def _pieces(self, draft: Draft, start_s: float, end_s: float) -> tuple[TimedText, ...]:
        if not draft.tokens:
            return ()
        edges_s = start_s + STATE_S * draft.edges(round((end_s - start_s) / STATE_S))
        pieces, first = [], 0
        for end in range(1, len(draft.tokens) + 1):
            text = spelt(self._vocabulary.tokens[token] for token in draft.tokens[first:end]).decode(errors="replace")
            if not text.endswith("\ufffd") or end == len(draft.tokens):
                from_s, to_s = (round(float(edges_s[edge]), 2) for edge in (first, end))
                pieces.append(TimedText(text.replace("\ufffd", ""), from_s, to_s))
                first = end
        return tuple(pieces)


# GPT-2's tokens spell bytes: a printable one as itself, the others as the characters from U+0100 on.
_PRINTABLE = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_BYTES = {chr(byte): byte for byte in _PRINTABLE} | {
    chr(0x100 + number): byte for number, byte in enumerate(sorted(set(range(0x100)) - set(_PRINTABLE)))
}


def spelt(tokens: Iterable[str]) -> bytes:
    return bytes(_BYTES[character] for token in tokens for character in token)
