"""Train the pitch model on the clips of ``training.pitch_clips`` and write ``descriptors/weights/pitch.onnx``."""

import logging

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from descriptors.fitting import export, fit, half_precision
from descriptors.pitch import MELODY_SEMITONES, MODEL
from descriptors.spectra import BINS_PER_SEMITONE, LOWEST_MIDI
from training.corpora import cache_folder
from training.pitch_network import PitchNetwork

STEPS, BATCH, CROP_FRAMES = 9000, 8, 64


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
    with half_precision():
        logits = network(batch["short"], batch["long"])
    harmony, bass, melody = (part.float() for part in logits)
    bins = (batch["melody"] - LOWEST_MIDI) * BINS_PER_SEMITONE + 1
    bump = torch.exp(
        -0.5 * ((torch.arange(MELODY_SEMITONES * BINS_PER_SEMITONE) - bins[..., None]) / 0.6).square().clamp(max=60)
    )
    melody_target = _with_rest(bump / bump.sum(2, keepdim=True).clamp(min=1e-3))
    bass_target = _with_rest(batch["bass"].roll(-LOWEST_MIDI, 2))
    return (
        4 * functional.binary_cross_entropy_with_logits(harmony, batch["harmony"].roll(-LOWEST_MIDI, 2))
        - 0.5 * (functional.pad(bass, (0, 1)).log_softmax(2) * bass_target).sum(2).mean()
        - (melody.log_softmax(2) * melody_target).sum(2).mean()
    )


def main() -> None:
    shards = [dict(np.load(path)) for path in sorted(cache_folder("pitch-clips").glob("*.npz"))]
    torch.manual_seed(0)
    network = PitchNetwork()

    def batch_loss(rng: np.random.Generator) -> Tensor:
        crops: dict[str, list[np.ndarray]] = {name: [] for name in shards[0]}
        for index in rng.integers(len(shards), size=BATCH):
            shard = shards[index]
            clip, start = rng.integers(len(shard["long"])), rng.integers(shard["long"].shape[1] - CROP_FRAMES + 1)
            for name, values in shard.items():
                scale = values.shape[1] // shard["long"].shape[1]
                crops[name].append(values[clip, start * scale : (start + CROP_FRAMES) * scale])
        return loss(network, {name: torch.from_numpy(np.stack(crop)).float() for name, crop in crops.items()})

    fit(network, batch_loss, steps=STEPS, checkpoint=cache_folder("checkpoints") / "pitch.pt", learning_rate=6e-3)
    example = {"short": torch.zeros(1, 40, 264), "long": torch.zeros(1, 20, 264)}
    export(Activations(network), example, MODEL, metadata={"coverdex": "pitch"})


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    main()
