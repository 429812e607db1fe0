"""Train the networks of ``cnn``, and write ``segmenters/weights/cnn.onnx``.

It needs ``python -m training.songs structure``, ``loops`` and ``unmarked`` first. ``fused`` labels the unmarked songs.
It also gives each Lakh song the phrases that its author's markers lack, as a second annotation.
"""

import logging
from collections.abc import Iterator

import numpy as np

from segmenters.boundaries import Boundaries
from segmenters.evidence import RATE_HZ, weigh
from segmenters.methods.cnn import MODEL
from segmenters.methods.cnn_training import Example, train
from segmenters.methods.fused import choose
from training import rendered
from training.corpora import cache_folder, is_held_out

STEPS = 4500


def _taught(song: rendered.RenderedSong) -> Boundaries:
    found = weigh(song.streams[RATE_HZ])
    sections_s = choose(found.sections)
    return Boundaries(sections_s, np.union1d(sections_s, choose(found.phrases, 0.5)))


def _examples(held_out: bool) -> Iterator[Example]:
    for folder in ("rendered",) if held_out else ("rendered", "loops", "unmarked"):
        for song in rendered.songs(folder):
            if is_held_out(song.title) == held_out:
                taught = [] if held_out or folder == "loops" else [_taught(song)]
                yield Example(rendered.cnn_inputs(song.audio), [*song.annotations, *taught])


def main() -> None:
    validation = list(_examples(held_out=True))
    threshold, score = train(
        list(_examples(held_out=False)), validation, MODEL, cache_folder("checkpoints"), steps=STEPS
    )
    print(f"threshold {threshold}: F at 0.5 s is {score:.3f} on {len(validation)} held-out songs")


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    main()
