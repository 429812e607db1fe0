"""The verbs that need no catalogue."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from descriptors.errors import UsageError
from descriptors.features import Features
from descriptors.fingerprints import in_all_keys
from descriptors.frames import LabelledArray
from descriptors.singing import Singing, hear
from indexer.analysis import features_of, fingerprints_of, structure_of
from indexer.inputs.annotations import check_beats
from indexer.inputs.sources import Audio, Loaded, Location, load
from indexer.jobs.task import THREADS
from indexer.reports import exports
from indexer.reports.output import Output
from indexer.results import Comparison
from indexer.settings import Settings
from segmenters.display import clock, short_name
from segmenters.methods import Segmenter
from segmenters.structure import Structure


class Description(Features):
    """What :func:`describe` returns. Each descriptor is computed on first use, and kept."""

    __slots__ = ("_unheard",)

    def __init__(self, loaded: Loaded) -> None:
        super().__init__(loaded.samples, loaded.score, threads=THREADS)
        self.path, self.track_id, self._loaded = loaded.name, loaded.track_id, loaded
        # For a verb that is not to hear: plain features that share every descriptor but the singing.
        self._unheard = Features.__new__(Features)
        self._unheard.__dict__ = self.__dict__

    @cached_property
    def _heard(self) -> Singing | None:
        return None if self._loaded.score else hear(self._loaded.samples, threads=THREADS)

    @property
    def singing(self) -> Singing | None:  # type: ignore[override]
        return self._heard

    @property
    def loaded(self) -> Loaded:
        return replace(self._loaded, features=self._unheard, heard_features=self)

    @cached_property
    def fingerprints(self) -> LabelledArray:
        features = features_of(self.loaded, singing=True)  # an ingest's thumbnails depend on the singing
        stored = in_all_keys(fingerprints_of(features, structure_of(features, Settings())))
        rows = [name * (key == 6) for name in ("whole", "thumbnail 1", "thumbnail 2") for key in range(12)]
        columns = [name * (at == 72) for name in ("bihistogram", "correlation", "harmonisation") for at in range(144)]
        return LabelledArray.of(stored, "fingerprints", ("each in 12 keys", rows), ("", columns))

    def __repr__(self) -> str:
        return f"<Description {short_name(self.path)!r}, {clock(self.duration_s)}>"


def describe(audio: Audio, sample_rate: float | None = None) -> Description:
    """Every descriptor of ``audio``: a path, a URL, an open file, or an array at ``sample_rate``.

    Each is computed on first use. :func:`segment`, :func:`compare` and a query take the result in place of audio.
    """
    from indexer.search.query_words import written_words

    if isinstance(audio, Description):
        return audio
    loaded = load(audio, sample_rate)
    return Description(replace(loaded, words=written_words(audio, loaded)))


def _source(audio: object) -> object:
    """What an output must not replace."""
    return audio.path if isinstance(audio, Description) else audio


def segment(
    audio: Audio | Loaded,
    sample_rate: float | None = None,
    *,
    segmenter: Segmenter | None = None,
    detail: str | None = None,
    weights: Location | None = None,
    beats_s: Sequence[float] | None = None,
    singing: bool = True,
    out: Location | None = None,
    format: str = "json",
    plot: Location | None = None,
    overwrite: bool = False,
) -> Structure:
    """The sections of ``audio``: a path, a URL, an open file, a description, or an array at ``sample_rate``.

    - ``segmenter``: the method's name; ``"fused"`` by default. docs/methods.md lists them. Or a function of the
      features and the options that returns boundaries in seconds.
    - ``detail``: ``"coarse"``, ``"normal"`` or ``"fine"``, for longer or shorter sections.
    - ``weights``: a file from :func:`train_boundaries`. It implies the segmenter ``"cnn"``.
    - ``beats_s``: beat times in seconds, in place of the tracked ones.
    - ``singing``: tell the chorus by the words that return. The first use downloads a model.
    - ``out``: a folder to export to, in ``format``: ``"json"``, ``"jams"``, ``"lab"``, ``"csv"``, ``"audacity"``,
      ``"cue"`` or ``"chapters"``.
    - ``plot``: a file for a picture of the sections and the method's working: ``.png``, ``.svg`` or ``.pdf``.
    - ``overwrite``: replace a file that Coverdex did not write, or that has been changed since.
    """
    settings = Settings().changed(segmenter, detail, weights)
    exports.export_suffix(format)
    output = Output(overwrite=overwrite, inputs=[_source(audio), weights])
    picture = output.check_picture(plot)
    loaded = load(audio, sample_rate)
    if out is not None:
        output.check(exports.export_path(loaded.name, loaded.track_id, out, format))
    name, track_id, tags = loaded.name, loaded.track_id, loaded.tags
    features = features_of(loaded, singing=singing)
    del loaded  # the samples of a long recording are a third of the memory
    beats_s = None if beats_s is None else check_beats(beats_s, features.duration_s)
    structure = structure_of(features, settings, beats_s, keeps_working=True)
    structure = replace(structure, path=name, track_id=track_id).with_working(structure.working.values())
    if out is not None:
        exports.write_export(structure, out, format, output, tags)
    if picture:
        from indexer.reports import pictures

        pictures.draw_structure(structure, picture, output)
    return structure


def compare(
    query: Audio | Loaded,
    track: Audio | Loaded,
    sample_rate: float | tuple[float | None, float | None] | None = None,
    *,
    singing: bool = True,
    lyrics: bool = False,
    plot: Location | None = None,
    overwrite: bool = False,
) -> Comparison:
    """Whether two recordings are versions of one work. Key and tempo are given for ``query``, relative to ``track``.

    Each is a path, a URL, an open file, a description or an array.

    - ``sample_rate``: that of the arrays, or a pair with one for each side.
    - ``singing``: compare the sounds that their voices make. The first use downloads a model.
    - ``lyrics``: compare their words too. A side without written words is transcribed.
    - ``plot``: a file for a picture of the alignment: ``.png``, ``.svg`` or ``.pdf``.
    - ``overwrite``: replace a file that Coverdex did not write, or that has been changed since.
    """
    from indexer.search.compare import compare

    if not isinstance(sample_rate, tuple):
        rates = [sample_rate if hasattr(audio, "shape") else None for audio in (query, track)]
        if sample_rate and not any(rates):
            raise UsageError("sample_rate is only for arrays: a file states its own")
        sample_rate = rates[0], rates[1]
    output = Output(overwrite=overwrite, inputs=[_source(query), _source(track)])
    picture = output.check_picture(plot)
    comparison = compare(query, track, sample_rate, lyrics=lyrics, singing=singing)
    if picture:
        from indexer.reports import pictures

        pictures.draw_alignment(comparison, picture, output)
    return comparison
