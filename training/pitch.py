"""Train the pitch model on :mod:`training.renditions` and write ``descriptors/weights/pitch.onnx``."""

import logging
from pathlib import Path

import numpy as np
import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional

from descriptors.fitting import export, fit, half_precision
from descriptors.frames import Array
from descriptors.networks import Network
from descriptors.pitch import MELODY_SEMITONES, MODEL
from descriptors.spectra import BINS_PER_SEMITONE, LOWEST_MIDI
from training import arrangements, renditions
from training.corpora import cache_folder, is_held_out
from training.orthogonal import Orthogonal
from training.pitch_network import PitchNetwork
from training.render import Lead

SHARDS, STEPS, BATCH, CROP_FRAMES = 18, 18_000, 8, 80
_FRAMES = {"short": 2, "long": 1, "harmony": 1, "bass": 1, "melody": 2}  # for each frame at 10 Hz
_TRACED_FRAMES = 101  # a prime, so that every length that depends on it shows


class Activations(nn.Module):
    """The network as it ships: probabilities instead of logits."""

    def __init__(self, network: PitchNetwork) -> None:
        super().__init__()
        self.network = network

    def forward(self, short: Tensor, long: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        harmony, bass, melody = self.network(short, long)
        return harmony.sigmoid(), functional.pad(bass, (0, 1)).softmax(2)[..., :-1], melody.softmax(2)[..., :-1]


def _with_rest(shares: Tensor) -> Tensor:
    return torch.cat([shares, (1 - shares.sum(2, keepdim=True)).clamp(min=0)], 2)


def loss(network: PitchNetwork, batch: dict[str, Tensor]) -> Tensor:
    """Where an ensemble's tune rests, a listener follows the next voice. So those frames count for little."""
    with half_precision():
        logits = network(batch["short"] / renditions.PACKING, batch["long"] / renditions.PACKING)
    harmony, bass, melody = (part.float() for part in logits)
    bins = (batch["melody"] - LOWEST_MIDI) * BINS_PER_SEMITONE + 1
    bump = torch.exp(
        -0.5 * ((torch.arange(MELODY_SEMITONES * BINS_PER_SEMITONE) - bins[..., None]) / 0.6).square().clamp(max=60)
    )
    melody_target = _with_rest(bump / bump.sum(2, keepdim=True).clamp(min=1e-3))
    bass_target = _with_rest(batch["bass"].roll(-LOWEST_MIDI, 2))
    weights = torch.where((batch["lead"][:, None] == Lead.TOP_VOICE.value) & (batch["melody"] == 0), 0.15, 1.0)
    return (
        4 * functional.binary_cross_entropy_with_logits(harmony, batch["harmony"].roll(-LOWEST_MIDI, 2))
        - 0.5 * (functional.pad(bass, (0, 1)).log_softmax(2) * bass_target).sum(2).mean()
        - ((melody.log_softmax(2) * melody_target).sum(2) * weights).mean()
    )


def examples(shards: int) -> list[dict[str, Array]]:
    works, found = arrangements.works(), []
    for shard in (dict(np.load(renditions.shard(index))) for index in range(shards)):
        kept = [at for at, source in enumerate(shard["source"]) if not is_held_out(works[source[0]].title)]
        found += [{name: values[at] for name, values in shard.items()} for at in kept]
    return found


def crops(chosen: list[dict[str, Array]], rng: np.random.Generator) -> dict[str, Tensor]:
    cut = []
    for one in (chosen[at] for at in rng.integers(len(chosen), size=BATCH)):
        start = rng.integers(len(one["long"]) - CROP_FRAMES + 1)
        cut.append(
            {name: one[name][start * k :][: CROP_FRAMES * k] for name, k in _FRAMES.items()} | {"lead": one["lead"]}
        )
    return {name: torch.from_numpy(np.stack([one[name] for one in cut])).float() for name in cut[0]}


def write(network: PitchNetwork, path: Path) -> None:
    """With every length named: ONNX Runtime fuses a sum into a convolution only if it knows both terms' shapes."""
    example = {"short": torch.zeros(1, 4 * _TRACED_FRAMES, 264), "long": torch.zeros(1, 2 * _TRACED_FRAMES, 264)}
    export(Activations(network), example, path, metadata={"coverdex": "pitch"})
    model, traced = onnx.load(path), onnx.load(path)
    names = [
        node.output[0] for node in model.graph.node if node.op_type in ("Conv", "Resize", "MaxPool", "Relu", "Tile")
    ]
    del traced.graph.output[:]
    traced.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    values = Network(traced.SerializeToString(), "traced")(**{name: one[0].numpy() for name, one in example.items()})
    for name, value in zip(names, values, strict=True):
        shape = [size if size % _TRACED_FRAMES else f"time_x{size // _TRACED_FRAMES}" for size in (1, *value.shape)]
        model.graph.value_info.append(onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape))
    for output in model.graph.output:
        output.type.tensor_type.ClearField("shape")
    onnx.save(model, path)


def main() -> None:
    chosen = examples(SHARDS)
    torch.manual_seed(0)
    network, checkpoint = PitchNetwork(), cache_folder("checkpoints") / "pitch.pt"
    fit(
        network,
        lambda rng: loss(network, crops(chosen, rng)),
        steps=STEPS,
        checkpoint=checkpoint,
        learning_rate=7e-3,
        method=Orthogonal,
    )
    write(network, MODEL)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    main()
