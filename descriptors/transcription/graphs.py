"""Whisper's transformer (Radford et al. 2023, section 2.2) as three ONNX graphs.

The arithmetic is CTranslate2's in ``int8``: a linear layer rounds each row of its weights and of its input to 8 bits,
and all else is float32. Shapes leave out the first axis, of length 1, which ``Network`` adds.
"""

from collections.abc import Sequence

import numpy as np

from descriptors.frames import Array
from descriptors.transcription.onnx_writer import Graph, integers
from descriptors.transcription.weights import Weights

_TRANSPOSED_ROWS = 256


class _Layers(Graph):
    def __init__(self, weights: Weights, side: str) -> None:
        super().__init__()
        self.weights, self.heads = weights, int(weights.stored(f"{side}/num_heads"))
        self.width = weights.shape(f"{side}/layer_norm/gamma")[0]
        # Centred on 128, an input is unsigned, which the fast kernels need.
        self._step, self._zero = self.constant(np.array(1 / 127, np.float32)), self.constant(np.array(128, np.uint8))

    def norm(self, x: str, layer: str) -> str:
        gain, shift = (self.weights.floats(f"{layer}/layer_norm/{part}") for part in ("gamma", "beta"))
        return self("LayerNormalization", x, gain, shift)

    def linear(self, x: str, name: str) -> str:
        matrix, steps = self.weights.in_8_bits(f"{name}/weight")
        largest = self("ReduceMax", self("Abs", x), integers(-1))
        rounded = self("QuantizeLinear", self("Div", x, largest), self._step, self._zero)
        product = self(
            "com.microsoft.MatMulIntegerToFloat", rounded, _transposed(matrix), self._step, steps, self._zero
        )
        y = self("Mul", product, largest)
        return self("Add", y, self.weights.floats(f"{name}/bias")) if f"{name}/bias" in self.weights else y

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


def _transposed(matrix: Array) -> Array:
    """In blocks that fit the processor's cache, which is several times faster than in one go."""
    result = np.empty(matrix.shape[::-1], matrix.dtype)
    for first in range(0, len(matrix), _TRANSPOSED_ROWS):
        result[:, first : first + _TRANSPOSED_ROWS] = matrix[first : first + _TRANSPOSED_ROWS].T
    return result


def encoder(weights: Weights) -> bytes:
    """``mel`` ``(bands, 3000)`` to the encoded audio, ``(1500, width)``."""
    graph = _Layers(weights, "encoder")
    x = graph.input("mel")
    for stride in (1, 2):
        kernel, bias = (weights.floats(f"encoder/conv{stride}/{part}") for part in ("weight", "bias"))
        x = graph("com.microsoft.Gelu", graph("Conv", x, kernel, bias, pads=(1, 1), strides=(stride,)))
    x = graph("Add", graph("Transpose", x, perm=(0, 2, 1)), weights.floats("encoder/position_encodings/encodings"))
    for layer in weights.layers("encoder"):
        own = f"{layer}/self_attention"
        projected = graph.parts(graph.linear(graph.norm(x, own), f"{own}/linear_0"), 3)
        mixed = graph("com.microsoft.MultiHeadAttention", *projected, num_heads=graph.heads)
        x = graph.feed_forward(graph("Add", x, graph.linear(mixed, f"{own}/linear_1")), layer)
    graph.output(graph.norm(x, "encoder"))
    return graph.model()


def audio_memory(weights: Weights) -> bytes:
    """``encoded`` ``(windows, 1500, width)`` to what the decoder attends to: each layer's keys and then its values."""
    graph = _Layers(weights, "decoder")
    encoded = graph.input("encoded")
    for layer in weights.layers("decoder"):
        keys, values = graph.parts(graph.linear(encoded, f"{layer}/attention/linear_1"), 2)
        graph.output(graph.by_head(keys, as_keys=True))
        graph.output(graph.by_head(values))
    return graph.model()


def decoder(weights: Weights, alignment_heads: Sequence[Sequence[int]]) -> bytes:
    """One step, for one or more new tokens of each window. ``alignment_heads`` are pairs of a layer and a head.

    Its inputs are ``embedded`` ``(windows, new, width)``; ``mask`` ``(new, all)``, added to the tokens' scores;
    ``audio0``, ``audio1``... from :func:`audio_memory`; and ``text0``, ``text1``..., likewise for the earlier tokens.
    Its outputs are the logits after the last token ``(windows, 1, vocabulary)``; the alignment heads' scores before
    their softmax ``(windows, heads, new, 1500)``; and the next step's ``text0``, ``text1``...
    """
    graph = _Layers(weights, "decoder")
    x, mask, aligning, text = graph.input("embedded"), graph.input("mask"), [], []
    for number, layer in enumerate(weights.layers("decoder")):
        own, cross = f"{layer}/self_attention", f"{layer}/attention"
        queries, keys, values = graph.parts(graph.linear(graph.norm(x, own), f"{own}/linear_0"), 3)
        keys = graph("Concat", graph.input(f"text{2 * number}"), graph.by_head(keys, as_keys=True), axis=-1)
        values = graph("Concat", graph.input(f"text{2 * number + 1}"), graph.by_head(values), axis=-2)
        text += [keys, values]
        mixed = graph.attended(graph("Add", graph.scores(queries, keys), mask), values)
        x = graph("Add", x, graph.linear(mixed, f"{own}/linear_1"))

        queries = graph.linear(graph.norm(x, cross), f"{cross}/linear_0")
        scores = graph.scores(queries, graph.input(f"audio{2 * number}"))
        if heads := [head for of_layer, head in alignment_heads if of_layer == number]:
            aligning.append(graph("Gather", scores, integers(*heads), axis=2))
        mixed = graph.attended(scores, graph.input(f"audio{2 * number + 1}"))
        x = graph.feed_forward(graph("Add", x, graph.linear(mixed, f"{cross}/linear_2")), layer)
    last = graph.norm(graph("Gather", x, integers(-1), axis=2), "decoder")
    for value in (graph.linear(last, "decoder/projection"), graph("Concat", *aligning, axis=2), *text):
        graph.output(value)
    return graph.model()
