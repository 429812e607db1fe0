"""The pair verifier: both sides through one encoder, their agreement through a second, pooled along the path."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from training.window_network import Layer

_WIDTH, _FACTS = 64, 21
CONTEXT = 12  # frames that the layers consume


class VerifierNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.sides = nn.Sequential(Layer(36, _WIDTH, 3), Layer(_WIDTH, _WIDTH, 3))
        self.both = nn.Sequential(Layer(2 * _WIDTH + _FACTS, _WIDTH, 3), Layer(_WIDTH, _WIDTH, 7))
        self.attention = nn.Linear(_WIDTH, 1)
        self.head = nn.Sequential(nn.Linear(2 * _WIDTH + 1, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, 3))

    def kinds(self, paths: list[tuple[Tensor, Tensor]]) -> Tensor:
        """Logits of the three kinds for each path's frames and repeats. The paths are joined into one sequence."""
        gap = CONTEXT // 2
        frames = torch.cat([functional.pad(one, (0, 0, 0, 0, 0, 0, gap, gap)) for one, _ in paths])
        facts = torch.cat([functional.pad(_facts(*path), (0, 0, gap, gap)) for path in paths])
        first, second = self.sides(frames.transpose(0, 1).flatten(2))
        states = self.both(torch.cat([torch.minimum(first, second), (first - second).abs(), facts[2:-2]], 1)[None])[0]
        states = functional.pad(torch.cat([states, self.attention(states).sigmoid()], 1), (0, 0, 0, CONTEXT))
        pieces = states.split([len(one) + CONTEXT for one, _ in paths]) if len(paths) > 1 else [states]
        return self.head(torch.stack([_pooled(piece[:-CONTEXT]) for piece in pieces]))

    def forward(self, frames: Tensor, repeats: Tensor) -> Tensor:
        """One path, ``(1, steps, 2, 3, 12)``, to ``(1, 2)`` log odds."""
        logits = self.kinds([(frames[0], repeats[0])])
        return logits[:, :1] - logits[:, 1:]


def _facts(frames: Tensor, repeats: Tensor) -> Tensor:
    """For each channel: agreement, also a step early or late and without the averages; strengths; and repeats."""
    first, second = frames[:, 0], frames[:, 1]
    varying, strengths = frames - frames.mean(0), frames.square().sum(3)
    agreement = torch.cat([first * second, varying[:, 0] * varying[:, 1]], 1).sum(2)
    forward, backward = (first[1:] * second[:-1]).sum(2), (first[:-1] * second[1:]).sum(2)
    shifted = functional.pad(torch.cat([forward + backward, (forward - backward).abs()], 1), (0, 0, 0, 1))
    return torch.cat([agreement, shifted, strengths.amin(1), strengths.amax(1), repeats], 1)


def _pooled(piece: Tensor) -> Tensor:
    """The mean, the mean of the steps that matter, and how many those are."""
    states, weights = piece[:, :-1], piece[:, -1:]
    total = weights.sum(0) + 1
    return torch.cat([states.mean(0), (states * weights).sum(0) / total, total.log() - 3])
