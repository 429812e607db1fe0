"""The verbs that need no catalogue."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from descriptors.features import Features
from descriptors.inputs.beats import check_beats
from descriptors.inputs.errors import UsageError
from indexer.analysis import sequence_of, structure_of
from indexer.io.sources import Audio, Loaded, Location, load
from indexer.jobs.task import THREADS
from indexer.matching import findings
from indexer.matching.judging import judge_pair
from indexer.results import Comparison
from indexer.settings import Settings
from segmenters.formats import exports
from segmenters.structure import Structure


def features_of(audio: Audio | Loaded, sample_rate: float | None) -> tuple[str | None, str, Features]:
    """With the recording's name and id."""
    loaded = load(audio, sample_rate)
    return loaded.name, loaded.track_id, Features(loaded.samples, loaded.score, threads=THREADS)


def segment(
    audio: Audio,
    sample_rate: float | None = None,
    *,
    segmenter: str | None = None,
    detail: str | None = None,
    weights: Location | None = None,
    beats_s: Sequence[float] | None = None,
    out: Location | None = None,
    format: str = "json",
    plot: Location | None = None,
) -> Structure:
    """The sections of one recording. ``out`` names a folder to export them to, ``plot`` a picture to draw."""
    settings = Settings().changed(segmenter, detail, weights)
    exports.named_format(format)
    name, track_id, features = features_of(audio, sample_rate)
    structure = structure_of(features, settings, None if beats_s is None else check_beats(beats_s, features.duration_s))
    structure = replace(structure, path=name, track_id=track_id)
    if out is not None:
        exports.write(structure, Path(out), format)
    if plot is not None:
        from indexer.reports.pictures import draw_structure

        draw_structure(structure, features, Path(plot))
    return structure


def compare(
    query: Audio | Loaded,
    track: Audio | Loaded,
    sample_rate: float | tuple[float | None, float | None] | None = None,
    *,
    plot: Location | None = None,
) -> Comparison:
    """Whether two recordings are versions of one work. ``sample_rate`` is that of the arrays, or one for each side."""
    if not isinstance(sample_rate, tuple):
        rates = [sample_rate if hasattr(audio, "shape") else None for audio in (query, track)]
        if sample_rate and not any(rates):
            raise UsageError("sample_rate is only for arrays: a file states its own")
        sample_rate = rates[0], rates[1]
    query_name, _, heard = features_of(query, sample_rate[0])
    first, query_s = sequence_of(heard), heard.duration_s
    del heard  # two long recordings are not held at once
    path, track_id, features = features_of(track, sample_rate[1])
    second = sequence_of(features)
    verdict = judge_pair(first, second)
    fields = findings.fields(verdict, query_s, features.duration_s, lambda: structure_of(features, Settings()).sections)
    comparison = Comparison(query=query_name, track_id=track_id, path=path, **fields)
    if plot is not None:
        from indexer.reports.pictures import draw_alignment

        draw_alignment(comparison, first, second, Path(plot))
    return comparison
