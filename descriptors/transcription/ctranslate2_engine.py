"""Whisper in CTranslate2, which can use a GPU. :mod:`descriptors.transcription.engine` describes the methods."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from descriptors.errors import UsageError
from descriptors.frames import Array
from descriptors.transcription import models
from descriptors.transcription.checkpoint import Checkpoint
from descriptors.transcription.engine import MOST_TOKENS, NO_REPEAT_TOKENS, Draft, Vocabulary


def converted(model: str) -> Path:
    if not find_spec("ctranslate2"):
        raise UsageError("--device cuda needs CTranslate2: install Coverdex with its extra [lyrics]")
    return models.converted(
        model, models.ModelFormat("int8", _convert, ("config.json", "model.bin", "vocabulary.json"))
    )


def _convert(checkpoint: Checkpoint, folder: Path) -> None:
    """Write the model in 8 bits. CTranslate2's own converter needs PyTorch and transformers."""
    from ctranslate2.specs import WhisperSpec, model_spec

    def fill(layer: Any, name: str, _: object) -> None:
        if name in checkpoint.arrays and name.endswith(("weight", "bias", "gamma", "beta", "encodings")):
            setattr(layer, name.rpartition("/")[2], checkpoint.floats(name))

    sizes = [(len(checkpoint.layers(side)), checkpoint.heads(side)) for side in ("encoder", "decoder")]
    spec = WhisperSpec(*sizes[0], *sizes[1])
    model_spec.visit_spec(spec, fill)
    for name, value in checkpoint.decoding.items():
        setattr(spec.config, name, value)
    spec.register_vocabulary(checkpoint.tokens)
    spec.validate()
    spec.optimize(quantization="int8")
    spec.save(str(folder))


class CTranslate2Engine:
    most_windows = 1

    def __init__(self, model: str, device: str) -> None:
        folder = converted(model)
        import ctranslate2

        if device == "cuda" and not ctranslate2.get_cuda_device_count():
            raise models.ModelError("no CUDA device was found; use --device cpu")
        self._model = ctranslate2.models.Whisper(str(folder), device, compute_type="int8", intra_threads=1)
        self._view = ctranslate2.StorageView.from_array
        self.vocabulary, self.bands = Vocabulary(folder), int(self._model.n_mels)

    def encode(self, mel: Array) -> Any:
        return self._model.encode(self._view(mel[None]))

    def decoder(self, encoded: Sequence[Any]) -> "CTranslate2Decoder":
        return CTranslate2Decoder(self._model, self.vocabulary, encoded)


@dataclass(frozen=True)
class CTranslate2Decoder:
    _model: Any
    _vocabulary: Vocabulary
    _encoded: Sequence[Any]

    def languages(self) -> list[list[tuple[str, float]]]:
        found = (self._model.detect_language(window)[0] for window in self._encoded)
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
            (aligned,) = self._model.align(encoded, prompt[:-1], [tokens], 2 * steps)  # it adds <|notimestamps|>
            token_at, step_at = np.array(aligned.alignments).T
            return np.append(step_at, step_at[-1])[np.searchsorted(token_at, np.arange(len(tokens) + 1))]

        return Draft(tokens, result.scores[0], edges)
