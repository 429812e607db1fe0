"""Fit the stability curves to the Cover Song Variation set and write ``descriptors/weights/stability.json``."""

import json
from collections.abc import Iterator

import numpy as np

from descriptors.fingerprints import CURVES
from training.corpora import data_folder


def survivals(variants: list[str]) -> Iterator[tuple[str, float, float]]:
    """For each event of each aligned variant: its letter, its position in [0, 1), and equation 7."""
    for variant in variants:
        events = [(column, letter) for column, letter in enumerate(variant) if letter != "-"]
        for order, (column, letter) in enumerate(events):
            agreeing = sum(other[column : column + 1] == letter for other in variants) - 1
            yield letter, order / len(events), agreeing / (len(variants) - 1)


def main() -> None:
    folder = data_folder() / "melody-variation"
    semitones = json.loads((folder / "letter_to_semitones.json").read_text(encoding="utf-8"))
    by_quarter: list[list[float]] = [[] for _ in range(4)]
    by_semitones: list[list[float]] = [[] for _ in range(7)]
    for path in sorted(folder.glob("*.fasta")):
        variants = ["".join(entry.split()[1:]) for entry in path.read_text(encoding="utf-8").split(">")[1:]]
        for letter, position, stability in survivals(variants):
            by_quarter[int(position * 4)].append(stability)
            if letter in semitones:
                by_semitones[min(semitones[letter] % 12, -semitones[letter] % 12)].append(stability)
    # Ten events' worth of the overall mean steadies the tritone, which is hardly ever sung.
    prior = [float(np.mean(np.concatenate(by_quarter)))] * 10
    curves = {
        name: [round(float(np.mean(values + prior)), 3) for values in bins]
        for name, bins in (("by_quarter", by_quarter), ("by_semitones", by_semitones))
    }
    CURVES.write_text(json.dumps(curves) + "\n", encoding="utf-8")
    print(curves)


if __name__ == "__main__":
    main()
