"""The sound network of ``fused``: dilated convolutions that also consult the places where a passage recurs."""

import torch
from torch import Tensor, nn

_WIDTH = 48


class _Block(nn.Module):
    def __init__(self, dilation: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Conv1d(_WIDTH, _WIDTH, 3, padding=dilation, dilation=dilation, bias=False),
            nn.BatchNorm1d(_WIDTH),
            nn.ReLU(),
            nn.Dropout1d(0.1),
        )

    def forward(self, states: Tensor) -> Tensor:
        return states + self.layers(states)


class _Consult(nn.Module):
    """Add the mean state at a frame's repeats: where one verse has a boundary, the others do too."""

    def __init__(self) -> None:
        super().__init__()
        self.message = nn.Linear(_WIDTH, 8)
        self.sharpness = nn.Parameter(torch.tensor(6.0))
        self.merge = nn.Linear(16, _WIDTH)

    def forward(self, states: Tensor, partners: Tensor, likeness: Tensor) -> Tensor:
        messages = self.message(states.transpose(1, 2))
        heard = messages.gather(1, partners.flatten(1)[..., None].expand(-1, -1, 8))
        heard = heard.reshape(partners.shape[0], partners.shape[1], 2, 6, 8)
        weights = torch.exp(self.sharpness * (likeness.unflatten(2, (2, 6)) - 0.4))
        weights = weights / (1 + weights.sum(3, keepdim=True))
        return states + self.merge((heard * weights[..., None]).sum(3).flatten(2)).transpose(1, 2)


class RepetitionNetwork(nn.Module):
    """Logits ``(batch, time, 2)`` of a section's and of a phrase's start."""

    def __init__(self, columns: int) -> None:
        super().__init__()
        self.entry = nn.Sequential(nn.Linear(columns, _WIDTH), nn.ReLU())
        stages = ((1, 2, 4, 8), (16, 32, 1, 4), (64, 2, 1))
        self.stages = nn.ModuleList(nn.Sequential(*map(_Block, dilations)) for dilations in stages)
        self.consults = nn.ModuleList([_Consult(), _Consult()])
        self.exit = nn.Conv1d(_WIDTH, 2, 1)

    def forward(self, frames: Tensor, partners: Tensor, likeness: Tensor) -> Tensor:
        states = self.stages[0](self.entry(frames).transpose(1, 2))
        for consult, stage in zip(self.consults, list(self.stages)[1:], strict=True):
            states = stage(consult(states, partners, likeness))
        return self.exit(states).transpose(1, 2)
