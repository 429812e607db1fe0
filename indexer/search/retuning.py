"""Following the tuning through a recording of several songs, each of which has a tuning of its own."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from descriptors import sequences
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Array
from descriptors.spectra import LONG_SAMPLES, tuning_votes
from indexer.analysis import sequence_of
from indexer.jobs.task import THREADS
from segmenters.boundaries import decode

UNIT_S = 2  # tunings change only between units
_CHANGE_COST = 2.0  # in units of usual clarity
_OFF_SEMITONES = 0.2  # notes that are analysed further from their tuning may be missed
_SHORTEST_S = 12  # of a stretch that is worth a second search


def tunings(samples: Array) -> list[tuple[int, int, float]]:
    """The first and end unit of each stretch in one tuning, and that tuning in semitones."""
    unit = UNIT_S * RATE_HZ
    units = np.pad(samples, (0, -len(samples) % unit)).reshape(-1, unit)
    blocks = units.reshape(len(units), 4, -1)[:, :, :LONG_SAMPLES].reshape(-1, LONG_SAMPLES)
    votes = tuning_votes(blocks).reshape(len(units), -1).sum(axis=1)
    totals = np.cumsum([0, *(2 * votes / (np.abs(votes) + np.median(np.abs(votes)) + 1e-9))])
    cuts = decode(lambda starts, end: _CHANGE_COST - np.abs(totals[end] - totals[starts]), len(units), len(units))
    spans = pairwise([0, *cuts.tolist(), len(units)])
    return [(first, end, float(np.angle(totals[end] - totals[first]) / (2 * np.pi))) for first, end in spans]


def retuned(features: Features, sequence: Array, matched_s: Sequence[tuple[float, float]]) -> Array | None:
    """A query's ``sequence``, with each stretch that is off the query's tuning analysed again in its own.

    Stretches within the spans ``matched_s`` stay as they are. None if that leaves nothing to analyse.
    """
    is_open = np.ones(int(features.duration_s), bool)  # for each second
    for start_s, end_s in matched_s:
        is_open[int(start_s) : int(end_s) + 1] = False
    if features.samples is None or is_open.sum() < _SHORTEST_S:
        return None
    changed = sequence.copy()
    for first, end, tuning in tunings(features.samples):
        start_s, end_s = first * UNIT_S, end * UNIT_S
        off_semitones = abs((tuning - features.spectra.tuning_semitones + 0.5) % 1 - 0.5)
        if off_semitones >= _OFF_SEMITONES and is_open[start_s:end_s].sum() >= _SHORTEST_S:
            samples = features.samples[start_s * RATE_HZ : end_s * RATE_HZ]
            notes = sequence_of(Features(samples, tuning_semitones=tuning, threads=THREADS))
            place = changed[round(start_s * sequences.RATE_HZ) :][: len(notes)]
            place[:] = notes[: len(place)]
    return None if np.array_equal(changed, sequence) else changed
