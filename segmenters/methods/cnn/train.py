"""Train or fine-tune a bag of boundary networks. Needs PyTorch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import mir_eval
import numpy as np
import onnx
import torch
from torch import Tensor
from torch.nn import functional

from descriptors.fitting import export, fit, half_precision
from descriptors.frames import Array, Frames
from segmenters.blocks.peaks import pick_peaks
from segmenters.blocks.targets import Boundaries, smeared
from segmenters.methods.cnn.inputs import RATE_HZ
from segmenters.methods.cnn.network import Bag, BoundaryNetwork
from segmenters.methods.cnn.segmenter import APART_S, KIND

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
        picks = (np.arange(_CROP_FRAMES) * speed + rng.uniform(0, max(len(frames) - _CROP_FRAMES * speed, 0))).astype(
            int
        )
        picks = picks[picks < len(frames)]
        inputs[row, : len(picks)], targets[row, : len(picks)] = frames[picks], wanted[picks]
    noisy = torch.from_numpy(inputs) + 0.2 * torch.randn(inputs.shape)
    with half_precision():
        logits = network(noisy)
    return boundary_loss(logits, torch.from_numpy(targets))


def _from_onnx(weights: bytes) -> Bag:
    tensors = onnx.load_from_string(weights).graph.initializer
    state = {one.name: torch.tensor(onnx.numpy_helper.to_array(one)) for one in tensors if "members." in one.name}
    bag = Bag(len({name.split(".")[1] for name in state}))
    bag.load_state_dict(state)
    return bag


def _best_threshold(bag: Bag, examples: Sequence[Example]) -> tuple[float, float]:
    """The lowest peak-picking threshold whose mean F at 0.5 s is close to the best, and its F.

    The optimum is flat, and music unlike the training set gives lower peaks.
    """
    with torch.no_grad():
        curves = [Frames(bag(torch.from_numpy(one.inputs).float()[None])[0, :, 0].numpy(), RATE_HZ) for one in examples]

    def score(threshold: float) -> float:
        scores = []
        for curve, example in zip(curves, examples, strict=True):
            found = pick_peaks(curve, apart_s=APART_S, threshold=threshold)
            for marks_s in (one.coarse_s for one in example.annotations if one.coarse_s is not None):
                hits = len(mir_eval.util.match_events(marks_s, found, 0.5))
                scores.append(mir_eval.util.f_measure(hits / max(len(found), 1), hits / max(len(marks_s), 1)))
        return float(np.mean(scores))

    scores = {threshold: score(threshold) for threshold in np.arange(0.02, 0.5, 0.02).round(2).tolist()}
    return min(one for one in scores.items() if one[1] >= max(scores.values()) - _CLOSE_F)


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
    pairs = [(one.inputs, smeared(marks, len(one.inputs), RATE_HZ)) for one in training for marks in one.annotations]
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
