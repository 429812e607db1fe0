"""``table``: Van Balen et al.'s Table 1 with our descriptors. ``ablation``: alignment without one part at a time."""

import argparse
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks import pools
from benchmarks.growth import measure
from descriptors import windows
from descriptors.features import Features
from descriptors.fingerprints import WEIGHTS, in_all_keys, track_fingerprints
from descriptors.frames import Array, Frames
from indexer.matching import alignment, hubs, judging
from indexer.sources import load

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
            "both": cosines[0].max(axis=0) + cosines[1:].max(axis=(0, 1)),
            "maximum": cosines.max(axis=(0, 1)),
        }
        scores = by_key[spans].max(axis=0)
        ranks = (scores >= scores.diagonal()[:, None]).sum(axis=1)
        print(f"{name}: top 1 {np.mean(ranks == 1):.3f}, top 5 {np.mean(ranks <= 5):.3f}")


def _channels(items: Sequence[pools.Item], kept: Array) -> list[pools.Item]:
    """The same tracks and shortlist, with some channels of their sequences silenced for alignment."""
    return [replace(item, analysis=replace(item.analysis, sequence=item.sequence * kept[:, None])) for item in items]


def ablation() -> None:
    queries, covers = pools.pairs()
    tracks, probes = [*covers, *pools.real_unrelated()], windows.probes
    usual = float(np.mean([hubs.hubness(alignment.Side(item.sequence)) for item in covers]))
    patches: dict[str, AbstractContextManager[Any]] = {
        "everything": nullcontext(),
        "no hub correction": patch.object(judging, "hubness", lambda _: usual),
        "no second alignment on melody alone": patch.object(hubs, "MELODY_SHARE", 0),
        "one tempo": patch.object(judging, "TEMPOS", (1.0,) * len(judging.TEMPOS)),
        "one passage": patch.object(judging, "_PASSAGES", 1),
    }
    for name, change in patches.items():
        with change:
            print(name, end=": ")
            measure(queries, tracks, ["align"])
    for name, kept in {"no melody": (1, 1, 0), "no bass": (1, 0, 1), "melody only": (0, 0, 1)}.items():
        thinned = _channels(queries, np.array(kept, np.uint8))
        whole = {id(thin.sequence): full.sequence for thin, full in zip(thinned, queries, strict=True)}
        with patch.object(windows, "probes", lambda sequence, whole=whole: probes(whole[id(sequence)])):
            print(name, end=": ")
            measure(thinned, _channels(tracks, np.array(kept, np.uint8)), ["align"])
    print("rendered arrangements of held-out Lakh works", end=": ")
    measure(*pools.pairs("lakh-covers"), ["shortlist", "align"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["table", "ablation"])
    table() if parser.parse_args().what == "table" else ablation()
