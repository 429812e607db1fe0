"""Train the window embedding by contrast and write ``descriptors/weights/windows.onnx``."""

import logging
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from descriptors import sequences, windows
from descriptors.fitting import export, fit, half_precision
from descriptors.frames import Array
from training.arrangements import Work, works
from training.corpora import cache_folder, is_held_out

STEPS, BATCH, TEMPERATURE, SHARED, SPREAD = 2500, 256, 0.07, 0.25, 1.3
_MARGIN = 120  # silent frames between sequences, so that a window can hang over either end


class _Layer(nn.Module):
    """A convolution over time, written as a matrix product: on a CPU that trains much faster."""

    def __init__(self, inputs: int, outputs: int, kernel: int, stride: int = 1) -> None:
        super().__init__()
        self.kernel, self.stride = kernel, stride
        self.layers = nn.Sequential(nn.Linear(kernel * inputs, outputs, bias=False), nn.BatchNorm1d(outputs), nn.ReLU())

    def forward(self, states: Tensor) -> Tensor:
        last = states.shape[1] - self.kernel + 1
        taps = torch.cat([states[:, tap : last + tap : self.stride] for tap in range(self.kernel)], 2)
        return self.layers(taps.flatten(0, 1)).reshape(taps.shape[0], taps.shape[1], -1)


class WindowNetwork(nn.Module):
    """``(..., 48, 3, 12)`` to unit vectors: patterns of three lengths, pooled over time."""

    def __init__(self) -> None:
        super().__init__()
        self.stages = nn.ModuleList([_Layer(36, 192, 6, 2), _Layer(192, 256, 3), _Layer(256, 384, 3, 2)])
        self.head = nn.Sequential(
            nn.Linear(832, windows.LEARNED, bias=False), nn.BatchNorm1d(windows.LEARNED, affine=False)
        )

    def forward(self, cut: Tensor) -> Tensor:
        frames = cut.reshape(-1, windows.STEPS, 3, 12)
        frames = functional.normalize(frames - frames.mean(3, keepdim=True), dim=3, eps=0.3)
        states, pooled = frames.flatten(2), []
        for stage in self.stages:
            states = stage(states)
            pooled.append((states.mean(1) + 0.01).sqrt())
        return functional.normalize(self.head(torch.cat(pooled, 1)).float(), dim=1).reshape(*cut.shape[:-3], -1)


class Sampler:
    """Pairs of windows of the same music: from two arrangements where a work has them, else from one."""

    def __init__(self, chosen: Sequence[Work]) -> None:
        self._titles = np.unique([work.title for work in chosen], return_inverse=True)[1]
        pieces, self._moments, offset = [np.zeros((_MARGIN, 3, 12), np.uint8)], [], _MARGIN
        for work in chosen:
            starts = []
            for version in work.versions:
                starts.append(offset)
                pieces += [version, pieces[0]]
                offset += len(version) + _MARGIN
            own = [
                start + np.arange(30, len(one) - 30, 5)[:, None] * [1, 1]
                for start, one in zip(starts, work.versions, strict=True)
            ]
            linked = [path_s * sequences.RATE_HZ + [starts[a], starts[b]] for a, b, path_s in work.links]
            self._moments.append([np.concatenate(kind).astype(int) for kind in (own, linked or own)])
        frames = sequences.unpack(np.concatenate(pieces)).values
        self._frames = (frames + np.roll(frames, 1, axis=0)).astype(np.float16) / 2

    def batch(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """``(2 * BATCH, 48, 3, 12)``, first sides then second sides, and each pair's title."""
        picks = rng.choice(len(self._moments), BATCH, replace=False)
        options = [
            self._moments[pick][int(linked)] for pick, linked in zip(picks, rng.random(BATCH) < 0.7, strict=True)
        ]
        centres = np.array([moments[rng.integers(len(moments))] for moments in options]).T.reshape(-1, 1)
        count = len(centres)
        pace = np.exp(np.tile(rng.normal(0, 0.1, (BATCH, 1)), (2, 1)) + rng.uniform(-0.22, 0.22, (count, 1)))
        times = (np.arange(windows.STEPS) - windows.STEPS / 2) * pace * sequences.RATE_HZ / windows.RATE_HZ
        times = np.clip(centres + times + rng.uniform(-16, 16, (count, 1)), 4, len(self._frames) - 5)
        cut = self._frames[times.astype(int)].astype(np.float32)
        rubato = np.repeat(rng.normal(0, 1.0, (count, windows.STEPS // 4)).clip(-3, 3), 4, axis=1)
        cut[:, :, 2] = self._frames[(times + rubato).astype(int), 2]
        _share_accompaniments(cut.reshape(2, BATCH, *cut.shape[1:]))
        cut = _reinterpret(cut, rng)
        keys = (np.log(windows.key_weights(cut)) + 0.4 * rng.gumbel(size=(count, 12))).argmax(axis=1)
        return windows.transposed(cut, keys), self._titles[picks]


def _share_accompaniments(pairs: Array) -> None:
    """Set some melodies over other pairs' chords: many real songs differ in nothing but the tune."""
    sung = np.flatnonzero((pairs[:, :, :, 2].mean(axis=(2, 3)) > 0.025).all(axis=0))[: int(SHARED * BATCH)]
    hosts = np.setdiff1d(np.arange(BATCH), sung)[: len(sung)]
    for side in pairs:
        steps = windows.key_weights(side[sung]).argmax(axis=1) - windows.key_weights(side[hosts]).argmax(axis=1)
        side[sung, :, :2] = windows.transposed(side[hosts], -steps % 12)[:, :, :2]


def _reinterpret(cut: Array, rng: np.random.Generator) -> Array:
    """What other musicians, and then the pitch model's mistakes, do to a score."""
    count = len(cut)

    def stretches(length: int, most: float) -> Array:
        chosen = rng.random((count, windows.STEPS // length), np.float32) < rng.uniform(0, most, (count, 1))
        return np.repeat(chosen, length, axis=1)[..., None]

    def amount(most: float) -> Array:
        return rng.uniform(0, most, (count, 1, 1)).astype(np.float32)

    def chance(scale: int) -> Array:
        return np.repeat(rng.random((count, windows.STEPS // scale, 12), np.float32) ** 2, scale, axis=1)

    def slurred(frames: Array, most: float) -> Array:
        share = amount(most)
        return (frames + share * (np.roll(frames, 1, axis=1) + np.roll(frames, -1, axis=1))) / (1 + share)

    harmony, bass, melody = (cut[:, :, channel].copy() for channel in range(3))
    scale = (harmony + melody).mean(axis=1, keepdims=True)
    scale /= scale.max(axis=2, keepdims=True) + 1e-6
    stray = (scale + harmony) * chance(1)
    stray = (stray / (stray.max(axis=2, keepdims=True) + 1e-6)) ** 6
    sung = melody.any(axis=(1, 2), keepdims=True)
    melody = np.where(stretches(1, 0.5), 0.7 * stray * sung, melody) * ~stretches(6, 0.3) * (amount(1) > 0.05)
    melody = slurred(melody, 0.6) * (1 - 0.7 * chance(1))
    melody += amount(1.0) * (np.roll(melody, 1, axis=2) + np.roll(melody, -1, axis=2)) * chance(1)
    bass = np.where(stretches(2, 0.5), harmony**2 * chance(2), slurred(bass, 0.8)) * ~stretches(12, 0.2)
    bass += amount(0.2) * harmony
    voicing = 1 - amount(0.8) * chance(windows.STEPS)
    harmony = slurred(harmony, 1.0) * voicing * (1 - amount(0.5) * chance(4))
    harmony += amount(0.3) * melody + amount(0.4) * scale * chance(4) + amount(0.4) * chance(windows.STEPS) ** 4
    harmony = np.where(stretches(4, 0.25), scale * chance(4), harmony)
    harmony = (harmony / np.maximum(harmony.max(axis=2, keepdims=True), 0.3)) ** (0.8 + amount(1.2))
    short = (amount(1) < 0.08) & (np.arange(windows.STEPS)[:, None] >= 24)  # a 10 s excerpt
    return np.stack([harmony, bass, melody], axis=2) * ~short[..., None]


def contrastive_loss(vectors: Tensor, titles: Tensor) -> Tensor:
    """Each window must pick its partner from the whole batch. Other windows of its title are no rivals."""
    titles, partners = titles.repeat(2), torch.arange(len(vectors)).roll(len(titles))
    hidden = titles[:, None] == titles
    hidden[torch.arange(len(vectors)), partners] = False
    return functional.cross_entropy((vectors @ vectors.T / TEMPERATURE).masked_fill(hidden, -1e4), partners)


def redundancy(vectors: Tensor) -> Tensor:
    """0 if the vectors use all their dimensions evenly. Contrast alone settles for about 25, too few for millions."""
    products = (vectors @ vectors.T).square()
    return (products.sum() - len(vectors)) / len(vectors) ** 2 * windows.LEARNED - 1


def main() -> None:
    sampler = Sampler([work for work in works() if not is_held_out(work.title)])
    torch.manual_seed(0)
    network = WindowNetwork()

    def batch_loss(rng: np.random.Generator) -> Tensor:
        cut, titles = sampler.batch(rng)
        with half_precision():
            vectors = network(torch.from_numpy(cut))
        return contrastive_loss(vectors, torch.from_numpy(titles)) + SPREAD * redundancy(vectors)

    fit(network, batch_loss, steps=STEPS, checkpoint=cache_folder("checkpoints") / "windows.pt", weight_decay=0.1)
    export(
        network, {"windows": torch.zeros(1, 2, windows.STEPS, 3, 12)}, windows.MODEL, metadata={"coverdex": "windows"}
    )


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    main()
