"""Train the boundary networks: ``python -m training.boundaries harmony|sound|cnn``.

``harmony`` and ``sound`` are the two networks of ``fused``. All need ``python -m training.songs structure`` first.
"""

import argparse
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from descriptors.fitting import export, fit
from descriptors.frames import Array
from segmenters.blocks.targets import Boundaries, smeared
from segmenters.methods.cnn import segmenter as cnn
from segmenters.methods.cnn.train import Example, boundary_loss, train
from segmenters.methods.fused.inputs import harmony_inputs, sound_inputs
from segmenters.methods.fused.repetition import RATE_HZ
from segmenters.weights import WEIGHTS
from training import billboard, rendered
from training.corpora import cache_folder, is_held_out
from training.repetition_network import RepetitionNetwork

STEPS = {"harmony": 3000, "sound": 1000, "cnn": 1200}
_BATCH = 8


@dataclass(frozen=True, eq=False)
class Song:
    inputs: dict[str, Array]
    targets: Array


def _song(inputs: dict[str, Array], boundaries: Boundaries, rate_hz: float) -> Song:
    compact = inputs | {"frames": inputs["frames"].astype(np.float16)}
    return Song(compact, smeared(boundaries, len(inputs["frames"]), rate_hz, sigma_s=1.25 / rate_hz))


def _billboard_songs() -> Iterator[Song]:
    """Each at three speeds. Most of these records are slower in form than a short pop song, so two are faster."""
    for song in billboard.songs():
        if not is_held_out(song.title):
            boundaries = Boundaries(np.array([section.start_s for section in song.sections[1:]]), song.phrases_s)
            for rate_hz in (RATE_HZ * 1.1, RATE_HZ * 0.9, RATE_HZ * 0.72):
                chromas = (song.treble.at_rate(rate_hz).values, song.bass.at_rate(rate_hz).values)
                yield _song(harmony_inputs(*chromas), boundaries, rate_hz)


def _rendered_songs(kind: str) -> Iterator[Song]:
    for song in rendered.songs():
        for rate_hz, track in song.streams.items() if not is_held_out(song.title) else ():
            inputs = harmony_inputs(track.treble, track.bass)
            yield _song(inputs if kind == "harmony" else sound_inputs(track, inputs), song.annotations[0], rate_hz)


def _batch(songs: Sequence[Song]) -> tuple[dict[str, Tensor], Tensor]:
    longest = max(len(song.targets) for song in songs)

    def stack(arrays: list[Array], fill: float = 0) -> Tensor:
        padded = [np.pad(one, ((0, longest - len(one)), (0, 0)), constant_values=fill) for one in arrays]
        return torch.from_numpy(np.stack(padded))

    inputs = {name: stack([song.inputs[name] for song in songs]) for name in songs[0].inputs}
    return inputs | {"frames": inputs["frames"].float()}, stack([song.targets for song in songs], np.nan)


def train_fused(kind: str) -> None:
    songs = [*(_billboard_songs() if kind == "harmony" else ()), *_rendered_songs(kind)]
    songs.sort(key=lambda song: len(song.targets))  # a batch takes neighbours, which need little padding
    torch.manual_seed(0)
    network = RepetitionNetwork(songs[0].inputs["frames"].shape[1])

    def batch_loss(rng: np.random.Generator) -> Tensor:
        picks = np.clip(rng.integers(len(songs)) + rng.integers(-60, 61, _BATCH), 0, len(songs) - 1)
        inputs, targets = _batch([songs[pick] for pick in picks])
        inputs["frames"] *= (torch.rand(_BATCH, 1, inputs["frames"].shape[2]) > 0.1) / 0.9
        return boundary_loss(network(**inputs), targets)

    fit(network, batch_loss, steps=STEPS[kind], checkpoint=cache_folder("checkpoints") / f"{kind}.pt", weight_decay=0.1)
    export(network, _batch(songs[:1])[0], WEIGHTS / f"{kind}.onnx", metadata={"coverdex": kind})


def train_cnn() -> None:
    examples = [(is_held_out(song.title), Example(song.cnn_inputs, song.annotations)) for song in rendered.songs()]
    training, validation = ([one for held, one in examples if held == wanted] for wanted in (False, True))
    threshold, score = train(training, validation, cnn.MODEL, cache_folder("checkpoints"), steps=STEPS["cnn"])
    print(f"threshold {threshold}: F at 0.5 s is {score:.3f} on {len(validation)} held-out songs")


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", choices=STEPS)
    chosen = parser.parse_args().network
    train_cnn() if chosen == "cnn" else train_fused(chosen)
