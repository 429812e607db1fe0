"""Fit the model of which sections share a letter, on the rendered songs, and write ``kinship.json``."""

import json
from collections.abc import Iterator, Sequence

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from descriptors.frames import Array
from indexer.inputs.annotations import function_of
from segmenters import labelling
from segmenters.evidence import RATE_HZ, weigh
from segmenters.labelling import Material
from segmenters.methods.fused import choose
from segmenters.structure import SILENCE, Section
from training import rendered
from training.corpora import is_held_out


def _letter(section: Section) -> str | None:
    """POP909 has letters. Lakh's markers are free text, such as "Verse 2", so their function stands for one."""
    name = section.label.lower()
    function = name if len(name) == 1 else function_of(name)
    return None if function in (None, SILENCE) else "pre" if name.startswith("pre") else function


def _truth(sections: Sequence[Section], edges_s: Array) -> tuple[Array, Array]:
    """For each pair of found sections, the share of their moments that have one letter, and the pair's weight."""
    letters = sorted(set(filter(None, map(_letter, sections))))
    held_s = np.zeros((len(edges_s) - 1, len(letters)))
    for one in sections:
        if letter := _letter(one):
            overlap_s = np.minimum(edges_s[1:], one.end_s) - np.maximum(edges_s[:-1], one.start_s)
            held_s[:, letters.index(letter)] += np.maximum(overlap_s, 0)
    known = np.outer(held_s.sum(axis=1), held_s.sum(axis=1))
    return held_s @ held_s.T / np.maximum(known, 1e-6), known / max(known.sum(), 1e-6)


def _pairs() -> Iterator[tuple[Array, Array, Array]]:
    for song in (song for folder in ("loops", "rendered") for song in rendered.songs(folder)):
        if not is_held_out(song.title) and len(set(filter(None, map(_letter, song.sections)))) > 2:
            found = weigh(song.streams[RATE_HZ])
            material, duration_s = Material.of(found), len(found.sections) / RATE_HZ
            for cuts_s in (choose(found.sections, scale) for scale in (1, 0.7)):
                edges_s = np.array([0, *cuts_s[(cuts_s > 2.5) & (cuts_s < duration_s - 2.5)], duration_s])
                if len(edges_s) > 3:
                    upper = np.triu_indices(len(edges_s) - 1, 1)
                    same, weights = _truth(song.sections, edges_s)
                    columns = labelling.columns(material, edges_s, labelling.likeness(material, edges_s))
                    yield np.column_stack([column[upper] for column in columns]), same[upper], weights[upper]


def main() -> None:
    columns, same, weights = map(np.concatenate, zip(*_pairs(), strict=True))
    both = np.concatenate([same, 1 - same]) * np.tile(weights / weights.mean(), 2)  # a pair may be partly one letter
    model = make_pipeline(StandardScaler(), LogisticRegression(C=0.1, max_iter=500))
    model.fit(np.tile(columns, (2, 1)), np.repeat([1, 0], len(same)), logisticregression__sample_weight=both)
    slopes = model[1].coef_[0] / model[0].scale_
    fitted = [*slopes, model[1].intercept_[0] - slopes @ model[0].mean_]
    labelling.KINSHIP_MODEL.write_text(json.dumps([round(float(one), 4) for one in fitted]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
