"""Whisper (Radford et al., "Robust speech recognition via large-scale weak supervision", ICML 2023) on CTranslate2.

Departures from the paper's long-form decoding, which is made for speech: windows are fixed and no text is carried from
one to the next, so an invention cannot spread; decoding is greedy, without retries at a higher temperature; and the
windows vote for one language. Times come from the decoder's attention to the audio, not from timestamp tokens.

Over loud accompaniment Whisper often writes one word and stops. Such a window is decoded again from a first token "♪",
with which the subtitles that it learnt from begin sung lines.
"""

import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from descriptors.frames import RATE_HZ, Array
from descriptors.transcription.mel import HOP_SAMPLES, log_mel
from descriptors.transcription.windows import Piece, Window

WINDOW_S = 30
_STEP_S = 0.02  # of the encoder's output
_MOST_TOKENS = 160  # in a window: enough for rap, and it bounds the cost of a loop
_NO_REPEAT_TOKENS = 5
_VOTING_WINDOWS = 20  # bounds the encoder outputs held at once; a longer recording votes anew every ten minutes
_NOTE = "ĠâĻª"  # the token " ♪"
_SHORTEST_S = 1.0
_SILENCE = 1e-4  # of the largest sample in a window


def wants_prompt(tokens: int, log_probability: float, language_probability: float) -> bool:
    """Whether Whisper gave up on a window in which it may have heard the language."""
    return (tokens < 8 or log_probability < -1.3) and language_probability >= 0.3


class Whisper:
    """A converted model, loaded."""

    def __init__(self, folder: Path, *, device: str = "cpu", threads: int = 1) -> None:
        import ctranslate2

        self._model = ctranslate2.models.Whisper(str(folder), device, compute_type="int8", intra_threads=threads)
        self._view = ctranslate2.StorageView.from_array
        self._vocabulary = json.loads((folder / "vocabulary.json").read_bytes())
        self._note = self._vocabulary.index(_NOTE)
        self._special = {token: number for number, token in enumerate(self._vocabulary) if token.startswith("<|")}

    def windows(self, samples: Array, *, language: str | None = None) -> list[Window]:
        """Transcribe mono samples at 16 kHz, in ``language`` or that of the vote. Silent windows are left out."""
        size = WINDOW_S * RATE_HZ
        starts = range(0, len(samples) - round(_SHORTEST_S * RATE_HZ) + 1, size)
        sounding = [start for start in starts if np.abs(samples[start : start + size]).max() > _SILENCE]
        found = []
        for first in range(0, len(sounding), _VOTING_WINDOWS):
            voters = sounding[first : first + _VOTING_WINDOWS]
            encoded = [self._encode(samples[start : start + size], size // HOP_SAMPLES) for start in voters]
            votes = [self._languages(one) for one in encoded]
            chosen = language or sum(map(Counter, votes), Counter[str]()).most_common(1)[0][0]
            for start, one, vote in zip(voters, encoded, votes, strict=True):
                end_s = min(start + size, len(samples)) / RATE_HZ
                found.append(self._decode(one, start / RATE_HZ, end_s, chosen, vote))
        return found

    def _encode(self, samples: Array, frames: int) -> Any:
        return self._model.encode(self._view(log_mel(samples, bands=self._model.n_mels, frames=frames)[None]))

    def _languages(self, encoded: Any) -> dict[str, float]:
        if not self._model.is_multilingual:
            return {"en": 1.0}
        return {token[2:-2]: round(share, 3) for token, share in self._model.detect_language(encoded)[0][:5]}

    def _decode(self, encoded: Any, start_s: float, end_s: float, language: str, vote: dict[str, float]) -> Window:
        task = [language, "transcribe"] if self._model.is_multilingual else []
        prompt = [self._special[f"<|{name}|>"] for name in ("startoftranscript", *task)]
        start = [*prompt, self._special["<|notimestamps|>"]]
        tokens, result = self._generate(encoded, start)
        is_prompted = wants_prompt(len(tokens), result.scores[0], vote.get(language, 0))
        if is_prompted:
            tokens, result = self._generate(encoded, [*start, self._note])
        pieces = self._pieces(encoded, prompt, tokens, start_s, end_s) if tokens else ()
        scores = result.scores[0], result.no_speech_prob
        return Window(start_s, end_s, pieces, language, vote, len(tokens), *scores, is_prompted)

    def _generate(self, encoded: Any, prompt: list[int]) -> tuple[list[int], Any]:
        (result,) = self._model.generate(
            encoded,
            [prompt],
            beam_size=1,
            no_repeat_ngram_size=_NO_REPEAT_TOKENS,
            max_length=2 * _MOST_TOKENS,  # CTranslate2 keeps half for the prompt
            return_scores=True,
            return_no_speech_prob=True,
        )
        return [token for token in result.sequences_ids[0] if token < self._special["<|endoftext|>"]], result

    def _pieces(
        self, encoded: Any, prompt: list[int], tokens: list[int], start_s: float, end_s: float
    ) -> tuple[Piece, ...]:
        (aligned,) = self._model.align(encoded, prompt, [tokens], round((end_s - start_s) * RATE_HZ / HOP_SAMPLES))
        which, steps = np.array(aligned.alignments).T
        edges_s = start_s + _STEP_S * np.append(steps, steps[-1])[np.searchsorted(which, np.arange(len(tokens) + 1))]
        pieces, first = [], 0
        for end in range(1, len(tokens) + 1):
            text = spelt(self._vocabulary[token] for token in tokens[first:end]).decode(errors="replace")
            if not text.endswith("\ufffd") or end == len(tokens):
                probability = float(np.mean(aligned.text_token_probs[first:end]))
                from_s, to_s = (round(float(edges_s[edge]), 2) for edge in (first, end))
                pieces.append(Piece(text.replace("\ufffd", ""), from_s, to_s, round(probability, 3)))
                first = end
        return tuple(pieces)


# GPT-2's tokens spell bytes: a printable one as itself, the others as the characters from U+0100 on.
_PRINTABLE = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
_BYTES = {chr(byte): byte for byte in _PRINTABLE} | {
    chr(0x100 + number): byte for number, byte in enumerate(sorted(set(range(0x100)) - set(_PRINTABLE)))
}


def spelt(tokens: Iterable[str]) -> bytes:
    return bytes(_BYTES[character] for token in tokens for character in token)
