"""Van Balen et al.'s Table 1 with our descriptors."""

from typing import Any

import numpy as np

from descriptors.features import Features
from descriptors.fingerprints import WEIGHTS, in_all_keys, track_fingerprints
from descriptors.frames import Frames
from indexer.inputs.sources import load
from training.recordings import pools

_ROWS = {  # descriptor weights, stability, the spans compared
    "B": ((1, 0, 0), False, "whole"),
    "C": ((0, 1, 0), False, "whole"),
    "H": ((0, 0, 1), False, "whole"),
    "global": (WEIGHTS, False, "whole"),
    "thumbnails": (WEIGHTS, False, "thumbnails"),
    "both": (WEIGHTS, False, "both"),
    "both, stability": (WEIGHTS, True, "both"),
    "both, stability, maximum of the nine cosines": (WEIGHTS, True, "maximum"),
}


def _features(item: pools.Item) -> Features:
    return Features(load(item.entry.files[0].path).samples)


def table() -> None:
    def heard(item: pools.Item) -> tuple[Frames, Frames, Any]:
        features = _features(item)
        return features.pitch.melody, features.pitch.harmony, item.analysis.structure.thumbnails

    sides = [list(map(heard, side)) for side in pools.pairs()]
    for name, (weights, stable, spans) in _ROWS.items():
        queries, tracks = (
            np.stack([track_fingerprints(*one, stable=stable, weights=weights) for one in side]) for side in sides
        )
        cosines = np.einsum("qskd,tpd->spkqt", in_all_keys(queries), tracks, optimize=True)
        by_key = {
            "whole": cosines[0, 0],
            "thumbnails": cosines[1:, 1:].max(axis=(0, 1)),
            "both": 2 * cosines[0].max(axis=0) + cosines[1:].max(axis=1).mean(axis=0),
            "maximum": cosines.max(axis=(0, 1)),
        }
        scores = by_key[spans].max(axis=0)
        ranks = (scores >= scores.diagonal()[:, None]).sum(axis=1)
        print(f"{name}: top 1 {np.mean(ranks == 1):.3f}, top 5 {np.mean(ranks <= 5):.3f}")


if __name__ == "__main__":
    table()
