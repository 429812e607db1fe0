"""The networks of ``cnn`` in PyTorch, and their training or fine-tuning.

Each is that of figure 2 in Grill and Schlüter 2015, at half the width, run convolutionally over a whole track.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import mir_eval
import numpy as np
import onnx
import torch
from torch import Tensor, nn
from torch.nn import functional

from descriptors.fitting import export, fit, half_precision
from descriptors.frames import Array, Frames
from segmenters.boundaries import Boundaries, pick_peaks, smeared
from segmenters.methods.cnn import APART_S, BANDS, KIND, LAGS, RATE_HZ


class _Leg(nn.Sequential):
    """8 x 6 convolution, 3 x 6 pooling, 6 x 3 convolution. Dilation takes the place of pooling's time stride."""

    def __init__(self, channels: int) -> None:
        super().__init__(
            nn.Conv2d(channels, 16, (8, 6), stride=(1, 2), padding=(4, 0)),
            nn.MaxPool2d(3, stride=(1, 3), padding=(1, 0)),
            nn.ReLU(),
            nn.Conv2d(16, 32, (6, 3), stride=(1, 2), dilation=(3, 1), padding=(7, 0)),
            nn.ReLU(),
        )


class BoundaryNetwork(nn.Module):
    """``(batch, time, 352)`` to logits ``(batch, time, 2)``, coarse and fine, with 16 s of context."""

    def __init__(self) -> None:
        super().__init__()
        self.legs = nn.ModuleList([_Leg(2), _Leg(1), _Leg(1)])
        self.head = nn.Sequential(
            nn.Dropout(0.2),
            nn.Conv1d(32 * (5 + 7 + 7), 32, 1),  # time-synchronous fusion: every band and lag, one frame
            nn.ReLU(),
            nn.Conv1d(32, 64, 29, dilation=3, padding=42),  # the dense layer
            nn.ReLU(),
            nn.Dropout(0.5),
            nn.Conv1d(64, 2, 1),
        )

    def forward(self, inputs: Tensor) -> Tensor:
        harmonic, percussive, near, far = inputs.split([BANDS, BANDS, LAGS, LAGS], 2)
        pictures = [torch.stack([harmonic, percussive], 1), near[:, None], far[:, None]]
        maps = [
            leg(picture.contiguous(memory_format=torch.channels_last)).transpose(2, 3).flatten(1, 2)
            for leg, picture in zip(self.legs, pictures, strict=True)
        ]
        return self.head(torch.cat(maps, 1)).transpose(1, 2)


class Bag(nn.Module):
    """The mean probability of networks trained apart."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.members = nn.ModuleList(BoundaryNetwork() for _ in range(size))

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.stack([member(inputs).sigmoid() for member in self.members]).mean(0)


_BATCH, _CROP_FRAMES, _POSITIVE_WEIGHT = 6, 320, 3.0
_CLOSE_F = 0.02  # less than the standard error over a few dozen songs


@dataclass(frozen=True, eq=False)
class Example:
    inputs: Array
    annotations: Sequence[Boundaries]


def boundary_loss(logits: Tensor, targets: Tensor) -> Tensor:
    """Cross-entropy in which positives count three times, and NaN targets not at all."""
    known = ~targets.isnan()
    weight = torch.tensor(_POSITIVE_WEIGHT)
    losses = functional.binary_cross_entropy_with_logits(
        logits.float(), targets.nan_to_num(), pos_weight=weight, reduction="none"
    )
    return (losses * known).sum() / known.sum().clamp(min=1)


def _batch_loss(network: BoundaryNetwork, pairs: Sequence[tuple[Array, Array]], rng: np.random.Generator) -> Tensor:
    inputs = np.zeros((_BATCH, _CROP_FRAMES, pairs[0][0].shape[1]), np.float32)
    targets = np.full((_BATCH, _CROP_FRAMES, 2), np.nan, np.float32)
    for row, index in enumerate(rng.integers(len(pairs), size=_BATCH)):
        frames, wanted = pairs[index]
        speed = np.exp(rng.uniform(-0.2, 0.2))
        start = rng.uniform(0, max(len(frames) - _CROP_FRAMES * speed, 0))
        picks = (np.arange(_CROP_FRAMES) * speed + start).astype(int)
        picks = picks[picks < len(frames)]
        inputs[row, : len(picks)], targets[row, : len(picks)] = frames[picks], wanted[picks]
    noisy = torch.from_numpy(inputs) + 0.2 * torch.randn(inputs.shape)
    with half_precision():
        logits = network(noisy)
    return boundary_loss(logits, torch.from_numpy(targets))


def _from_onnx(weights: bytes) -> Bag:
    tensors = onnx.load_from_string(weights).graph.initializer
    state = {
        tensor.name: torch.tensor(onnx.numpy_helper.to_array(tensor)) for tensor in tensors if "members." in tensor.name
    }
    bag = Bag(len({name.split(".")[1] for name in state}))
    bag.load_state_dict(state)
    return bag


def _best_threshold(bag: Bag, examples: Sequence[Example]) -> tuple[float, float]:
    """The lowest peak-picking threshold whose mean F at 0.5 s is close to the best, and its F.

    The optimum is flat, and music unlike the training set gives lower peaks.
    """
    with torch.no_grad():
        curves = [
            Frames(bag(torch.from_numpy(example.inputs).float()[None])[0, :, 0].numpy(), RATE_HZ)
            for example in examples
        ]

    def score(threshold: float) -> float:
        scores = []
        for curve, example in zip(curves, examples, strict=True):
            found = pick_peaks(curve, apart_s=APART_S, threshold=threshold)
            for marks_s in (marks.coarse_s for marks in example.annotations if marks.coarse_s is not None):
                hits = len(mir_eval.util.match_events(marks_s, found, 0.5))
                scores.append(mir_eval.util.f_measure(hits / max(len(found), 1), hits / max(len(marks_s), 1)))
        return float(np.mean(scores))

    scores = {threshold: score(threshold) for threshold in np.arange(0.02, 0.5, 0.02).round(2).tolist()}
    return min(scored for scored in scores.items() if scored[1] >= max(scores.values()) - _CLOSE_F)


def train(
    training: Sequence[Example],
    validation: Sequence[Example],
    out: Path,
    checkpoints: Path,
    *,
    steps: int,
    start_from: bytes | None = None,
    seed: int = 0,
) -> tuple[float, float]:
    """Write ONNX weights to ``out``; return their threshold and its F on ``validation``.

    Each annotation of a track is an example of its own (section 4.4). ``steps`` counts for each of the
    bag's three members, which resume from their files in ``checkpoints``.
    """
    torch.manual_seed(seed)
    bag = _from_onnx(start_from) if start_from else Bag(3)
    pairs = [
        (example.inputs, smeared(marks, len(example.inputs), RATE_HZ))
        for example in training
        for marks in example.annotations
    ]
    for index, member in enumerate(bag.members):
        assert isinstance(member, BoundaryNetwork)
        fit(
            member,
            partial(_batch_loss, member, pairs),
            steps=steps,
            checkpoint=checkpoints / f"cnn-{index}.pt",
            learning_rate=4e-4 if start_from else 2e-3,
            seed=seed * 100 + index,
            checkpoint_steps=min(100, max(steps // 5, 1)),
        )
    threshold, score = _best_threshold(bag.eval(), validation)
    example = {"inputs": torch.zeros(1, 64, pairs[0][0].shape[1])}
    export(bag, example, out, metadata={"coverdex": KIND, "threshold": str(threshold)})
    return threshold, score
