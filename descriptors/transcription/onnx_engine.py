"""Whisper on a CPU, in ONNX Runtime.

CTranslate2 is its twin in the tests. Here the encoder's attention is fused, and times come from the attention of the
decoding itself, not from a further pass. A step of the decoder waits on memory, so windows take their steps together
and share one reading of the weights.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from descriptors.frames import Array
from descriptors.networks import Network
from descriptors.transcription import graphs
from descriptors.transcription.engine import MOST_TOKENS, NO_REPEAT_TOKENS, Decoder, Draft, Vocabulary
from descriptors.transcription.token_times import first_steps
from descriptors.transcription.weights import Weights

_AUDIO_MEMORY_BYTES = 300 << 20  # of one decoder: 8 windows of whisper-base


class _Batch:
    """The keys and values of some windows. Those being decoded come first, so that they are passed without a copy."""

    def __init__(self, audio: list[Array]) -> None:
        self._audio, self._order = audio, list(range(len(audio[0])))
        self.restart(self._order)

    def restart(self, numbers: Sequence[int]) -> None:
        self.text = [one[..., :0, :] if at % 2 else one[..., :0] for at, one in enumerate(self._audio)]
        self.keep(numbers)

    def keep(self, numbers: Sequence[int]) -> None:
        count = len(numbers)
        leaving = [row for row in range(count) if self._order[row] not in numbers]
        coming = [row for row in range(count, len(self._order)) if self._order[row] in numbers]
        for one, other in zip(leaving, coming, strict=True):
            self._order[one], self._order[other] = self._order[other], self._order[one]
            for held in (*self._audio, *self.text):
                held[one], held[other] = held[other], held[one].copy()
        self.active, self.text = self._order[:count], [one[:count] for one in self.text]

    def inputs(self) -> dict[str, Array]:
        return _numbered("audio", [one[: len(self.active)] for one in self._audio]) | _numbered("text", self.text)


class _Text:
    """One window's tokens so far. Those that it was made to begin with count as certain."""

    def __init__(self, forced: Sequence[int]) -> None:
        self.tokens, self.has_ended = list(forced), False
        self._log_probability, self._attention = 0.0, list[Array]()
        self._followers = defaultdict[tuple[int, ...], list[int]](list)

    def advance(self, logits: Array, attention: Array, end: int) -> None:
        """Take the likeliest token that repeats no run."""
        seen = self._followers[tuple(self.tokens[1 - NO_REPEAT_TOKENS :])]
        logits[seen] = -np.inf
        seen.append(token := int(logits.argmax()))
        self._log_probability += float(_log_softmax(logits)[token])
        self._attention.append(attention)
        self.tokens += [token] * (token != end)
        self.has_ended = token == end or len(self.tokens) == MOST_TOKENS

    def draft(self, end: int) -> Draft:
        places = [at for at, token in enumerate(self.tokens) if token < end]
        scores = np.concatenate(self._attention, axis=1)
        # A token is heard in the step that predicts it. A text that was cut off has no step for its end.
        rows = min(len(self.tokens) + 1, MOST_TOKENS)

        def edges(steps: int) -> Array:
            return np.append(first_steps(scores[..., :steps], slice(-rows, None)), steps - 1)[
                [*places, len(self.tokens)]
            ]

        return Draft([self.tokens[at] for at in places], self._log_probability / max(len(self.tokens), 1), edges)


class OnnxEngine:
    def __init__(self, folder: Path, vocabulary: Vocabulary) -> None:
        config, weights = json.loads((folder / "config.json").read_bytes()), Weights(folder / "model.bin")
        self._vocabulary, self.bands = vocabulary, weights.shape("encoder/conv1/weight")[1]
        self._languages, self._never, self._not_first = (
            np.array(config[name], int) for name in ("lang_ids", "suppress_ids", "suppress_ids_begin")
        )
        self._embeddings, self._embedding_steps = weights.in_8_bits("decoder/embeddings/weight")
        self._positions = weights.floats("decoder/position_encodings/encodings")
        window_bytes = (
            2 * len(weights.layers("decoder")) * weights.floats("encoder/position_encodings/encodings").nbytes
        )
        self.most_windows = max(_AUDIO_MEMORY_BYTES // window_bytes, 1)
        self._encoder = Network(graphs.encoder(weights), "the encoder")
        self._memory = Network(graphs.audio_memory(weights), "the decoder")
        self._decoder = Network(graphs.decoder(weights, config["alignment_heads"]), "the decoder")

    def encode(self, mel: Array) -> Array:
        return self._encoder(mel=mel)[0]

    def languages(self, encoded: Array) -> list[tuple[str, float]]:
        batch = _Batch(self._memory(encoded=encoded[None]))
        logits, _ = self._step(batch, [[self._vocabulary.special["startoftranscript"]]])
        shares = np.exp(_log_softmax(logits[0, self._languages]))
        return [(self._vocabulary.tokens[self._languages[at]][2:-2], float(shares[at])) for at in np.argsort(-shares)]

    def decoder(self, encoded: Sequence[Array], language: str) -> Decoder:
        return partial(self._greedy, _Batch(self._memory(encoded=np.stack(encoded))), self._vocabulary.prompt(language))

    def _step(self, batch: _Batch, tokens: list[list[int]]) -> tuple[Array, Array]:
        """Append as many tokens to each active window. Gives the next token's logits, and the new tokens' attention."""
        ids, earlier = np.array(tokens), batch.text[0].shape[-1]
        count = earlier + ids.shape[1]
        embedded = self._embeddings[ids] * self._embedding_steps[ids, None] + self._positions[earlier:count]
        mask = np.triu(np.full((ids.shape[1], count), -np.inf, np.float32), earlier + 1)
        logits, attention, *batch.text = self._decoder(embedded=embedded, mask=mask, **batch.inputs())
        return logits[:, 0], attention

    def _greedy(self, batch: _Batch, prompt: list[int], numbers: Sequence[int], forced: Sequence[int]) -> list[Draft]:
        texts, end = {number: _Text(forced) for number in numbers}, self._vocabulary.end
        batch.restart(numbers)
        fed = [[*prompt, *forced]] * len(numbers)
        while fed:
            for number, logits, attention in zip(batch.active, *self._step(batch, fed), strict=True):
                logits[self._never if texts[number].tokens else np.append(self._never, self._not_first)] = -np.inf
                texts[number].advance(logits, attention, end)
            batch.keep([number for number in batch.active if not texts[number].has_ended])
            fed = [texts[number].tokens[-1:] for number in batch.active]
        return [texts[number].draft(end) for number in numbers]


def _numbered(name: str, arrays: Sequence[Array]) -> dict[str, Array]:
    return {f"{name}{number}": one for number, one in enumerate(arrays)}


def _log_softmax(logits: Array) -> Array:
    shifted = logits - logits.max()
    return shifted - np.log(np.exp(shifted).sum())
