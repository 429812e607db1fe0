"""Write ``pitch-fast.onnx``: the weights of ``pitch.onnx`` in a graph that ONNX Runtime runs faster.

The sums are the same. ONNX Runtime keeps convolutions in a blocked memory layout, and pays to leave it for anything
else, so here a join of channels is a sum of two convolutions, and the partials are read in place by dilated kernels.
"""

import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional

from descriptors.fitting import export
from descriptors.networks import Network
from descriptors.pitch import FAST_MODEL, MELODY_SEMITONES, MODEL
from descriptors.spectra import BINS_PER_SEMITONE, SEMITONES
from training.pitch_network import DILATIONS, PARTIALS_SEMITONES, twice

_OCTAVES = MELODY_SEMITONES // 12
_COMBS = (range(-12, 37, 12), range(7, 32, 12), range(28, 35, 6))  # the partials, as evenly spaced sets
_TRACED_FRAMES = 101  # a prime, so that every length that depends on it shows


def _partials(bands: Tensor, weight: Tensor, total: Tensor, bias: Tensor | None = None) -> Tensor:
    """Add to ``total`` a weighted sum of each note's partials, read from ``(1, time, 264)`` by dilated kernels."""
    grid = functional.pad(bands.unflatten(2, (SEMITONES, BINS_PER_SEMITONE)).transpose(2, 3), (12, 12))
    rows, by_partial = grid.flatten(1, 2)[:, None], weight.reshape(len(weight), -1, BINS_PER_SEMITONE)
    for comb in _COMBS:
        kernel = by_partial[:, list(map(PARTIALS_SEMITONES.index, comb))].transpose(1, 2)[:, None]
        reached = rows[..., 12 + comb[0] : 12 + comb[-1] + MELODY_SEMITONES]
        total = functional.conv2d(reached, kernel, bias, (BINS_PER_SEMITONE, 1), dilation=(1, comb.step)) + total
        bias = None
    return total


class Relaid(nn.Module):
    def __init__(self, trained: onnx.ModelProto) -> None:
        super().__init__()
        values = {one.name: torch.tensor(onnx.numpy_helper.to_array(one)) for one in trained.graph.initializer}
        self.layers = {
            node.name.split("/")[2] + "".join(f".{part}" for part in node.name.split("/")[3:-2]): (
                values[node.input[1]],
                values[node.input[2]],
            )
            for node in trained.graph.node
            if node.op_type == "Conv"
        }
        # The register's bias lies between a few knots, and so is a convolution of their curves.
        self.register = values["network.register"].permute(1, 0, 3, 2)
        knots = torch.eye(self.register.shape[2])[None]
        self.curves = functional.interpolate(knots, MELODY_SEMITONES, mode="linear", align_corners=True)[None]

    def layer(self, name: str, *inputs: Tensor, dilation: int = 1, pad: bool = True) -> Tensor:
        weight, bias = self.layers[name]
        padding = weight.shape[2] // 2 * dilation, weight.shape[3] // 2 if pad else 0
        parts = torch.tensor_split(weight, [2 * int(weight.shape[1]) // 3], 1) if inputs[1:] else [weight]
        first, *rest = (
            functional.conv2d(one, part.contiguous(), None if at else bias, padding=padding, dilation=(dilation, 1))
            for at, (one, part) in enumerate(zip(inputs, parts, strict=True))
        )
        return rest[0] + first if rest else first

    def forward(self, short: Tensor, long: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        (long_weight, long_bias), (short_weight, short_bias) = self.layers["long"], self.layers["short"]
        curves, knots = self.curves.repeat(1, 1, long.shape[1], 1), self.register.shape[2]
        slow = _partials(long, long_weight, functional.conv2d(curves, self.register, long_bias, stride=(knots, 1)))
        contours = self.layer("contours", _partials(short, short_weight, twice(slow), short_bias).relu()).relu()
        notes = self.layer("notes", slow.relu(), functional.avg_pool2d(contours, (2, 1))).relu()
        classes = functional.max_pool2d(notes, (1, _OCTAVES), 1, dilation=(1, 12))
        for at, dilation in enumerate(DILATIONS):
            others = self.layer(f"classes.classes.{at}.across", classes.repeat(1, 1, 1, 2)[..., :-1], pad=False).relu()
            classes = classes + self.layer(f"classes.classes.{at}.along", classes, others, dilation=dilation).relu()
        harmony, bass = self.layer("harmony_and_bass", classes).unbind(1)
        line = self.layer("line", notes, dilation=2).relu()
        rivals = self.layer("rivals", functional.max_pool2d(line, (1, MELODY_SEMITONES)), dilation=2)
        context = (self.layer("from_classes", classes) + rivals).repeat(1, 1, 1, _OCTAVES)
        # A pool of one cell brings the context back into the blocked layout before it is doubled.
        line = self.layer("refine", contours + twice(line + functional.max_pool2d(context, 1))).relu()
        rest = self.layer("rest", functional.max_pool2d(line, (1, MELODY_SEMITONES)))[:, 0]
        melody = torch.cat([self.layer("melody", line).permute(0, 2, 3, 1).flatten(2), rest], 2)
        return harmony.sigmoid(), functional.pad(bass, (0, 1)).softmax(2)[..., :-1], melody.softmax(2)[..., :-1]


def _name_lengths(model: onnx.ModelProto, example: dict[str, Tensor]) -> None:
    """ONNX Runtime fuses a sum into a convolution only if it is told that both terms have one shape."""
    names = [node.output[0] for node in model.graph.node if node.op_type in ("Conv", "Resize", "MaxPool")]
    traced = onnx.ModelProto.FromString(model.SerializeToString())
    del traced.graph.output[:]
    traced.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    values = Network(traced.SerializeToString(), "traced")(**{name: one[0].numpy() for name, one in example.items()})
    for name, value in zip(names, values, strict=True):
        shape = [size if size % _TRACED_FRAMES else f"time_x{size // _TRACED_FRAMES}" for size in (1, *value.shape)]
        model.graph.value_info.append(onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape))


def main() -> None:
    example = {"short": torch.zeros(1, 2 * _TRACED_FRAMES, 264), "long": torch.zeros(1, _TRACED_FRAMES, 264)}
    export(Relaid(onnx.load(MODEL)), example, FAST_MODEL, metadata={"coverdex": "pitch"})
    model = onnx.load(FAST_MODEL)
    _name_lengths(model, example)
    onnx.save(model, FAST_MODEL)


if __name__ == "__main__":
    main()
