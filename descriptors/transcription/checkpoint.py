"""Reading a Whisper model from a folder in Hugging Face's layout or in CTranslate2's, without PyTorch or CTranslate2.

Arrays get CTranslate2's names either way, such as ``encoder/layer_0/ffn/linear_0/weight``.
"""

import hashlib
import json
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from descriptors.frames import Array

SAFETENSORS, SHARD_INDEX, CTRANSLATE2_WEIGHTS = "model.safetensors", "model.safetensors.index.json", "model.bin"
_CTRANSLATE2_VERSION = 6  # written since CTranslate2 3.0, the first with Whisper
_CTRANSLATE2_TYPES = ("<f4", "i1", "<i2", "<i4", "<f2", "bfloat16")
# Hugging Face's names of a layer's parts. Those on one line are stacked into one matrix.
_LAYER_PARTS = {
    "self_attention/layer_norm": ["self_attn_layer_norm"],
    "self_attention/linear_0": ["self_attn.q_proj", "self_attn.k_proj", "self_attn.v_proj"],
    "self_attention/linear_1": ["self_attn.out_proj"],
    "attention/layer_norm": ["encoder_attn_layer_norm"],
    "attention/linear_0": ["encoder_attn.q_proj"],
    "attention/linear_1": ["encoder_attn.k_proj", "encoder_attn.v_proj"],
    "attention/linear_2": ["encoder_attn.out_proj"],
    "ffn/layer_norm": ["final_layer_norm"],
    "ffn/linear_0": ["fc1"],
    "ffn/linear_1": ["fc2"],
}


def needed_files(folder: Path) -> list[Path]:
    """The files that a :class:`Checkpoint` of this folder cannot do without, whether or not they are there."""
    if (folder / CTRANSLATE2_WEIGHTS).is_file():
        vocabulary = "vocabulary.txt" if (folder / "vocabulary.txt").is_file() else "vocabulary.json"
        return [folder / name for name in ("config.json", vocabulary, CTRANSLATE2_WEIGHTS)]
    is_sharded = (folder / SHARD_INDEX).is_file() and not (folder / SAFETENSORS).is_file()
    weights = shard_names(folder / SHARD_INDEX) if is_sharded else [SAFETENSORS]
    return [folder / name for name in ("config.json", "tokenizer.json", *weights)]


def shard_names(index: Path) -> list[str]:
    return sorted(set(_json(index)["weight_map"].values()))


class Checkpoint:
    """A model's ``arrays`` in the precision in which they were saved, its ``tokens``, and its ``decoding`` settings."""

    def __init__(self, folder: Path) -> None:
        import ml_dtypes  # noqa: F401  (gives NumPy the type "bfloat16")

        config_file, vocabulary_file, *weight_files = needed_files(folder)
        config = _json(config_file)
        if weight_files[0].name == CTRANSLATE2_WEIGHTS:
            self.arrays, self.tokens = _ctranslate2_arrays(weight_files[0]), _ctranslate2_tokens(vocabulary_file)
            never, not_first = config.get("suppress_ids"), config.get("suppress_ids_begin")
        else:
            self.arrays = _hugging_face_arrays(weight_files, config)
            self.tokens = _hugging_face_tokens(_json(vocabulary_file), config["vocab_size"])
            if (generation_file := folder / "generation_config.json").is_file():
                config |= _json(generation_file)
            never, not_first = config.get("suppress_tokens"), config.get("begin_suppress_tokens")
        self.decoding: dict[str, Any] = {
            "suppress_ids": never or [],
            "suppress_ids_begin": not_first or [],
            "lang_ids": [at for at, token in enumerate(self.tokens) if re.fullmatch(r"<\|[a-z]{2,3}\|>", token)],
            "alignment_heads": self._alignment_heads(config.get("alignment_heads") or []),
        }

    def _alignment_heads(self, listed: list[list[int]]) -> list[list[int]]:
        """A distilled model often lists its teacher's. Whisper's reference code defaults to the upper layers' heads."""
        layers, heads = len(self.layers("decoder")), self.heads("decoder")
        existing = [[layer, head] for layer in range(layers) for head in range(heads)]
        return listed if listed and all(pair in existing for pair in listed) else existing[layers // 2 * heads :]

    def floats(self, name: str) -> Array:
        values = self.arrays[name].astype(np.float32)
        return (values.T / self.floats(f"{name}_scale")).T if f"{name}_scale" in self.arrays else values

    def heads(self, side: str) -> int:
        """Of each attention of the ``encoder`` or the ``decoder``."""
        return int(self.arrays[f"{side}/num_heads"])

    def layers(self, side: str) -> list[str]:
        """The names of the layers of the ``encoder`` or the ``decoder``, in order."""
        count = sum(name.startswith(side) and name.endswith("ffn/linear_0/weight") for name in self.arrays)
        return [f"{side}/layer_{number}" for number in range(count)]

    def encoder_revision(self) -> str:
        """A hash of the encoder's numbers, whichever files hold them."""
        digest = hashlib.sha256()
        for name in sorted(name for name in self.arrays if name.startswith("encoder/")):
            digest.update(self.floats(name).astype("<f4").tobytes())
        return digest.hexdigest()[:16]


def _json(path: Path) -> Any:
    return json.loads(path.read_bytes())


def _hugging_face_tokens(tokenizer: dict[str, Any], size: int) -> list[str]:
    ids = tokenizer["model"]["vocab"] | {token["content"]: token["id"] for token in tokenizer["added_tokens"]}
    tokens = sorted(ids, key=ids.__getitem__)
    # Older tokenizers leave out the timestamps, which end the vocabulary.
    return tokens + [f"<|{0.02 * step:.2f}|>" for step in range(size - len(tokens))]


def _hugging_face_arrays(files: list[Path], config: dict[str, Any]) -> dict[str, Array]:
    from safetensors.numpy import load_file

    saved = {name.removeprefix("model."): array for file in files for name, array in load_file(file).items()}
    embeddings = saved["decoder.embed_tokens.weight"]
    arrays = {
        "decoder/embeddings/weight": embeddings,
        "decoder/projection/weight": saved.get("proj_out.weight", embeddings),
    }
    for side in ("encoder", "decoder"):
        arrays[f"{side}/num_heads"] = np.array(config[f"{side}_attention_heads"])
        arrays[f"{side}/position_encodings/encodings"] = saved[f"{side}.embed_positions.weight"]
    for name, parts in _hugging_face_parts(config):
        weights = [saved.pop(f"{part}.weight") for part in parts]
        no_bias = np.zeros(len(weights[0]), weights[0].dtype)  # the keys' projection has none
        weight_name, bias_name = ("gamma", "beta") if name.endswith("layer_norm") else ("weight", "bias")
        arrays[f"{name}/{weight_name}"] = np.concatenate(weights)
        arrays[f"{name}/{bias_name}"] = np.concatenate([saved.get(f"{part}.bias", no_bias) for part in parts])
    return arrays


def _hugging_face_parts(config: dict[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """Each part that has a weight and a bias, with the names under which Hugging Face saves it."""
    for name in ("encoder/conv1", "encoder/conv2", "encoder/layer_norm", "decoder/layer_norm"):
        yield name, [name.replace("/", ".")]
    for side in ("encoder", "decoder"):
        for number in range(config[f"{side}_layers"]):
            for name, parts in _LAYER_PARTS.items():
                if side == "decoder" or not name.startswith("attention"):
                    yield f"{side}/layer_{number}/{name}", [f"{side}.layers.{number}.{part}" for part in parts]


def _ctranslate2_tokens(path: Path) -> list[str]:
    if path.suffix == ".json":
        return list(_json(path))
    return path.read_text(encoding="utf-8").removesuffix("\n").split("\n")


def _ctranslate2_arrays(path: Path) -> dict[str, Array]:
    """That library loads its format, but does not hand out the arrays."""
    arrays = {}
    with path.open("rb") as file:
        if _number(file, "I") != _CTRANSLATE2_VERSION or _text(file) != "WhisperSpec":
            raise ValueError(f"{path.name} is not Whisper in version {_CTRANSLATE2_VERSION} of CTranslate2's format")
        _number(file, "I")  # the revision
        for _ in range(_number(file, "I")):
            name = _text(file)
            shape = [_number(file, "I") for _ in range(_number(file, "B"))]
            kind = _CTRANSLATE2_TYPES[_number(file, "B")]
            arrays[name] = np.frombuffer(file.read(_number(file, "I")), kind).reshape(shape)
        for _ in range(_number(file, "I")):
            alias, name = _text(file), _text(file)
            arrays |= {alias + end: arrays[name + end] for end in ("", "_scale") if name + end in arrays}
    return arrays


def _number(file: IO[bytes], code: str) -> int:
    return int(struct.unpack(f"<{code}", file.read(struct.calcsize(code)))[0])


def _text(file: IO[bytes]) -> str:
    return file.read(_number(file, "H"))[:-1].decode()
