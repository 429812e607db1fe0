"""Train the sound network of ``fused``, on the songs of ``python -m training.songs structure``."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from descriptors.fitting import export, fit
from descriptors.frames import Array
from segmenters.boundaries import Boundaries, smeared
from segmenters.evidence import SOUND, harmony_inputs, sound_inputs
from segmenters.methods.cnn_training import boundary_loss
from training import rendered
from training.corpora import cache_folder, is_held_out
from training.repetition_network import RepetitionNetwork

STEPS, _BATCH = 1000, 8


@dataclass(frozen=True, eq=False)
class Song:
    inputs: dict[str, Array]
    targets: Array


def _song(inputs: dict[str, Array], boundaries: Boundaries, rate_hz: float) -> Song:
    compact = inputs | {"frames": inputs["frames"].astype(np.float16)}
    return Song(compact, smeared(boundaries, len(inputs["frames"]), rate_hz, sigma_s=1.25 / rate_hz))


def _songs() -> Iterator[Song]:
    for song in rendered.songs():
        for rate_hz, track in song.streams.items() if not is_held_out(song.title) else ():
            yield _song(sound_inputs(track, harmony_inputs(track.treble, track.bass)), song.annotations[0], rate_hz)


def _batch(songs: Sequence[Song]) -> tuple[dict[str, Tensor], Tensor]:
    longest = max(len(song.targets) for song in songs)

    def stack(arrays: list[Array], fill: float = 0) -> Tensor:
        padded = [np.pad(one, ((0, longest - len(one)), (0, 0)), constant_values=fill) for one in arrays]
        return torch.from_numpy(np.stack(padded))

    inputs = {name: stack([song.inputs[name] for song in songs]) for name in songs[0].inputs}
    return inputs | {"frames": inputs["frames"].float()}, stack([song.targets for song in songs], np.nan)


def main() -> None:
    songs = list(_songs())
    songs.sort(key=lambda song: len(song.targets))  # a batch takes neighbours, which need little padding
    torch.manual_seed(0)
    network = RepetitionNetwork(songs[0].inputs["frames"].shape[1])

    def batch_loss(rng: np.random.Generator) -> Tensor:
        picks = np.clip(rng.integers(len(songs)) + rng.integers(-60, 61, _BATCH), 0, len(songs) - 1)
        inputs, targets = _batch([songs[pick] for pick in picks])
        inputs["frames"] *= (torch.rand(_BATCH, 1, inputs["frames"].shape[2]) > 0.1) / 0.9
        return boundary_loss(network(**inputs), targets)

    fit(network, batch_loss, steps=STEPS, checkpoint=cache_folder("checkpoints") / "sound.pt", weight_decay=0.1)
    export(network, _batch(songs[:1])[0], SOUND, metadata={"coverdex": "sound"})


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    main()
