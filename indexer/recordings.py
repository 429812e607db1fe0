"""The verbs that need no catalogue."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from descriptors.features import Features
from descriptors.frames import Array
from descriptors.inputs.beats import check_beats
from descriptors.inputs.errors import UsageError
from indexer.analysis import sequence_of, structure_of
from indexer.results import Comparison
from indexer.settings import Settings
from indexer.sources import Audio, Loaded, Location, load
from segmenters.formats import exports
from segmenters.structure import Structure


@dataclass(frozen=True, eq=False)
class Heard:
    """What comparing needs of a recording."""

    name: str | None
    track_id: str
    duration_s: float
    sequence: Array

    @classmethod
    def of(cls, name: str | None, track_id: str, features: Features) -> "Heard":
        return cls(name, track_id, features.duration_s, sequence_of(features))


def compare_heard(query: Heard, track: Heard) -> Comparison:
    from indexer.matching.judging import judge_pair  # loads numba

    fields = judge_pair(query.sequence, track.sequence).fields(query.duration_s, track.duration_s)
    return Comparison(query=query.name, track_id=track.track_id, path=track.name, **fields)


def _features(audio: Audio | Loaded, sample_rate: float | None) -> tuple[str | None, str, Features]:
    loaded = load(audio, sample_rate)
    return loaded.name, loaded.track_id, Features(loaded.samples)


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
    name, track_id, features = _features(audio, sample_rate)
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
        first, second = (sample_rate if hasattr(audio, "shape") else None for audio in (query, track))
        if sample_rate and not (first or second):
            raise UsageError("sample_rate is only for arrays: a file states its own")
        sample_rate = first, second
    sides = [Heard.of(*_features(audio, rate)) for audio, rate in zip((query, track), sample_rate, strict=True)]
    comparison = compare_heard(*sides)
    if plot is not None:
        from indexer.reports.pictures import draw_alignment

        draw_alignment(comparison, sides[0].sequence, sides[1].sequence, Path(plot))
    return comparison
