"""The network of figure 2, at half the width, run convolutionally over a whole track. Needs PyTorch."""

import torch
from torch import Tensor, nn

from segmenters.methods.cnn.inputs import BANDS, LAGS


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
