"""From a recording's features to everything the catalogue stores about it."""

from descriptors import pitch, sequences, windows
from descriptors.features import Features
from descriptors.fingerprints import track_fingerprints
from descriptors.frames import Array
from descriptors.networks import checksum
from indexer.settings import Settings
from indexer.store.records import Analysis
from segmenters.proposal import Options
from segmenters.structure import Structure


def model_checksums(model: windows.Model = windows.CURRENT) -> dict[str, str]:
    """The weights whose output is compared between tracks, and so must be the same for all of a catalogue."""
    return {"pitch": checksum(pitch.MODEL), "windows": checksum(model.weights)}


def structure_of(features: Features, settings: Settings, beats_s: tuple[float, ...] | None = None) -> Structure:
    from segmenters.finishing.assembly import segment  # a default query does without it, and starts sooner

    return segment(features, settings.segmenter, Options(settings.detail, settings.weights, beats_s))


def fingerprints_of(features: Features, structure: Structure) -> Array:
    return track_fingerprints(features.pitch.melody, features.pitch.harmony, structure.thumbnails)


def sequence_of(features: Features) -> Array:
    return sequences.pack(features.pitch.stacked)


def analyse(features: Features, settings: Settings) -> Analysis:
    structure, sequence = structure_of(features, settings), sequence_of(features)
    return Analysis(structure, fingerprints_of(features, structure), settings.windows.track_windows(sequence), sequence)
