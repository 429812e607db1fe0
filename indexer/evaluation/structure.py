"""Structure against reference annotations."""

import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mir_eval
import numpy as np

from descriptors.errors import InputError, UsageError
from descriptors.frames import RATE_HZ, Array
from indexer.evaluation.datasets import Annotated, Reporter, annotated, list_file, map_items, means
from indexer.inputs.annotations import Annotation, function_of, read_annotations
from indexer.inputs.names import composed
from indexer.inputs.sources import Location, load
from indexer.inputs.walk import is_audio_name
from indexer.recordings import segment
from indexer.reports.exports import file_name
from indexer.settings import Settings
from segmenters.methods import Segmenter
from segmenters.structure import NOT_MUSIC, Section, Structure

ANNOTATION_SUFFIXES = (".lab", ".jams", ".txt")
_HIERARCHY_FRAME_S = 0.5  # the L-measure's cost is quadratic in frames


def _spans(sections: Sequence[Section], duration_s: float) -> tuple[Array, list[str]]:
    """Gapless intervals from 0 to ``duration_s``. Labels are cut at ``_``: ``verse_(solo)`` is a verse."""
    kept = {
        round(max(section.start_s, 0), 3): section.label for section in sections if section.start_s < duration_s - 1e-3
    }
    end_s = round(sections[-1].end_s, 3)
    if end_s < duration_s - 1:  # a shorter remainder is only the codec's padding
        kept[end_s] = "(after)"
    kept = dict(sorted(({0.0: "(before)"} | kept).items()))
    edges_s = np.array([*kept, duration_s])
    return np.column_stack([edges_s[:-1], edges_s[1:]]), [label.split("_")[0] for label in kept.values()]


def function_accuracy(reference: Sequence[Section], estimate: Sequence[Section]) -> tuple[float, float]:
    """Seconds with the right function, and seconds whose reference name tells a function at all."""
    named = [
        (section, function) for section in reference if (function := function_of(section.function or section.label))
    ]
    right_s = sum(
        max(min(section.end_s, found.end_s) - max(section.start_s, found.start_s), 0)
        for section, function in named
        for found in estimate
        if found.function == function
    )
    return right_s, sum(section.end_s - section.start_s for section, _ in named)


@dataclass(frozen=True)
class _Estimate:
    """What is scored of another system's annotation."""

    duration_s: float
    sections: list[Section]
    levels: Annotation


def score(reference: Annotation, structure: Structure | _Estimate, *, hierarchy: bool = True) -> dict[str, float]:
    """Boundaries and pairs are scored on the reference's coarsest level, the L-measure on all of them."""
    duration_s = structure.duration_s
    wanted, found = _spans(reference[0], duration_s), _spans(structure.sections, duration_s)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # mir_eval's remarks on tracks of one section and on levels that do not nest
        scores = {
            "boundary_f_0.5s": mir_eval.segment.detection(wanted[0], found[0], window=0.5, trim=True)[2],
            "boundary_f_3s": mir_eval.segment.detection(wanted[0], found[0], window=3, trim=True)[2],
            "pairwise_f": mir_eval.segment.pairwise(*wanted, *found, frame_size=max(0.1, duration_s / 6000))[2],
        }
        if hierarchy:
            sides = [
                zip(*(_spans(level, duration_s) for level in side), strict=True)
                for side in (reference, structure.levels)
            ]
            frame_s = max(_HIERARCHY_FRAME_S, duration_s / 2000)
            values = mir_eval.hierarchy.lmeasure(*map(list, (*sides[0], *sides[1])), frame_size=frame_s)
            scores |= dict(zip(("l_precision", "l_recall", "l_measure"), values, strict=True))
    right_s, named_s = function_accuracy(reference[0], structure.sections)
    has_names = any(section.function not in (None, *NOT_MUSIC) for section in structure.sections)
    if named_s > duration_s / 2 and (has_names or isinstance(structure, Structure)):
        scores["function_accuracy"] = right_s / named_s
    return scores


def _annotation_files(folder: Location) -> list[Path]:
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: not a folder")
    return [path for path in sorted(Path(folder).rglob("[!.]*")) if path.suffix.lower() in ANNOTATION_SUFFIXES]


def _name_key(path: Path) -> str:
    """The same for ``song.mp3``, ``song.lab``, ``song.mp3.lab`` and what an export calls it."""
    name = path.stem if is_audio_name(path.stem) else path.name
    return re.sub(r"-[\da-f]{12}$", "", file_name(composed(name), None, ""))


def _scorer_of_estimates(
    folder: Location, items: Sequence[Annotated], encoding: str | None
) -> Callable[[Annotated], dict[str, float]]:
    """An estimate has its recording's name, and where recordings share a name, its folder's name too."""
    files, namesakes = defaultdict(list), Counter(_name_key(Path(item.path)) for item in items)
    for path in _annotation_files(folder):
        files[_name_key(path)].append(path)

    def score_estimate(item: Annotated) -> dict[str, float]:
        audio, reference = Path(item.path), read_annotations(item.annotations[0], encoding)[0]
        is_alone = namesakes[_name_key(audio)] == 1
        found = [path for path in files[_name_key(audio)] if is_alone or path.parent.name == audio.parent.name]
        if len(found) != 1:
            raise InputError(f"{item.path}: {folder} has {len(found) or 'no'} estimates with its name; expected one")
        levels = read_annotations(found[0], encoding)[0]
        sections = [replace(section, function=function_of(section.label)) for section in levels[0]]
        has_audio = is_audio_name(item.path) and audio.exists()
        duration_s = round(len(load(audio).samples) / RATE_HZ, 3) if has_audio else reference[0][-1].end_s
        return score(reference, _Estimate(duration_s, sections, levels))

    return score_estimate


def evaluate_structure(
    data: Location,
    *,
    segmenter: Segmenter | None = None,
    detail: str | None = None,
    weights: Location | None = None,
    singing: bool = True,
    estimates: Location | None = None,
    encoding: str | None = None,
    progress: Reporter = None,
) -> dict[str, Any]:
    """Mean scores over the recordings in ``data``, against the first annotation of each.

    ``data`` is a CSV of ``path`` and ``sections``, or a folder with such a ``tracks.csv`` or with annotated audio.
    ``segmenter``, ``detail``, ``weights`` and ``singing`` are as in :func:`segment`.
    ``estimates`` is a folder of another system's annotations to score instead; ``data`` then needs no audio.
    ``encoding`` is the code page of text files that are not Unicode, and ``progress`` is called after each recording.
    """
    settings = Settings().changed(segmenter, detail, weights)
    if estimates is not None and (segmenter or detail or weights):
        raise UsageError("estimates are scored as they are, so leave out the segmenter, detail and weights")

    def score_recording(item: Annotated) -> dict[str, float]:
        reference = read_annotations(item.annotations[0], encoding)[0]
        return score(
            reference, segment(item.path, segmenter=segmenter, detail=detail, weights=weights, singing=singing)
        )

    if estimates and not list_file(data) and not any(map(is_audio_name, map(str, Path(data).rglob("*")))):
        firsts = (path for path in _annotation_files(data) if not re.search(r"\.[2-9]$", path.stem))
        items = [Annotated(str(path), (path,)) for path in firsts]
    else:
        items = annotated(data, "sections", ANNOTATION_SUFFIXES, encoding)
    scorer = score_recording if estimates is None else _scorer_of_estimates(estimates, items, encoding)
    scores, failures = map_items(items, lambda item: item.path, scorer, progress)
    source = {"segmenter": settings.segmenter} if estimates is None else {"estimates": str(estimates)}
    return {**source, "tracks": len(scores), **means(scores), "failures": failures}
