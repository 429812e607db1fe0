"""A Whisper checkpoint in Hugging Face's layout to CTranslate2's, in 8 bits, with NumPy alone.

CTranslate2's own converter does the same through PyTorch and transformers, which the extra does without.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from descriptors.frames import Array

CHECKPOINT_FILES = ("config.json", "generation_config.json", "tokenizer.json", "model.safetensors")


def convert(checkpoint: Path, folder: Path) -> None:
    """Write the model of a folder that holds ``CHECKPOINT_FILES`` into another, which exists."""
    from ctranslate2.specs import WhisperSpec
    from safetensors.numpy import load_file

    config, generation, tokenizer = (json.loads((checkpoint / name).read_bytes()) for name in CHECKPOINT_FILES[:3])
    weights = {
        name.removeprefix("model."): value.astype(np.float32, copy=False)
        for name, value in load_file(checkpoint / "model.safetensors").items()
    }
    spec = WhisperSpec(
        *(config[f"{side}_{size}"] for side in ("encoder", "decoder") for size in ("layers", "attention_heads"))
    )
    for side in ("encoder", "decoder"):
        _set_stack(getattr(spec, side), weights, side)
    for name in ("conv1", "conv2"):
        _set_linear(getattr(spec.encoder, name), weights, f"encoder.{name}")
    spec.decoder.embeddings.weight = weights["decoder.embed_tokens.weight"]
    spec.decoder.projection.weight = weights.get("proj_out.weight", weights["decoder.embed_tokens.weight"])
    spec.config.suppress_ids = generation["suppress_tokens"]
    spec.config.suppress_ids_begin = generation["begin_suppress_tokens"]
    spec.config.alignment_heads = generation["alignment_heads"]
    spec.config.lang_ids = sorted(generation.get("lang_to_id", {}).values())
    spec.register_vocabulary(_vocabulary(tokenizer, config["vocab_size"]))
    spec.validate()
    spec.optimize(quantization="int8")
    spec.save(str(folder))


def _vocabulary(tokenizer: dict[str, Any], size: int) -> list[str]:
    ids = tokenizer["model"]["vocab"] | {token["content"]: token["id"] for token in tokenizer["added_tokens"]}
    tokens = sorted(ids, key=ids.__getitem__)
    # Older tokenizers leave out the timestamps, which end the vocabulary.
    return tokens + [f"<|{0.02 * step:.2f}|>" for step in range(size - len(tokens))]


def _set_stack(stack: Any, weights: dict[str, Array], side: str) -> None:
    stack.position_encodings.encodings = weights[f"{side}.embed_positions.weight"]
    _set_norm(stack.layer_norm, weights, f"{side}.layer_norm")
    for number, layer in enumerate(stack.layer):
        name = f"{side}.layers.{number}"
        _set_attention(layer.self_attention, weights, f"{name}.self_attn", fused=("qkv",))
        if side == "decoder":
            _set_attention(layer.attention, weights, f"{name}.encoder_attn", fused=("q", "kv"))
        _set_linear(layer.ffn.linear_0, weights, f"{name}.fc1")
        _set_linear(layer.ffn.linear_1, weights, f"{name}.fc2")
        _set_norm(layer.ffn.layer_norm, weights, f"{name}.final_layer_norm")


def _set_attention(attention: Any, weights: dict[str, Array], name: str, *, fused: tuple[str, ...]) -> None:
    for linear, letters in zip(attention.linear, fused, strict=False):
        _set_linear(linear, weights, *(f"{name}.{letter}_proj" for letter in letters))
    _set_linear(attention.linear[-1], weights, f"{name}.out_proj")
    _set_norm(attention.layer_norm, weights, f"{name}_layer_norm")


def _set_linear(linear: Any, weights: dict[str, Array], *names: str) -> None:
    """Stack the named layers into one. The keys' projection has no bias, so it gets zeros."""
    matrices = [weights[f"{name}.weight"] for name in names]
    linear.weight = np.concatenate(matrices)
    linear.bias = np.concatenate([weights.get(f"{name}.bias", np.zeros(len(matrices[0]), "f4")) for name in names])


def _set_norm(norm: Any, weights: dict[str, Array], name: str) -> None:
    norm.gamma, norm.beta = weights[f"{name}.weight"], weights[f"{name}.bias"]
