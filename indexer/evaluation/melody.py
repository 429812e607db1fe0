"""Melody extraction against a reference pitch track."""

import warnings
from pathlib import Path
from typing import Any

import mir_eval
import numpy as np

from descriptors.errors import InputError
from descriptors.features import Features
from descriptors.frames import Array
from indexer.evaluation.datasets import Annotated, Reporter, annotated, map_items, means
from indexer.inputs.annotations import number, timed_rows
from indexer.inputs.sources import Location, load
from indexer.inputs.text import read_text


def read_contour(path: Path, encoding: str | None = None) -> tuple[Array, Array]:
    """Seconds and Hz."""
    times_s, hz = list[float](), []
    for line, time_s, rest in timed_rows(read_text(path, encoding), str(path)):
        value = number(rest[0]) if len(rest) == 1 else None
        if value is None:
            raise InputError(
                f"{path}, line {line}: expected seconds and Hz; with decimal commas, put a tab between them"
            )
        if time_s < 0 or (times_s and time_s <= times_s[-1]):
            raise InputError(f"{path}, line {line}: time does not advance at {time_s:g} s")
        times_s.append(time_s)
        hz.append(value)
    return np.array(times_s), np.array(hz)


def evaluate_melody(data: Location, *, encoding: str | None = None, progress: Reporter = None) -> dict[str, Any]:
    """Mean scores over the recordings in ``data``: a CSV of ``path`` and ``melody``, or a folder.

    ``encoding`` is the code page of text files that are not Unicode, and ``progress`` is called after each recording.
    """

    def score(item: Annotated) -> dict[str, float]:
        reference = read_contour(item.annotations[0], encoding)
        found = Features(load(item.path, shortest_s=1).samples).melody_hz
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # mir_eval's remarks on clips without a voice
            scores = mir_eval.melody.evaluate(*reference, found.times_s, found.values)
        return {name.lower().replace(" ", "_"): value for name, value in scores.items()}

    items = annotated(data, "melody", (".csv", ".txt", ".tsv"), encoding)
    scores, failures = map_items(items, lambda item: item.path, score, progress)
    return {"tracks": len(scores), **means(scores), "failures": failures}
