"""Training the ``cnn`` segmenter on a user's own annotated recordings."""

import hashlib
import logging
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from descriptors.errors import CoverdexError, UsageError
from descriptors.frames import Array
from descriptors.spectra import spectra
from indexer.evaluation.datasets import Annotated, annotated, list_file, map_items
from indexer.evaluation.structure import ANNOTATION_SUFFIXES
from indexer.inputs.annotations import Annotation, read_annotations
from indexer.inputs.sources import Location, cause, content_id, load, open_audio
from indexer.reports.output import Output
from indexer.settings import Settings
from segmenters.boundaries import Boundaries
from segmenters.methods.cnn import MODEL, inputs

log = logging.getLogger("coverdex")

_HELD_OUT_EVERY = 8


def _boundaries(annotation: Annotation) -> Boundaries:
    levels = [np.array([section.start_s for section in level if section.start_s > 0]) for level in annotation]
    return Boundaries(levels[0], levels[-1] if levels[1:] else None)


def _cached_inputs(path: str, folder: Path) -> tuple[str, Array]:
    """Kept on disk, so that a resumed run does not analyse again and a large set need not fit in memory."""
    with open_audio(path) as file:
        cached = folder / f"{content_id(file)}.npy"
    if not cached.exists():
        frames = inputs(spectra(load(path).samples).mel).astype(np.float16)
        np.save(cached.with_suffix(".part.npy"), frames)
        cached.with_suffix(".part.npy").replace(cached)
    return cached.stem, np.load(cached, mmap_mode="c")


def train_boundaries(
    data: Location,
    *,
    out: Location,
    steps: int = 300,
    weights: Location | None = None,
    from_scratch: bool = False,
    seed: int = 0,
    encoding: str | None = None,
    overwrite: bool = False,
) -> dict[str, Any]:
    """Write weights for ``segment`` and ``ingest`` to ``out``. An interrupted run resumes from ``out.checkpoints``.

    ``data`` holds annotated recordings, as for :func:`evaluate_structure`. Each of three networks trains for ``steps``,
    starting from the shipped weights, from other ``weights``, or ``from_scratch``. ``seed`` changes the random draw.
    ``encoding`` is the code page of text files that are not Unicode. ``overwrite`` replaces an ``out`` that
    Coverdex did not write, or that has been changed since.
    """
    try:
        from segmenters.methods.cnn_training import Example, train
    except ModuleNotFoundError as error:
        raise UsageError(f"training needs {error.name}: install Coverdex with its extra [train]") from error
    if steps < 1 or (weights and from_scratch) or Path(out).is_dir():
        raise UsageError(
            "training needs at least one step, a file to write, and either weights or a start from scratch"
        )
    start_from = None if from_scratch else Settings().changed(None, None, weights or MODEL).weights
    items = annotated(data, "sections", ANNOTATION_SUFFIXES, encoding)
    listed = [path for item in items for path in (item.path, *item.annotations)]
    output = Output(overwrite=overwrite, inputs=[list_file(data), weights or MODEL, *listed])
    out = output.check(out)
    folder = Path(f"{out}.checkpoints")
    recipe = hashlib.sha256(repr((steps, seed)).encode() + (start_from or b""))

    def example(item: Annotated) -> Example:
        annotations = [annotation for path in item.annotations for annotation in read_annotations(path, encoding)]
        track_id, frames = _cached_inputs(item.path, folder / "inputs")
        recipe.update(repr((track_id, annotations)).encode())
        return Example(frames, [_boundaries(annotation) for annotation in annotations])

    try:
        (folder / "inputs").mkdir(parents=True, exist_ok=True)
        log.info("analysing %d recordings", len(items))
        examples, failures = map_items(items, lambda item: item.path, example, None)
        held_out = examples[_HELD_OUT_EVERY - 1 :: _HELD_OUT_EVERY]
        training = [candidate for candidate in examples if candidate not in held_out]
        run = folder / recipe.hexdigest()[:16]  # other data or options start afresh
        run.mkdir(exist_ok=True)
        threshold, score = train(
            training, held_out or training, run / "weights.onnx", run, steps=steps, start_from=start_from, seed=seed
        )
    except OSError as error:
        raise CoverdexError(f"{error.filename or out}: cannot write ({cause(error)})") from error
    with output.write(out) as file:
        file.write((run / "weights.onnx").read_bytes())
    shutil.rmtree(folder / "inputs", ignore_errors=True)
    shutil.rmtree(run, ignore_errors=True)
    if not any(folder.iterdir()):
        folder.rmdir()
    return {
        "weights": str(out),
        "tracks": len(training),
        "held_out": len(held_out),
        "threshold": threshold,
        "boundary_f_0.5s": round(score, 4),
        "failures": failures,
    }
