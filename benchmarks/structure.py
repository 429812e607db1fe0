"""Every segmenter on the Beatles set, and ``snf`` on each feature alone. ``--peer DIR`` scores MSAF instead."""

import argparse
import json
import time
from collections import defaultdict
from pathlib import Path

from descriptors.features import Features
from indexer.evaluation.datasets import annotated, means
from indexer.evaluation.structure import score
from indexer.inputs.annotations import read_annotations
from indexer.inputs.sources import load
from segmenters.assembly import assemble, segment, sounding_span
from segmenters.beats import on_downbeats
from segmenters.evidence import evidence
from segmenters.methods import METHODS, snf
from segmenters.methods.snf import FEATURES
from segmenters.proposal import Options
from segmenters.structure import Section, Structure
from training.corpora import data_folder


def ours(path: str, names: list[str]) -> dict[str, tuple[Structure, float]]:
    """Each method's structure and its seconds of one core, beyond the features and networks that all share."""
    features, found = Features(load(path).samples), {}
    sound = sounding_span(features.loudness_db, round(features.duration_s, 3))
    assert sound and len(evidence(features).sections) and len(features.beats.times_s)
    for name in names:
        started_s = time.process_time()
        if name in FEATURES:
            structure = assemble(
                features, "snf", on_downbeats(snf.propose(features, Options(), [name]), features.beats), sound
            )
        else:
            structure = segment(features, name, Options())
        found[name] = structure, time.process_time() - started_s
    return found


def theirs(path: str, folder: Path) -> dict[str, tuple[Structure, float]]:
    found = {}
    for name, result in json.loads((folder / f"{Path(path).stem}.json").read_text()).items():
        sections = tuple(Section(*section) for section in result["sections"])
        found[name] = (
            Structure(path, sections[-1].end_s, name, sections, (sections,), ((0, 0), (0, 0))),
            result["seconds"],
        )
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*METHODS, *FEATURES])
    parser.add_argument("--peer", type=Path, help="the folder that benchmarks/msaf_peer.py wrote")
    options = parser.parse_args()
    results = defaultdict(list)
    for item in annotated(data_folder() / "beatles", "sections", (), None):
        reference = read_annotations(item.annotations[0])[0]
        found = theirs(item.path, options.peer) if options.peer else ours(item.path, options.names)
        for name, (structure, spent_s) in found.items():
            results[name].append(score(reference, structure) | {"seconds": spent_s})
    for name, scores in results.items():
        print(name, means(scores))


if __name__ == "__main__":
    main()
