"""Train the beat network on :mod:`training.beat_clips` and write ``descriptors/weights/beats.onnx``.

A stack of dilated convolutions, as in Davies and Böck 2019. It sees how the spectrum and the notes change, never which
notes they are, so that little of a soundfont's sound can be learned.
"""

import logging

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from descriptors.fitting import export, fit, half_precision
from descriptors.frames import Array
from descriptors.networks import WEIGHTS
from training import beat_clips
from training.corpora import cache_folder
from training.orthogonal import Orthogonal

STEPS, _BATCH, _CROP_FRAMES, _RATE_HZ = 700, 8, 800, 40
_WIDTH, _NARROW, _DILATIONS = 48, 24, (1, 2, 4, 8, 16, 1, 3, 9, 18, 2)
_REACHES = (1, 2, 4, 8, 16)  # frames of pitch on either side of a change


def _mean(values: Tensor, before: int, after: int) -> Tensor:
    """Of each frame and its neighbours on the last axis."""
    return functional.avg_pool1d(functional.pad(values, (before, after), "replicate"), before + after + 1, 1)


def _sound_changes(mel: Tensor) -> Tensor:
    """``(batch, 40, time)``: the rise in 20 bands, and their level against that of the seconds around."""
    rises = (mel - torch.cat([mel[:, :1], mel[:, :-1]], 1)).relu()
    rises, levels = (functional.avg_pool1d(values, 4).transpose(1, 2) for values in (rises, mel))
    return torch.cat([4 * rises, 1.5 * (levels - _mean(_mean(levels, 8, 8), 8, 8)).clamp(-3, 3)], 1)


def _note_changes(pitch: Tensor) -> Tensor:
    """``(batch, 33, time)``: how much of harmony, bass and melody comes and goes at each reach, and how much sounds."""
    notes, columns = pitch.flatten(2).transpose(1, 2), [pitch.amax(3).transpose(1, 2)]
    for reach in _REACHES:
        change = _mean(notes, 0, reach) - _mean(notes, reach, 0)
        columns += [36 * functional.avg_pool2d((sign * change).relu()[:, None], (12, 1))[:, 0] for sign in (1, -1)]
    return torch.cat(columns, 1)


def _convolution(inputs: int, outputs: int, size: int, *, dilation: int = 1, stride: int = 1) -> nn.Sequential:
    """Over time, on images of one row: those have the quicker kernels."""
    padding = (0, dilation * (size // 2))
    layer = nn.Conv2d(inputs, outputs, (1, size), (1, stride), padding, (1, dilation), bias=False)
    return nn.Sequential(layer, nn.BatchNorm2d(outputs), nn.ReLU())


class BeatNetwork(nn.Module):
    """From log-mel spectra at 40 Hz and pitch at 10 Hz to the log-odds of a beat, a downbeat and talk at 40 Hz."""

    def __init__(self) -> None:
        super().__init__()
        self.sound, self.notes = _convolution(40, _NARROW, 5), _convolution(33, _WIDTH, 3)
        self.down = _convolution(_NARROW, _WIDTH, 5, stride=2)
        self.blocks = nn.ModuleList(
            nn.Sequential(_convolution(_WIDTH, _WIDTH, 5, dilation=dilation), nn.Conv2d(_WIDTH, _WIDTH, 1))
            for dilation in _DILATIONS
        )
        self.up = nn.Conv2d(_WIDTH, _NARROW, 1)
        self.head = nn.Sequential(_convolution(_NARROW, _NARROW, 5), nn.Conv2d(_NARROW, 3, 1))

    def logits(self, sound: Tensor, notes: Tensor) -> Tensor:
        sound, notes = (values[:, :, None].contiguous(memory_format=torch.channels_last) for values in (sound, notes))
        fine = self.sound(sound)
        coarse = self.down(fine) + functional.interpolate(self.notes(notes), scale_factor=(1.0, 2.0))
        for block in self.blocks:
            coarse = coarse + block(coarse)
        joined = fine + functional.interpolate(self.up(coarse), scale_factor=(1.0, 2.0))
        return self.head(joined)[:, :, 0].transpose(1, 2) - 2

    def forward(self, mel: Tensor, pitch: Tensor) -> Tensor:
        return self.logits(_sound_changes(mel), _note_changes(pitch))


def _examples() -> list[tuple[Tensor, Tensor, Array, bool]]:
    found: list[tuple[Tensor, Tensor, Array, bool]] = []
    for shard in (np.load(beat_clips.shard(index)) for index in range(beat_clips.SHARDS)):
        mel, pitch = (torch.from_numpy(shard[name]).float() for name in ("mel", "pitch"))
        found += zip(_sound_changes(mel), _note_changes(pitch), shard["beats"], shard["is_talk"], strict=True)
    return found


def _crop(example: tuple[Tensor, Tensor, Array, bool], rng: np.random.Generator) -> tuple[Tensor, Tensor, Tensor]:
    """At another speed, with some bands stronger and some missing."""
    sound, notes, beats, is_talk = example
    speed = float(np.exp(rng.uniform(-0.15, 0.15)))
    frames = rng.uniform(0, sound.shape[1] - speed * _CROP_FRAMES - 8) + speed * np.arange(_CROP_FRAMES)

    def sampled(values: Tensor, places: Array) -> Tensor:
        whole, share = places.astype(int), torch.from_numpy(places % 1).float()
        gains = np.exp(rng.normal(0, 0.2, (len(values), 1)) + rng.normal(0, 0.2)) * (rng.random((len(values), 1)) > 0.1)
        return torch.lerp(values[:, whole], values[:, whole + 1], share) * torch.from_numpy(gains).float()

    sound, notes = sampled(sound, frames), sampled(notes, frames[::4] / 4)
    sound += float(rng.uniform(0, 0.4)) * torch.randn_like(sound)
    if rng.random() < 0.3:  # old records have little bass drum
        sound[:2] *= 0.3
        sound[20:22] *= 0.3
    apart = np.abs(frames[:, None] - _RATE_HZ * beats[:, 0]) / speed
    nearest = np.column_stack([apart.min(axis=1), apart[:, beats[:, 1] == 0].min(axis=1, initial=99)])
    targets = np.column_stack([np.exp(-0.5 * nearest.clip(max=9) ** 2), np.full(_CROP_FRAMES, is_talk)])
    return sound, notes, torch.from_numpy(targets).float()


def main() -> None:
    examples = _examples()
    torch.manual_seed(0)
    network = BeatNetwork()

    def batch_loss(rng: np.random.Generator) -> Tensor:
        crops = [_crop(examples[at], rng) for at in rng.integers(len(examples), size=_BATCH)]
        sound, notes, targets = map(torch.stack, zip(*crops, strict=True))
        if (talking := targets[:, 0, 2].nonzero()).numel() and rng.random() < 0.6:  # talk and music take turns
            pair, cut = [int(talking[0]), int(talking[0]) - 1], int(rng.integers(20, _CROP_FRAMES // 4 - 20))
            sound[pair, :, 4 * cut :], notes[pair, :, cut:] = (
                sound[pair[::-1], :, 4 * cut :],
                notes[pair[::-1], :, cut:],
            )
            targets[pair, 4 * cut :] = targets[pair[::-1], 4 * cut :]
        with half_precision():
            logits = network.logits(sound, notes)
        return functional.binary_cross_entropy_with_logits(
            logits.float(), targets, torch.tensor([1, 1, 0.15]), pos_weight=torch.tensor([1.5, 3, 1])
        )

    checkpoint = cache_folder("checkpoints") / "beats.pt"
    fit(
        network, batch_loss, steps=STEPS, checkpoint=checkpoint, learning_rate=5e-3, weight_decay=0.1, method=Orthogonal
    )
    example = {"mel": torch.zeros(1, 400, 80), "pitch": torch.zeros(1, 100, 3, 12)}
    export(network, example, WEIGHTS / "beats.onnx", metadata={"coverdex": "beats"})


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    main()
