"""From a recording's features to everything the catalogue stores about it."""

import numpy as np

from descriptors import hearing, peaks, sequences, singing, windows
from descriptors.features import Features
from descriptors.fingerprints import track_fingerprints
from descriptors.frames import Array
from indexer.inputs.sources import Loaded
from indexer.jobs.task import THREADS
from indexer.settings import Settings
from indexer.store.records import Analysis
from segmenters.proposal import Options
from segmenters.structure import Structure

SHORTEST_BY_NOTES_S = 5.0
"""Notes cannot find a shorter track or query at all."""
WINDOW_S = 24.0  # they are unsure of a track that does not fill a window vector
_LEAST_VARIATION = 0.4  # of the pitch sequence: drums and noise are below 0.2, and 4 in 1,000 real songs below this
DENSE_S = 75.0  # up to here dense peaks take no more room than a song's sparse ones
_FEWEST_LANDMARKS = 24


def features_of(loaded: Loaded, *, singing: bool) -> Features:
    """A description's own, or new ones. They have the ``singing`` if it is asked for and its model can be had."""
    hears = hearing.is_on(singing) and not loaded.score and hearing.for_search()
    known = loaded.heard_features if hears else loaded.features
    return known or Features(loaded.samples, loaded.score, threads=THREADS, singing=hears)


def structure_of(
    features: Features, settings: Settings, beats_s: tuple[float, ...] | None = None, *, keeps_working: bool = False
) -> Structure:
    from segmenters.assembly import segment  # a default query does without it, and starts sooner

    return segment(features, settings.method, Options(settings.detail, settings.weights, beats_s, keeps_working))


def fingerprints_of(features: Features, structure: Structure) -> Array:
    return track_fingerprints(features.pitch.melody, features.pitch.harmony, structure.thumbnails)


def sequence_of(features: Features) -> Array:
    return sequences.pack(features.pitch.stacked)


def _variation(sequence: Array) -> float:
    return float(np.sqrt(sequences.unpack(sequence).values.var(axis=0).sum()))


def _is_too_short(sequence: Array) -> bool:
    return len(sequence) < (SHORTEST_BY_NOTES_S - 0.1) * sequences.RATE_HZ


def needs_landmarks(sequence: Array) -> bool:
    """Whether notes may fail to find it, because it is short or has little pitch."""
    return len(sequence) < WINDOW_S * sequences.RATE_HZ or _variation(sequence) < _LEAST_VARIATION


def is_beyond_notes(sequence: Array) -> bool:
    """Whether notes can tell nothing about it."""
    return _is_too_short(sequence) or _variation(sequence) < _LEAST_VARIATION / 2


def peaks_of(found: peaks.Constellation, sequence: Array, *, landmarks: bool = False) -> peaks.Peaks:
    """What is stored of a track's dense peaks. ``landmarks`` indexes them even if notes can find the track."""
    is_indexed = landmarks or needs_landmarks(sequence)
    is_dense = is_indexed or len(sequence) <= DENSE_S * sequences.RATE_HZ
    return peaks.pack(found if is_dense else found.sparse, is_indexed=is_indexed)


def why_unfindable(sequence: Array, stored: peaks.Peaks | None) -> str | None:
    """Why neither notes nor landmarks will find a track with these ``stored`` peaks; None if one of them will."""
    if not is_beyond_notes(sequence) or (stored and len(np.unique(peaks.index_keys(stored)[0])) >= _FEWEST_LANDMARKS):
        return None
    reason = f"it is shorter than {SHORTEST_BY_NOTES_S:g} s" if _is_too_short(sequence) else "it has no changing pitch"
    return f"{reason} and has {'too few' if stored else 'no'} spectral peaks"


def analyse(features: Features, settings: Settings, *, landmarks: bool = False) -> Analysis:
    """``landmarks`` is as in :func:`peaks_of`. A score has no peaks and no singing."""
    structure, sequence, found = structure_of(features, settings), sequence_of(features), features.constellation
    stored = None if found is None else peaks_of(found, sequence, landmarks=landmarks)
    vectors = windows.track_windows(sequence)
    sung = None if features.singing is None else singing.pack(features.singing)
    return Analysis(
        structure, fingerprints_of(features, structure), vectors, sequence, stored, sung, timeline=structure.timeline
    )
