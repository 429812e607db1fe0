"""Train the window embedding by contrast and write ``descriptors/weights/windows.onnx``."""

import logging

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from descriptors import windows
from descriptors.fitting import export, fit, half_precision
from training import heard, window_pairs
from training.corpora import cache_folder
from training.orthogonal import Orthogonal
from training.window_network import WindowNetwork

STEPS, TEMPERATURE, SPREAD = 4400, 0.07, 1.0
# Late in training most tunes get a new accompaniment: Lakh arrangements share theirs far more than covers do.
PLAIN_STEPS, REARRANGED = 2500, 0.6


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
    sampler = window_pairs.Sampler(*heard.corpus())
    torch.manual_seed(0)
    network = WindowNetwork()

    def batch_loss(rng: np.random.Generator) -> Tensor:
        steps_done = int(network.state_dict()["centre.num_batches_tracked"])
        cut, titles = sampler.batch(rng, REARRANGED if steps_done >= PLAIN_STEPS else 0)
        with half_precision():
            vectors = network(torch.from_numpy(cut)).float()
        return contrastive_loss(vectors, torch.from_numpy(titles)) + SPREAD * redundancy(vectors)

    checkpoint = cache_folder("checkpoints") / "windows.pt"
    fit(network, batch_loss, steps=STEPS, checkpoint=checkpoint, weight_decay=0.1, method=Orthogonal)
    example = {"windows": torch.zeros(1, 2, window_pairs.STEPS, 3, 12)}
    export(network, example, windows.MODEL, metadata={"coverdex": "windows"})


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    main()
