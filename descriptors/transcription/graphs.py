"""Whisper's transformer (Radford et al. 2023, section 2.2) as ONNX graphs. Only a conversion imports this.

A linear layer rounds each row of its weights and of its input to 8 bits, as CTranslate2 does in ``int8``, and all else
is float32. Shapes leave out the first axis, of length 1, which ``Network`` adds.

One scale for a whole input saves a tenth of the time, but triples its error. Attention in 8 bits is no faster.
"""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from onnx import ModelProto, TensorProto, helper, numpy_helper

from descriptors.frames import Array
from descriptors.transcription.checkpoint import Checkpoint

_IR_VERSION = 8
_OPSETS = {"": 18, "com.microsoft": 1}


def convert(checkpoint: Checkpoint, folder: Path) -> None:
    """Write all that ``Encoder`` and ``OnnxEngine`` load."""
    for build in (encoder, half_rate_encoder, audio_memory, decoder, saturation):
        (folder / f"{build.__name__}.onnx").write_bytes(build(checkpoint).SerializeToString())
    positions = checkpoint.floats("encoder/position_encodings/encodings")
    config = checkpoint.decoding | {"audio_memory_bytes": 2 * len(checkpoint.layers("decoder")) * positions.nbytes}
    (folder / "config.json").write_text(json.dumps(config))
    (folder / "vocabulary.json").write_text(json.dumps(checkpoint.tokens))


def integers(*values: int) -> Array:
    """A shape, or a list of axes, as an operator takes it."""
    return np.array(values, np.int64)


class _Graph:
    """Operators in the order in which they run. A value is known by its name."""

    def __init__(self) -> None:
        opsets = [helper.make_opsetid(domain, version) for domain, version in _OPSETS.items()]
        self.model = helper.make_model(
            helper.make_graph([], "whisper", [], []), opset_imports=opsets, ir_version=_IR_VERSION
        )
        self._graph = self.model.graph

    def input(self, name: str, kind: int = TensorProto.FLOAT) -> str:
        self._graph.input.append(helper.make_tensor_value_info(name, kind, None))
        return name

    def output(self, name: str) -> None:
        self._graph.output.append(helper.make_tensor_value_info(name, TensorProto.FLOAT, None))

    def constant(self, values: Array) -> str:
        name = f"constant{len(self._graph.initializer)}"
        self._graph.initializer.append(numpy_helper.from_array(values, name))
        return name

    def __call__(self, operator: str, *inputs: str | Array, **attributes: int | Sequence[int]) -> str:
        """Add an operator, such as ``Add`` or ``com.microsoft.Gelu``, and name its result. An array is a constant."""
        domain, _, kind = operator.rpartition(".")
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        node = helper.make_node(kind, names, [f"value{len(self._graph.node)}"], domain=domain)
        node.attribute.extend(helper.make_attribute(*attribute) for attribute in attributes.items())
        self._graph.node.append(node)
        return str(node.output[0])


class _Layers(_Graph):
    """The layers of the ``encoder`` or the ``decoder``."""

    def __init__(self, checkpoint: Checkpoint, side: str, *, weight_bits: int = 8) -> None:
        super().__init__()
        self._largest_weight = 2 ** (weight_bits - 1) - 1
        self._checkpoint, self.heads = checkpoint, checkpoint.heads(side)
        self.width = len(checkpoint.arrays[f"{side}/layer_norm/gamma"])
        # Centred on 128, an input is unsigned, which the fast kernels need.
        self._step, self._zero = self.constant(np.array(1 / 127, np.float32)), self.constant(np.array(128, np.uint8))
        self._matrices = dict[int, tuple[str, str]]()

    def matrix(self, name: str) -> tuple[str, str]:
        """A weight as int8 ``(inputs, outputs)``, and each output's value of one step. Tied weights are stored once."""
        key = id(self._checkpoint.arrays[f"{name}/weight"])
        if key not in self._matrices:
            values = self._checkpoint.floats(f"{name}/weight")
            steps = np.maximum(np.abs(values).max(1), 1e-12) / self._largest_weight
            self._matrices[key] = self.constant(np.rint(values.T / steps).astype(np.int8)), self.constant(steps)
        return self._matrices[key]

    def norm(self, x: str, layer: str) -> str:
        gain, shift = (self._checkpoint.floats(f"{layer}/layer_norm/{part}") for part in ("gamma", "beta"))
        return self("LayerNormalization", x, gain, shift)

    def linear(self, x: str, name: str) -> str:
        matrix, steps = self.matrix(name)
        largest = self("ReduceMax", self("Abs", x), integers(-1))
        rounded = self("QuantizeLinear", self("Div", x, largest), self._step, self._zero)
        # ONNX Runtime 1.20 aborts when it makes the sums exact, unless the weights' zero point is spelt out.
        zeros = self._zero, np.array(0, np.int8)
        product = self("com.microsoft.MatMulIntegerToFloat", rounded, matrix, self._step, steps, *zeros)
        y = self("Mul", product, largest)
        has_bias = f"{name}/bias" in self._checkpoint.arrays
        return self("Add", y, self._checkpoint.floats(f"{name}/bias")) if has_bias else y

    def parts(self, x: str, count: int) -> list[str]:
        """Of the result of several linear layers that are stored as one."""
        edges = [integers(number * self.width) for number in range(count + 1)]
        return [self("Slice", x, edges[number], edges[number + 1], integers(-1)) for number in range(count)]

    def by_head(self, x: str, *, as_keys: bool = False) -> str:
        """``(windows, steps, width)`` to ``(windows, heads, steps, depth)``; keys have their steps last."""
        split = self("Reshape", x, integers(0, 0, 0, self.heads, -1))
        return self("Transpose", split, perm=(0, 1, 3, 4, 2) if as_keys else (0, 1, 3, 2, 4))

    def scores(self, queries: str, keys: str) -> str:
        scale = np.array((self.width // self.heads) ** -0.5, np.float32)
        return self("MatMul", self.by_head(self("Mul", queries, scale)), keys)

    def attended(self, scores: str, values: str) -> str:
        mixed = self("MatMul", self("Softmax", scores), values)
        return self("Reshape", self("Transpose", mixed, perm=(0, 1, 3, 2, 4)), integers(0, 0, 0, -1))

    def feed_forward(self, x: str, layer: str) -> str:
        wide = self("com.microsoft.Gelu", self.linear(self.norm(x, f"{layer}/ffn"), f"{layer}/ffn/linear_0"))
        return self("Add", x, self.linear(wide, f"{layer}/ffn/linear_1"))


def encoder(checkpoint: Checkpoint, *, step: int = 1, weight_bits: int = 8) -> ModelProto:
    """``mel`` ``(bands, frames)`` to the last layer's states, ``(frames / 2 / step, width)``; at most 3,000 frames."""
    graph = _Layers(checkpoint, "encoder", weight_bits=weight_bits)
    x = graph.input("mel")
    for name, stride in (("conv1", 1), ("conv2", 2 * step)):
        kernel, bias = (checkpoint.floats(f"encoder/{name}/{part}") for part in ("weight", "bias"))
        x = graph("com.microsoft.Gelu", graph("Conv", x, kernel, bias, pads=(1, 1), strides=(stride,)))
    x = graph("Transpose", x, perm=(0, 2, 1))
    positions = checkpoint.floats("encoder/position_encodings/encodings")[::step]
    x = graph("Add", x, graph("Slice", positions, integers(0), graph("Shape", x, start=1, end=2)))
    for layer in checkpoint.layers("encoder"):
        own = f"{layer}/self_attention"
        projected = graph.parts(graph.linear(graph.norm(x, own), f"{own}/linear_0"), 3)
        mixed = graph("com.microsoft.MultiHeadAttention", *projected, num_heads=graph.heads)
        x = graph.feed_forward(graph("Add", x, graph.linear(mixed, f"{own}/linear_1")), layer)
    graph.output(graph.norm(x, "encoder"))
    sizes = {"bands": str(checkpoint.arrays["encoder/conv1/weight"].shape[1]), "width": str(graph.width)}
    helper.set_model_props(graph.model, {"revision": checkpoint.encoder_revision(), **sizes})
    return graph.model


def half_rate_encoder(checkpoint: Checkpoint) -> ModelProto:
    """The encoder on every second position. Sung sounds are long, so this tells them apart as well at half the cost.

    Its weights have 7 bits, whose products cannot saturate. So every processor may use its fastest kernels.
    """
    return encoder(checkpoint, step=2, weight_bits=7)


def saturation(_: Checkpoint) -> ModelProto:
    """``ones`` ``(1, 64)`` through the largest 8-bit weights. The result is 1 unless the processor's sums saturate."""
    graph = _Graph()
    step, zero = np.array(1 / 255, np.float32), np.array(0, np.uint8)
    weights, weight_step = np.full((64, 1), 127, np.int8), np.array(1 / 127 / 64, np.float32)
    rounded = graph("QuantizeLinear", graph.input("ones"), step, zero)
    graph.output(graph("com.microsoft.MatMulIntegerToFloat", rounded, weights, step, weight_step))
    return graph.model


def audio_memory(checkpoint: Checkpoint) -> ModelProto:
    """``encoded`` ``(windows, 1500, width)`` to what the decoder attends to: each layer's keys and then its values."""
    graph = _Layers(checkpoint, "decoder")
    encoded = graph.input("encoded")
    for layer in checkpoint.layers("decoder"):
        keys, values = graph.parts(graph.linear(encoded, f"{layer}/attention/linear_1"), 2)
        graph.output(graph.by_head(keys, as_keys=True))
        graph.output(graph.by_head(values))
    return graph.model


def decoder(checkpoint: Checkpoint) -> ModelProto:
    """One step, for one or more new tokens of each window.

    Its inputs are ``tokens`` ``(windows, new)``; their ``positions`` ``(new,)``; ``mask`` ``(new, all)``, added to the
    tokens' scores; ``audio0``, ``audio1``... from :func:`audio_memory`; and ``text0``, ``text1``..., likewise for the
    earlier tokens.

    Its outputs are the logits after the last token ``(windows, 1, vocabulary)``; the alignment heads' scores before
    their softmax ``(windows, heads, new, 1500)``; and the next step's ``text0``, ``text1``...
    """
    graph = _Layers(checkpoint, "decoder")
    tokens, positions = (graph.input(name, TensorProto.INT64) for name in ("tokens", "positions"))
    embeddings, steps = graph.matrix("decoder/embeddings")
    rounded = graph("Transpose", graph("Gather", embeddings, tokens, axis=1), perm=(1, 2, 3, 0))
    token_steps = graph("Unsqueeze", graph("Gather", steps, tokens), integers(-1))
    x = graph("Mul", graph("Cast", rounded, to=TensorProto.FLOAT), token_steps)
    x = graph("Add", x, graph("Gather", checkpoint.floats("decoder/position_encodings/encodings"), positions))
    mask, aligning, text = graph.input("mask"), [], []
    for number, layer in enumerate(checkpoint.layers("decoder")):
        own, cross = f"{layer}/self_attention", f"{layer}/attention"
        queries, keys, values = graph.parts(graph.linear(graph.norm(x, own), f"{own}/linear_0"), 3)
        keys = graph("Concat", graph.input(f"text{2 * number}"), graph.by_head(keys, as_keys=True), axis=-1)
        values = graph("Concat", graph.input(f"text{2 * number + 1}"), graph.by_head(values), axis=-2)
        text += [keys, values]
        mixed = graph.attended(graph("Add", graph.scores(queries, keys), mask), values)
        x = graph("Add", x, graph.linear(mixed, f"{own}/linear_1"))

        queries = graph.linear(graph.norm(x, cross), f"{cross}/linear_0")
        scores = graph.scores(queries, graph.input(f"audio{2 * number}"))
        if heads := [head for of_layer, head in checkpoint.decoding["alignment_heads"] if of_layer == number]:
            aligning.append(graph("Gather", scores, integers(*heads), axis=2))
        mixed = graph.attended(scores, graph.input(f"audio{2 * number + 1}"))
        x = graph.feed_forward(graph("Add", x, graph.linear(mixed, f"{cross}/linear_2")), layer)
    last = graph.norm(graph("Gather", x, integers(-1), axis=2), "decoder")
    for value in (graph.linear(last, "decoder/projection"), graph("Concat", *aligning, axis=2), *text):
        graph.output(value)
    return graph.model
