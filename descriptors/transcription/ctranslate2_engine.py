"""Whisper in CTranslate2, which can use a GPU."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from descriptors.frames import Array
from descriptors.transcription.engine import MOST_TOKENS, NO_REPEAT_TOKENS, Decoder, Draft, Vocabulary


class CTranslate2Engine:
    most_windows = 1

    def __init__(self, folder: Path, vocabulary: Vocabulary, device: str) -> None:
        import ctranslate2

        self._model = ctranslate2.models.Whisper(str(folder), device, compute_type="int8", intra_threads=1)
        self._view = ctranslate2.StorageView.from_array
        self._vocabulary, self.bands = vocabulary, int(self._model.n_mels)

    def encode(self, mel: Array) -> Any:
        return self._model.encode(self._view(mel[None]))

    def decoder(self, encoded: Sequence[Any]) -> Decoder:
        return _Decoder(self._model, self._vocabulary, encoded)


@dataclass(frozen=True)
class _Decoder:
    _model: Any
    _vocabulary: Vocabulary
    _encoded: Sequence[Any]

    def languages(self) -> list[list[tuple[str, float]]]:
        found = (self._model.detect_language(one)[0] for one in self._encoded)
        return [[(token[2:-2], share) for token, share in shares] for shares in found]

    def drafts(self, numbers: Sequence[int], language: str, forced: Sequence[int] = ()) -> list[Draft]:
        return [self._greedy(self._encoded[number], self._vocabulary.prompt(language), forced) for number in numbers]

    def _greedy(self, encoded: Any, prompt: list[int], forced: Sequence[int]) -> Draft:
        (result,) = self._model.generate(
            encoded,
            [[*prompt, *forced]],
            beam_size=1,
            no_repeat_ngram_size=NO_REPEAT_TOKENS,
            max_length=2 * MOST_TOKENS,  # CTranslate2 keeps half for the prompt
            return_scores=True,
        )
        tokens = [token for token in result.sequences_ids[0] if token < self._vocabulary.end]

        def edges(steps: int) -> Array:
            (aligned,) = self._model.align(encoded, prompt[:-1], [tokens], 2 * steps)  # it adds the prompt's last
            which, path = np.array(aligned.alignments).T
            return np.append(path, path[-1])[np.searchsorted(which, np.arange(len(tokens) + 1))]

        return Draft(tokens, result.scores[0], edges)
