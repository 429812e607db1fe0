"""Run the bagged network and pick its peaks as Ullrich et al. 2014 do."""

from functools import lru_cache

from descriptors.errors import InputError
from descriptors.features import Features
from descriptors.frames import Array, Frames
from descriptors.networks import Network, in_chunks, shipped
from segmenters.blocks.peaks import pick_peaks
from segmenters.methods.cnn.inputs import RATE_HZ, inputs
from segmenters.proposal import Cut, Options, Proposal
from segmenters.weights import WEIGHTS

MODEL = WEIGHTS / "cnn.onnx"
KIND = "cnn-1"  # in the model's metadata; changes with the inputs
APART_S = 6.0


@lru_cache(maxsize=2)
def load(weights: bytes, name: str = "the weights") -> Network:
    network = Network(weights, name)
    if network.metadata.get("coverdex") != KIND:
        raise InputError(f"{name}: not boundary weights; make them with `coverdex train boundaries`")
    return network


def probabilities(network: Network, frames: Array) -> tuple[Frames, Frames]:
    """The coarse and the fine output."""
    (both,) = in_chunks(lambda span: network(inputs=frames[span]), len(frames), size=2000, context=60)
    return Frames(both[:, 0], RATE_HZ), Frames(both[:, 1], RATE_HZ)


def propose(features: Features, options: Options) -> Proposal:
    network = load(options.weights) if options.weights else shipped(MODEL)
    coarse, fine = probabilities(network, inputs(features.spectra.mel))
    threshold = float(network.metadata["threshold"])
    finer = Cut(pick_peaks(fine, apart_s=APART_S / 2, threshold=threshold / 2))
    if options.scale < 1:
        return Proposal(finer, reach_s=0)
    flat = Cut(pick_peaks(coarse, apart_s=APART_S * options.scale, threshold=threshold * options.scale))
    return Proposal(flat, finer=finer, reach_s=0)
