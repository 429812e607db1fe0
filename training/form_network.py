"""The second network of ``fused``. It learns from chroma alone and from full sound, and also names functions."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from segmenters.structure import FUNCTIONS, NOT_MUSIC

_WIDTH, _MESSAGE, _DROPPED = 64, 12, 0.1


class _Block(nn.Module):
    """A dilated convolution, written as a matrix product: on a CPU that trains much faster."""

    def __init__(self, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.linear, self.norm = nn.Linear(3 * _WIDTH, _WIDTH, bias=False), nn.LayerNorm(_WIDTH)

    def forward(self, states: Tensor) -> Tensor:
        step = self.dilation
        padded = functional.pad(self.norm(states), (0, 0, step, step))
        change = self.linear(
            torch.cat([padded[:, : -2 * step], padded[:, step:-step], padded[:, 2 * step :]], 2)
        ).relu()
        if self.training:
            change = change * ((torch.rand(len(states), 1, _WIDTH) > _DROPPED) / (1 - _DROPPED)).to(change.dtype)
        return states + change


class _Consult(nn.Module):
    """Add the mean state at a frame's repeats, of harmony and of sound, of what follows it and of what precedes it."""

    def __init__(self) -> None:
        super().__init__()
        self.message = nn.Linear(_WIDTH, _MESSAGE)
        self.sharpness = nn.Parameter(torch.tensor(6.0))
        self.merge = nn.Linear(4 * _MESSAGE, _WIDTH)

    def forward(self, states: Tensor, partners: Tensor, likeness: Tensor) -> Tensor:
        songs, frames = states.shape[:2]
        places = partners + (torch.arange(songs) * frames)[:, None, None]
        heard = self.message(states).flatten(0, 1).index_select(0, places.flatten()).reshape(songs, -1, 4, 6, _MESSAGE)
        weights = torch.exp(self.sharpness * (likeness.reshape(songs, -1, 4, 6) - 0.4))
        weights = weights / (1 + weights.sum(3, keepdim=True))
        return states + self.merge((heard * weights[..., None].to(heard.dtype)).sum(3).flatten(2))


class FormNetwork(nn.Module):
    """Logits ``(batch, time, 8)``: of a section's start, of a phrase's, and of each function but silence."""

    def __init__(self, columns: int) -> None:
        super().__init__()
        self.entry = nn.Linear(columns, _WIDTH)
        stages = ((1, 2, 4, 8), (16, 32, 1, 4), (64, 2, 1))
        self.stages = nn.ModuleList(nn.Sequential(*map(_Block, dilations)) for dilations in stages)
        self.consults = nn.ModuleList([_Consult(), _Consult()])
        self.exit = nn.Sequential(nn.LayerNorm(_WIDTH), nn.Linear(_WIDTH, 2 + len(FUNCTIONS) - len(NOT_MUSIC)))

    def forward(self, frames: Tensor, partners: Tensor, likeness: Tensor) -> Tensor:
        states = self.stages[0](self.entry(frames).relu())
        for consult, stage in zip(self.consults, list(self.stages)[1:], strict=True):
            states = stage(consult(states, partners, likeness))
        return self.exit(states)
