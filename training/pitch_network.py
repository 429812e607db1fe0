"""The pitch model: contrast spectra to harmony, bass and melody.

Every layer is a convolution along pitch, circular once octaves are folded, so transposing the input
transposes the output. Only a smooth register bias and the ends of the pitch range break that.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from descriptors.pitch import MELODY_SEMITONES
from descriptors.spectra import BINS_PER_SEMITONE, SEMITONES

PARTIALS_SEMITONES = (-12, 0, 7, 12, 19, 24, 28, 31, 34, 36)
DILATIONS = (1, 2, 4, 8)
_WIDE, _NARROW = 32, 16


def _partials(bands: Tensor) -> Tensor:
    """``(batch, time, 264)`` to ``(batch, channel, time, pitch)``, a note's partials as its channels."""
    grid = functional.pad(bands.unflatten(2, (SEMITONES, BINS_PER_SEMITONE)).permute(0, 3, 1, 2), (12, 12))
    if torch.is_autocast_enabled("cpu"):
        grid = grid.bfloat16()  # before it is copied ten times
    stack = torch.cat([grid[..., 12 + step : 12 + step + MELODY_SEMITONES] for step in PARTIALS_SEMITONES], 1)
    return stack.contiguous(memory_format=torch.channels_last)


def _layer(inputs: int, outputs: int, kernel: tuple[int, int], dilation: int = 1, *, pad: bool = True) -> nn.Module:
    padding = (kernel[0] // 2 * dilation, kernel[1] // 2 if pad else 0)
    convolution = nn.Conv2d(inputs, outputs, kernel, padding=padding, dilation=(dilation, 1), bias=False)
    return nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU(inplace=True))


def twice(frames: Tensor) -> Tensor:
    return functional.interpolate(frames, scale_factor=(2.0, 1.0))


class _ClassBlock(nn.Module):
    """Each pitch class sees all twelve, then its own past and future."""

    def __init__(self, dilation: int) -> None:
        super().__init__()
        self.across = _layer(_WIDE, _NARROW, (1, 12), pad=False)
        self.along = _layer(_WIDE + _NARROW, _WIDE, (3, 1), dilation)

    def forward(self, classes: Tensor) -> Tensor:
        others = self.across(torch.cat([classes, classes[..., :11]], 3))
        return classes + self.along(torch.cat([classes, others], 1))


class PitchNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        partials = len(PARTIALS_SEMITONES) * BINS_PER_SEMITONE
        self.short = nn.Conv2d(partials, _WIDE, 1)
        self.long = nn.Conv2d(partials, _WIDE, 1)
        self.register = nn.Parameter(torch.zeros(1, _WIDE, 1, 6))
        self.contours = _layer(_WIDE, _NARROW, (3, 3))
        self.notes = _layer(_WIDE + _NARROW, _WIDE, (3, 1))
        self.classes = nn.Sequential(*(_ClassBlock(dilation) for dilation in DILATIONS))
        self.harmony_and_bass = nn.Conv2d(_WIDE, 2, 1)
        self.from_classes = nn.Conv2d(_WIDE, _NARROW, 1)
        self.line = _layer(_WIDE, _NARROW, (3, 5), 2)
        self.rivals = nn.Conv2d(_NARROW, _NARROW, (5, 1), padding=(4, 0), dilation=(2, 1))
        self.refine = _layer(_NARROW, _NARROW, (3, 3))
        self.melody = nn.Conv2d(_NARROW, BINS_PER_SEMITONE, 1)
        self.rest = nn.Conv2d(_NARROW, 1, 1)

    def forward(self, short: Tensor, long: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Logits, time on axis 1: harmony and bass (12 classes from E) at 10 Hz; melody (180 bins, rest) at 20 Hz."""
        register = functional.interpolate(self.register, (1, MELODY_SEMITONES), mode="bilinear", align_corners=True)
        slow = self.long(_partials(long))
        slow = slow + register.to(slow.dtype)
        contours = self.contours(torch.relu(self.short(_partials(short)) + twice(slow)))
        notes = self.notes(torch.cat([torch.relu(slow), functional.avg_pool2d(contours, (2, 1))], 1))
        classes = self.classes(functional.max_pool2d(notes, (1, MELODY_SEMITONES // 12), 1, dilation=(1, 12)))
        harmony, bass = self.harmony_and_bass(classes).unbind(1)
        line = self.line(notes)
        rivals = self.rivals(functional.max_pool2d(line, (1, MELODY_SEMITONES)))
        line = line + (self.from_classes(classes) + rivals).repeat(1, 1, 1, MELODY_SEMITONES // 12)
        line = self.refine(contours + twice(line))
        rest = self.rest(functional.max_pool2d(line, (1, MELODY_SEMITONES)))[:, 0]
        return harmony, bass, torch.cat([self.melody(line).permute(0, 2, 3, 1).flatten(2), rest], 2)
