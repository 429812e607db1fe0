"""The window embedding: patterns of four lengths, and which notes follow and accompany which, pooled over time."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from descriptors import windows

_STAGES = ((192, 6, 3), (256, 3, 2), (256, 3, 1), (384, 3, 2))  # width, kernel, stride
_LAGS = (1, 4)


class Layer(nn.Module):
    """A convolution over time, written as a matrix product: on a CPU that trains much faster."""

    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int = 1) -> None:
        super().__init__()
        self.kernel, self.stride = kernel, stride
        self.linear, self.norm = nn.Linear(kernel * inputs, outputs, bias=False), nn.BatchNorm1d(outputs)

    def forward(self, states: Tensor) -> Tensor:
        last = states.shape[1] - self.kernel + 1
        taps = torch.cat([states[:, tap : last + tap : self.stride] for tap in range(self.kernel)], 2)
        return self.norm(self.linear(taps.flatten(0, 1))).relu_().reshape(taps.shape[0], taps.shape[1], -1)


def shapes(frames: Tensor) -> Tensor:
    """``(..., 3, 12)`` activations to ``(..., 36)``: each channel centred and, unless faint, of unit length."""
    return functional.normalize(frames - frames.mean(-1, keepdim=True), dim=-1, eps=0.3).flatten(-2)


class WindowNetwork(nn.Module):
    """``(..., steps, 3, 12)`` to unit vectors. Silent frames at the end count for nothing, so excerpts can be short."""

    def __init__(self) -> None:
        super().__init__()
        widths = [36, *(width for width, _, _ in _STAGES)]
        self.stages = nn.ModuleList(Layer(inputs, *stage) for inputs, stage in zip(widths, _STAGES, strict=False))
        self.pairs = nn.BatchNorm1d(12 * 36 * len(_LAGS))
        self.patterns = nn.BatchNorm1d(sum(widths[1:]))
        self.head = nn.Linear(self.pairs.num_features + self.patterns.num_features, windows.LEARNED, bias=False)
        self.centre = nn.BatchNorm1d(windows.LEARNED, affine=False)
        nn.init.constant_(self.pairs.weight, 0.5)

    def forward(self, cut: Tensor) -> Tensor:
        frames = cut.reshape(-1, *cut.shape[-3:])
        states, pooled = shapes(frames), []
        sounding = (frames.sum((2, 3))[..., None] > 0).float()
        tune = states[:, :, 24:].transpose(1, 2)
        pairs = torch.cat([(tune[:, :, lag:] @ states[:, :-lag]).flatten(1) for lag in _LAGS], 1)
        pairs = pairs / (sounding.sum(1) + 1)
        for stage, (_, kernel, stride) in zip(self.stages, _STAGES, strict=True):
            states = stage(states)
            sounding = sounding[:, kernel // 2 :: stride][:, : states.shape[1]]
            pooled.append(((sounding.transpose(1, 2) @ states)[:, 0] / (sounding.sum(1) + 1e-3) + 0.01).sqrt())
        described = [self.pairs(pairs / (pairs.abs() + 0.02).sqrt()), self.patterns(torch.cat(pooled, 1))]
        vectors = functional.normalize(self.centre(self.head(torch.cat(described, 1))), dim=1)
        return vectors.reshape(*cut.shape[:-3], -1)
