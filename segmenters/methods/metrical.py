"""Time-span segmentation with a metrical prior: our departure from Sawada et al. 2017, who leave symmetry for later.

Texture alone groups a melody worse than halving it does. Here spans are split from the top down, near their middle
(GTTM's rule of symmetry), at a strong beat, after a long note (proximity) and where the span's opening comes back
(parallelism). The paper's boundary strength is one voice among these.
"""

from itertools import pairwise

import numpy as np

from descriptors import beats
from descriptors.features import Features
from descriptors.frames import Array, Frames, span_means, unit_rows
from segmenters.beats import beat_edges_s
from segmenters.boundaries import maxima
from segmenters.methods import timespan
from segmenters.proposal import Options, Proposal
from segmenters.structure import Merge

_TEXTURE, _METRE, _SYMMETRY = 0.2, 0.3, 4.0  # beside proximity and parallelism at 1; chosen on the GTTM melodies
_OPENING_BEATS, _STEPS_A_BEAT = 8, 4
_EARLY_S, _FAINT_ONSET = 0.05, 0.15


def _texture_change(log_mel: Frames, edges_s: Array) -> Array:
    picture, frames = timespan.greys(log_mel), np.round(edges_s * log_mel.rate_hz).astype(int)
    raw = np.array([timespan.texture(timespan.cooccurrences(picture[first:last])) for first, last in pairwise(frames)])
    vectors = (raw - raw.mean(axis=0)) / (raw.std(axis=0) + 1e-9)
    change = np.sqrt(
        np.maximum(np.linalg.norm(np.diff(vectors, axis=0, prepend=0), axis=1) * timespan.novelty(vectors), 0)
    )
    return (change - change.mean()) / (change.std() + 1e-9)


def _note_lengths(onsets: Frames, edges_s: Array) -> Array:
    """For each beat, the logarithm of the beats between the last onset before it and the next."""
    peaks = maxima(np.pad(onsets.values, (1, 0)), 3) - 1
    peaks = peaks[onsets.values[peaks] > _FAINT_ONSET * np.quantile(onsets.values[peaks], 0.9)] if len(peaks) else peaks
    times_s = np.concatenate([[-1], peaks / onsets.rate_hz, [edges_s[-1] + 1]])
    after = np.searchsorted(times_s, edges_s[:-1] - 1.6 * _EARLY_S)
    return np.log(np.clip((times_s[after] - times_s[after - 1]) / np.median(np.diff(edges_s)), 0.25, 4))


def _rhythms(onsets: Frames, edges_s: Array) -> Array:
    steps_s = edges_s[:-1, None] + np.diff(edges_s)[:, None] * np.arange(_STEPS_A_BEAT) / _STEPS_A_BEAT
    patterns = np.interp(steps_s - _EARLY_S, onsets.times_s, np.convolve(onsets.values, np.ones(5), "same"))
    return unit_rows(patterns - patterns.mean(axis=0))


def _metrical_levels(rhythms: Array) -> Array:
    """How many levels a beat is strong at, counted from a strong one: bars of two or three, then pairs of them."""

    def recurrence(lags: tuple[int, ...]) -> float:
        return float(
            np.mean(
                [np.vdot(rhythms[lag:], rhythms[:-lag]) / (len(rhythms) - lag) for lag in lags if lag < len(rhythms)]
                or 0
            )
        )

    levels, period = np.zeros(len(rhythms)), 3 if recurrence((3, 6, 12)) > recurrence((4, 8, 16)) else 2
    while period < len(levels):
        levels[::period] += 1
        period *= 2
    return levels


def dendrogram(log_mel: Frames, edges_s: Array) -> tuple[Merge, ...]:
    """The shortest spans first. A merge's strength is its length."""
    onsets, spectra = beats.onsets(log_mel), span_means(log_mel.values, edges_s * log_mel.rate_hz)
    rhythms = _rhythms(onsets, edges_s)
    sounds, levels = np.hstack([rhythms, unit_rows(spectra - spectra.mean(axis=0))]), _metrical_levels(rhythms)
    local = _TEXTURE * _texture_change(log_mel, edges_s) + _note_lengths(onsets, edges_s)
    merges, spans = [], [(0, len(edges_s) - 1)]
    while spans:
        first, end = spans.pop()
        if end - first > 1:
            splits, returning = np.arange(first + 1, end), np.zeros(end - first - 1)
            compared = np.minimum(np.minimum(splits - first, end - splits), _OPENING_BEATS)
            for step in range(compared.max()):
                returning[compared > step] += sounds[splits[compared > step] + step] @ sounds[first + step]
            lopsided = np.log((edges_s[splits] - edges_s[first]) / (edges_s[end] - edges_s[splits])) ** 2
            split = splits[
                np.argmax(local[splits] + _METRE * levels[splits - first] + returning / compared - _SYMMETRY * lopsided)
            ]
            start_s, split_s, end_s = edges_s[[first, split, end]].round(3).tolist()
            merges.append(Merge(start_s, split_s, end_s, round(end_s - start_s, 3)))
            spans += [(first, split), (split, end)]
    return tuple(sorted(merges, key=lambda merge: merge.strength))


def propose(features: Features, options: Options) -> Proposal:
    return timespan.cuts(dendrogram(features.log_mel, beat_edges_s(features)), features.duration_s, options)
