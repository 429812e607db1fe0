"""Whisper on a CPU, in ONNX Runtime.

The engine for GPUs has the same methods, and is its twin in the tests. Here the encoder's attention is fused, and times
come from the attention of the decoding itself, not from a further pass. A step of the decoder is bound by memory, so
windows take their steps together and share one reading of the weights.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from descriptors.frames import Array
from descriptors.transcription import models
from descriptors.transcription.encoder import Encoder

MOST_TOKENS = 160  # in a window: enough for rap, and it bounds the cost of a loop
NO_REPEAT_TOKENS = 5
_MULTILINGUAL_TOKENS = 51865  # the models for English alone have one fewer
_AUDIO_MEMORY_BYTES = 360 << 20  # of one decoder: five minutes of whisper-base
_MEDIAN_STEPS = 7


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


class OnnxEngine:
    """A loaded model, which threads may share. One decoder can take ``most_windows``."""

    def __init__(self, model: str) -> None:
        folder = models.converted(model)
        config = json.loads((folder / "config.json").read_bytes())
        self.vocabulary, self._encoder = Vocabulary(folder), Encoder(model)
        self.bands, self.most_windows = self._encoder.bands, max(_AUDIO_MEMORY_BYTES // config["audio_memory_bytes"], 1)
        self.languages, self.suppressed, self.suppressed_first = (
            np.array(config[name], int) for name in ("lang_ids", "suppress_ids", "suppress_ids_begin")
        )
        self._memory, self._decoder = (models.network(folder / name) for name in ("audio_memory.onnx", "decoder.onnx"))

    def encode(self, mel: Array) -> Array:
        """``mel`` is ``(bands, 3000)``."""
        return self._encoder(mel)

    def decoder(self, encoded: Sequence[Array]) -> "OnnxDecoder":
        """For one thread. It may hold much memory."""
        return OnnxDecoder(self, self._memory(encoded=np.stack(encoded)))

    def step(self, tokens: Array, audio: list[Array], text: list[Array]) -> list[Array]:
        """The outputs of :func:`graphs.decoder` for new ``tokens`` ``(windows, new)``."""
        new, earlier = tokens.shape[1], text[0].shape[-1]
        mask = np.triu(np.full((new, earlier + new), -np.inf, np.float32), earlier + 1)
        memory = _numbered("audio", audio) | _numbered("text", text)
        return self._decoder(tokens=tokens, positions=earlier + np.arange(new), mask=mask, **memory)


class OnnxDecoder:
    """The windows still being decoded come first in its keys and values, which are then passed without a copy."""

    def __init__(self, engine: OnnxEngine, audio: list[Array]) -> None:
        self._engine, self._audio, self._order = engine, audio, list(range(len(audio[0])))
        self._text, self._active = list[Array](), list[int]()

    def languages(self) -> list[list[tuple[str, float]]]:
        """For each window, the languages with their probabilities, the likeliest first."""
        vocabulary, tokens = self._engine.vocabulary, self._engine.languages
        self._restart(self._order)
        logits, _ = self._step([[vocabulary.special["startoftranscript"]]] * len(self._order))
        shares = (np.exp(_log_softmax(logits[row, tokens])) for row in np.argsort(self._order))
        names = [vocabulary.tokens[token][2:-2] for token in tokens]
        return [[(names[at], float(window[at])) for at in np.argsort(-window)] for window in shares]

    def drafts(self, numbers: Sequence[int], language: str, forced: Sequence[int] = ()) -> list[Draft]:
        """Of the windows with these numbers. Each text begins with the ``forced`` tokens."""
        engine, texts = self._engine, {number: _Text(forced, self._engine.vocabulary.end) for number in numbers}
        self._restart(numbers)
        fed = [[*engine.vocabulary.prompt(language), *forced]] * len(numbers)
        suppressed = np.append(engine.suppressed, engine.suppressed_first)  # the text cannot end right after ``forced``
        while fed:
            for number, logits, attention in zip(self._active, *self._step(fed), strict=True):
                logits[suppressed] = -np.inf
                texts[number].advance(logits, attention)
            self._keep([number for number in self._active if not texts[number].has_ended])
            fed, suppressed = [texts[number].tokens[-1:] for number in self._active], engine.suppressed
        return [texts[number].draft() for number in numbers]

    def _step(self, tokens: list[list[int]]) -> tuple[Array, Array]:
        """For each active window: the logits after these further tokens, and their attention to the audio."""
        audio = [memory[: len(tokens)] for memory in self._audio]
        logits, attention, *self._text = self._engine.step(np.array(tokens), audio, self._text)
        return logits[:, 0], attention

    def _restart(self, numbers: Sequence[int]) -> None:
        """Forget the text so far. Keys and values alternate, and have their steps on different axes."""
        self._text = [memory[..., :0, :] if at % 2 else memory[..., :0] for at, memory in enumerate(self._audio)]
        self._keep(numbers)

    def _keep(self, numbers: Sequence[int]) -> None:
        """Make these windows the active ones, by swapping them into the first rows."""
        count = len(numbers)
        leaving = [row for row in range(count) if self._order[row] not in numbers]
        coming = [row for row in range(count, len(self._order)) if self._order[row] in numbers]
        for front, back in zip(leaving, coming, strict=True):
            self._order[front], self._order[back] = self._order[back], self._order[front]
            for memory in (*self._audio, *self._text):
                memory[front], memory[back] = memory[back], memory[front].copy()
        self._active, self._text = self._order[:count], [memory[:count] for memory in self._text]


class _Text:
    """One window's tokens so far. The ``forced`` ones count as certain."""

    def __init__(self, forced: Sequence[int], end: int) -> None:
        self.tokens, self.has_ended, self._end = list(forced), False, end
        self._log_probability, self._attention = 0.0, list[Array]()
        self._followers = defaultdict[tuple[int, ...], list[int]](list)

    def advance(self, logits: Array, attention: Array) -> None:
        """Take the likeliest token that repeats no earlier run of ``NO_REPEAT_TOKENS``."""
        seen = self._followers[tuple(self.tokens[1 - NO_REPEAT_TOKENS :])]
        logits[seen] = -np.inf
        seen.append(token := int(logits.argmax()))
        self._log_probability += float(_log_softmax(logits)[token])
        self._attention.append(attention)
        self.tokens += [token] * (token != self._end)
        self.has_ended = token == self._end or len(self.tokens) == MOST_TOKENS

    def draft(self) -> Draft:
        places = [at for at, token in enumerate(self.tokens) if token < self._end]
        scores = np.concatenate(self._attention, axis=1)
        # A token is heard in the step that predicts it. A text that was cut off has no step for its end.
        rows = min(len(self.tokens) + 1, MOST_TOKENS)

        def edges(steps: int) -> Array:
            starts = first_steps(scores[..., :steps], slice(-rows, None))
            return np.append(starts, steps - 1)[[*places, len(self.tokens)]]

        return Draft([self.tokens[at] for at in places], self._log_probability / max(len(self.tokens), 1), edges)


def _numbered(name: str, arrays: Sequence[Array]) -> dict[str, Array]:
    return {f"{name}{number}": array for number, array in enumerate(arrays)}


def _log_softmax(logits: Array) -> Array:
    shifted = logits - logits.max()
    return shifted - np.log(np.exp(shifted).sum())


def first_steps(scores: Array, tokens: slice) -> Array:
    """The step of the audio at which each of ``tokens`` begins, from ``scores`` ``(heads, all tokens, steps)``.

    This is dynamic time warping through the decoder's attention, as in Whisper's reference code.
    """
    attention = np.exp(scores - scores.max(2, keepdims=True))
    attention /= attention.sum(2, keepdims=True)
    standard = (attention[:, tokens] - attention.mean(1, keepdims=True)) / (attention.std(1, keepdims=True) + 1e-20)
    return entry_columns(np.mean([moving_median(head) for head in standard], axis=0))


def moving_median(rows: Array) -> Array:
    """Along each row, mirrored at its ends. Sorting each window instead takes ten times as long."""
    padded = np.pad(rows, ((0, 0), (_MEDIAN_STEPS // 2,) * 2), mode="reflect")
    shifted = [padded[:, at : at + rows.shape[1]] for at in range(_MEDIAN_STEPS)]
    for last in range(_MEDIAN_STEPS - 1, _MEDIAN_STEPS // 2 - 1, -1):
        for at in range(last):
            pair = shifted[at : at + 2]
            shifted[at : at + 2] = np.minimum(*pair), np.maximum(*pair)
    return shifted[_MEDIAN_STEPS // 2]


def entry_columns(gains: Array) -> Array:
    """The column at which the best path from corner to corner enters each row. It moves right, down or both."""
    sums = np.cumsum(gains, axis=1, dtype=np.float64)
    totals, entering = [sums[0]], [np.zeros(1)]
    for row, summed in zip(gains[1:], sums[1:], strict=True):
        from_above = np.maximum(totals[-1], np.append(-np.inf, totals[-1][:-1]))
        entering.append(from_above + row - summed)
        totals.append(np.maximum.accumulate(entering[-1]) + summed)
    columns, last = np.zeros(len(gains), int), gains.shape[1] - 1
    for number in range(len(gains) - 1, 0, -1):
        columns[number] = last = int(entering[number][: last + 1].argmax())
        if last and totals[number - 1][last - 1] > totals[number - 1][last]:
            last -= 1
    return columns
