"""Train the form network of ``fused``, and write ``segmenters/weights/form.onnx``.

It needs ``python -m training.songs structure`` and ``loops`` first.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from descriptors.fitting import export, fit, half_precision
from descriptors.frames import Array
from indexer.inputs.annotations import function_of
from segmenters.boundaries import Boundaries, smeared
from segmenters.evidence import FORM, FORM_COLUMNS, RATE_HZ, form_inputs, harmony_inputs, sound_inputs
from segmenters.methods.cnn_training import boundary_loss
from segmenters.structure import FUNCTIONS, NOT_MUSIC, Section
from training import billboard, rendered
from training.corpora import cache_folder, is_held_out
from training.form_network import FormNetwork

STEPS, _BATCH, _FUNCTION_WEIGHT = 3000, 8, 0.05
_FASTER_HZ = 3.7  # most Billboard records are slower in form than a short pop song
_UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class Song:
    inputs: dict[str, Array]
    starts: Array
    functions: Array


def _song(inputs: dict[str, Array], marks: Boundaries, sections: Sequence[Section], rate_hz: float) -> Song:
    functions = np.full(len(inputs["frames"]), _UNKNOWN)
    for one in sections:
        if (name := function_of(one.function or one.label)) and name not in NOT_MUSIC:
            functions[int(one.start_s * rate_hz) : int(one.end_s * rate_hz)] = FUNCTIONS.index(name)
    compact = {name: values.astype(np.int16 if name == "partners" else np.float16) for name, values in inputs.items()}
    return Song(compact, smeared(marks, len(functions), rate_hz, sigma_s=1.25 / rate_hz), functions)


def _songs() -> Iterator[Song]:
    for record in billboard.songs():
        marks = Boundaries(np.array([section.start_s for section in record.sections[1:]]), record.phrases_s)
        for rate_hz in () if is_held_out(record.title) else (RATE_HZ, _FASTER_HZ):
            harmony = harmony_inputs(record.treble.at_rate(rate_hz).values, record.bass.at_rate(rate_hz).values)
            yield _song(form_inputs(harmony), marks, record.sections, rate_hz)
    for song in (song for folder in ("rendered", "loops") for song in rendered.songs(folder)):
        for rate_hz, track in () if is_held_out(song.title) else song.streams.items():
            harmony = harmony_inputs(track.treble, track.bass)
            yield _song(form_inputs(harmony, sound_inputs(track, harmony)), song.annotations[0], song.sections, rate_hz)


def _batch(songs: Sequence[Song]) -> tuple[dict[str, Tensor], Tensor, Tensor]:
    longest = max(len(song.starts) for song in songs)

    def stack(arrays: list[Array], fill: float) -> Tensor:
        padded = [
            np.pad(one.reshape(len(one), -1), ((0, longest - len(one)), (0, 0)), constant_values=fill) for one in arrays
        ]
        return torch.from_numpy(np.stack(padded))

    inputs = {name: stack([song.inputs[name] for song in songs], -(name == "likeness")) for name in songs[0].inputs}
    inputs = {name: values.long() if name == "partners" else values.float() for name, values in inputs.items()}
    return inputs, stack([song.starts for song in songs], np.nan), stack([song.functions for song in songs], _UNKNOWN)


def write(network: FormNetwork) -> None:
    example = {"frames": torch.zeros(1, 200, FORM_COLUMNS), "partners": torch.zeros(1, 200, 24).long()}
    export(network, example | {"likeness": torch.zeros(1, 200, 24)}, FORM, metadata={"coverdex": "form"})


def main() -> None:
    songs = sorted(_songs(), key=lambda song: len(song.starts))  # a batch takes neighbours, which need little padding
    torch.manual_seed(0)
    network = FormNetwork(FORM_COLUMNS)

    def batch_loss(rng: np.random.Generator) -> Tensor:
        picks = np.clip(rng.integers(len(songs)) + rng.integers(-100, 101, _BATCH), 0, len(songs) - 1)
        inputs, starts, functions = _batch([songs[pick] for pick in picks])
        inputs["frames"] *= (torch.rand(_BATCH, 1, FORM_COLUMNS) > 0.1) / 0.9
        with half_precision():
            logits = network(**inputs).float()
        naming = functional.cross_entropy(
            logits[..., 2:].flatten(0, 1), functions.flatten(), ignore_index=_UNKNOWN, reduction="sum"
        )
        return boundary_loss(logits[..., :2], starts) + _FUNCTION_WEIGHT * naming / functions.numel()

    fit(network, batch_loss, steps=STEPS, checkpoint=cache_folder("checkpoints") / "form.pt", weight_decay=0.1)
    write(network)


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    main()
