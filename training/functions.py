"""Train the network that names sections and write ``segmenters/weights/functions.onnx``.

It learns on the sections that ``fused`` finds as well as on the annotated ones, since it will only
ever be given found ones. Ends by scoring the held-out Billboard songs.
"""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from descriptors.fitting import export, fit
from descriptors.frames import Array, Frames
from descriptors.networks import shipped
from indexer.evaluation.structure import function_accuracy
from indexer.inputs.annotations import function_of
from segmenters import functions, labelling
from segmenters.evidence import FORM, RATE_HZ, form_inputs, harmony_inputs, weigh
from segmenters.labelling import Material, kinship
from segmenters.methods.fused import choose
from segmenters.structure import FUNCTIONS, NOT_MUSIC, SILENCE, Section
from training import billboard, rendered
from training.corpora import cache_folder, is_held_out

STEPS, BATCH, MEMBERS, _WIDTH = 1500, 48, 4, 64
_SAME, _LEEWAY = 0.33, 0.4
Example = tuple[dict[str, Array], Array]  # the inputs, and each section's seconds of each function


class FunctionNetwork(nn.Module):
    """Each section hears its neighbours and, through ``kin``, its repeats."""

    def __init__(self, columns: int) -> None:
        super().__init__()
        self.entry = nn.Sequential(nn.Dropout(0.15), nn.Linear(columns, _WIDTH), nn.ReLU())
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.Dropout(0.3), nn.Conv1d(2 * _WIDTH, _WIDTH, 3, padding=1), nn.ReLU()) for _ in range(3)
        )
        self.exit = nn.Sequential(nn.Dropout(0.3), nn.Linear(_WIDTH, len(FUNCTIONS) - len(NOT_MUSIC)))

    def forward(self, sections: Tensor, kin: Tensor) -> Tensor:
        states, real = self.entry(sections), kin.sum(2, keepdim=True)  # a padding row has no kin
        for block in self.blocks:
            states = states + block(torch.cat([states * real, kin @ states], 2).transpose(1, 2)).transpose(1, 2)
        return self.exit(states)


class Bag(nn.Module):
    def __init__(self, columns: int) -> None:
        super().__init__()
        self.members = nn.ModuleList(FunctionNetwork(columns) for _ in range(MEMBERS))

    def forward(self, sections: Tensor, kin: Tensor) -> Tensor:
        return torch.stack([member(sections, kin) for member in self.members]).mean(0)


def _letters(material: Material, edges_s: Array) -> tuple[Array, Array]:
    """Clusters and likeness. Billboard has no sound for the model of kinship, so its letters go by likeness alone."""
    likeness = labelling.likeness(material, edges_s)
    if material.levels:
        return labelling.clusters(kinship(material, edges_s, likeness)), likeness
    # Where repeats are nearly exact, sections that only share a phrase are different ones.
    repeats = np.median(np.sort(likeness, axis=1)[:, -2:][:, 0])
    return labelling.clusters(likeness - max(_SAME, repeats - _LEEWAY)), likeness


def _edges_s(reference: Sequence[Section], boundaries_s: Array, duration_s: float) -> Array:
    """Billboard has no audio to find the silent ends in, so they come from the annotation."""
    sounding = [section for section in reference if section.label != SILENCE]
    start_s, end_s = sounding[0].start_s, min(sounding[-1].end_s, duration_s)
    return np.unique([start_s, *boundaries_s[(boundaries_s > start_s + 2.5) & (boundaries_s < end_s - 2.5)], end_s])


def _example(material: Material, reference: Sequence[Section], edges_s: Array) -> Example:
    seconds = np.zeros((len(edges_s) - 1, len(FUNCTIONS)), np.float32)
    for section in reference:
        if function := function_of(section.function or section.label):
            overlap_s = np.minimum(edges_s[1:], section.end_s) - np.maximum(edges_s[:-1], section.start_s)
            seconds[:, FUNCTIONS.index(function)] += np.maximum(overlap_s, 0)
    return functions.describe(material, edges_s, *_letters(material, edges_s)), seconds[:, : -len(NOT_MUSIC)]


def _billboard() -> Iterator[tuple[str, Material, list[Section], Array]]:
    for song in billboard.songs():
        treble, bass = song.treble.at_rate(RATE_HZ), song.bass.at_rate(RATE_HZ)
        (odds,) = shipped(FORM)(**form_inputs(harmony_inputs(treble.values, bass.values)))
        yield song.title, Material(treble, bass, functions=Frames(odds[:, 2:], RATE_HZ)), song.sections, odds[:, 0]


def _lakh() -> Iterator[tuple[str, Material, list[Section], Array]]:
    for song in (song for folder in ("rendered", "loops") for song in rendered.songs(folder)):
        if {"verse", "chorus"} <= {function_of(section.label) for section in song.sections}:
            found = weigh(song.streams[RATE_HZ])
            yield song.title, Material.of(found), song.sections, found.sections


def _batch(examples: Sequence[Example]) -> tuple[dict[str, Tensor], Tensor]:
    longest = max(len(seconds) for _, seconds in examples)

    def stack(arrays: list[Array], square: bool = False) -> Tensor:
        padded = [np.pad(one, ((0, longest - len(one)), (0, square * (longest - len(one))))) for one in arrays]
        return torch.from_numpy(np.stack(padded))

    inputs = {name: stack([one[name] for one, _ in examples], name == "kin") for name in examples[0][0]}
    return inputs, stack([seconds for _, seconds in examples])


def main() -> None:
    examples, held_out = [], []
    for title, material, reference, odds in (*_billboard(), *_lakh()):
        duration_s = len(odds) / RATE_HZ
        if not is_held_out(title):
            cuts = [np.array([one.start_s for one in reference]), *(choose(odds, scale) for scale in (0.6, 1, 1.6))]
            examples += [_example(material, reference, _edges_s(reference, cut, duration_s)) for cut in cuts]
        elif material.levels is None:
            held_out.append((material, reference, _edges_s(reference, choose(odds), duration_s)))
    torch.manual_seed(0)
    bag = Bag(examples[0][0]["sections"].shape[1])

    def batch_loss(network: nn.Module, rng: np.random.Generator) -> Tensor:
        inputs, seconds = _batch([examples[pick] for pick in rng.integers(len(examples), size=BATCH)])
        inputs["sections"][: BATCH // 8, :, -functions.SOUND_COLUMNS :] = 0
        return -(network(**inputs).log_softmax(2) * seconds).sum() / seconds.sum()

    for seed, member in enumerate(bag.members):
        checkpoint = cache_folder("checkpoints") / f"functions-{seed}.pt"
        fit(member, partial(batch_loss, member), steps=STEPS, checkpoint=checkpoint, weight_decay=0.3, seed=seed)
    inputs, _ = _batch(examples[:1])
    export(bag, inputs, functions.MODEL, metadata={"coverdex": "functions"}, square=["kin"])

    totals_s = np.zeros(2)
    for material, reference, edges_s in held_out:
        names = functions.functions(material, [(edges_s[0], edges_s[-1])], edges_s, *_letters(material, edges_s))
        found = [Section(*span, "", name) for span, name in zip(pairwise(edges_s), names, strict=True)]
        totals_s += function_accuracy([one for one in reference if one.label != SILENCE], found)
    print(f"right for {totals_s[0] / totals_s[1]:.3f} of the sounding time of {len(held_out)} held-out Billboard songs")


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    main()
