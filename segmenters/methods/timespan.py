"""Time-span segmentation by clustering a spectrogram's texture, beat by beat (Sawada et al. 2017).

Beats are tracked unless they are given. The picture has 32 grey levels, not 256: one beat has too few
pixels to fill 65,536 cells. The co-occurrence distance is 1.

Texture alone groups a melody worse than halving it does, and the paper leaves symmetry for later. So ``metrical``
splits spans from the top down, near their middle (GTTM's rule of symmetry), at a strong beat, after a long note
(proximity) and where the span's opening comes back (parallelism). The paper's boundary strength is one more term.
"""

from itertools import pairwise

import numpy as np

from descriptors import beats
from descriptors.features import Features
from descriptors.frames import Array, Frames, span_means, unit_rows
from segmenters.beats import beat_edges_s
from segmenters.boundaries import maxima
from segmenters.proposal import Cut, Options, Proposal
from segmenters.structure import Merge

GREYS = 32
_TYPICAL_S = 16.0  # chosen on the Beatles set
_LEVELS = (0.125, 0.25, 0.5, 1, 2, 4)  # times as many groups as the flat cut has
_ROW, _COLUMN = np.divmod(np.arange(GREYS**2), GREYS)
_GAP = np.abs(_ROW - _COLUMN)
_MOMENTS = np.stack([_GAP**2, _GAP, 1 / (1 + _GAP**2), _ROW, _ROW**2, _ROW * _COLUMN], axis=1).astype(float)


def _count(first: Array, second: Array) -> Array:
    counts = np.bincount((first.astype(int) * GREYS + second).ravel(), minlength=GREYS**2).reshape(GREYS, GREYS)
    return (counts + counts.T).ravel()


def _across_time(picture: Array) -> Array:
    now, then = picture[:-1], picture[1:]
    return _count(now, then) + _count(now[:, :-1], then[:, 1:]) + _count(now[:, 1:], then[:, :-1])


def cooccurrences(picture: Array) -> Array:
    """The flattened symmetric GLCM of ``(time, band)`` greys, summed over 0, 45, 90 and 135 degrees."""
    return _across_time(picture) + _count(picture[:, :-1], picture[:, 1:])


def texture(counts: Array) -> Array:
    """Contrast, dissimilarity, homogeneity, angular second moment and correlation."""
    shares = counts / max(counts.sum(), 1)
    contrast, dissimilarity, homogeneity, mean, square, product = shares @ _MOMENTS
    variance = square - mean**2
    correlation = (product - mean**2) / variance if variance > 1e-9 else 1.0
    return np.array([contrast, dissimilarity, homogeneity, shares @ shares, correlation])


def greys(log_mel: Frames) -> Array:
    return (log_mel.values * np.float32((GREYS - 1) / max(log_mel.values.max(), 1e-6))).round().astype(np.uint8)


def novelty(vectors: Array) -> Array:
    """At the start of each beat: a 2 x 2 checkerboard on cosine similarity."""
    return np.pad(2 - 2 * np.einsum("ij,ij->i", unit_rows(vectors[1:]), unit_rows(vectors[:-1])), (1, 0))


def dendrogram(log_mel: Frames, edges_s: Array) -> tuple[Merge, ...]:
    """Join the neighbours with the weakest boundary until one group is left (figure 3)."""
    picture = greys(log_mel)
    frames = np.round(edges_s * log_mel.rate_hz).astype(int)
    counts = [cooccurrences(picture[first:last]) for first, last in pairwise(frames)]
    raw = np.array([texture(beat_counts) for beat_counts in counts])
    mean, deviation = raw.mean(axis=0), raw.std(axis=0) + 1e-9
    vectors = (raw - mean) / deviation
    novelties = novelty(vectors)  # unlike the distances, they are not updated
    # A group is known by its first beat; the edges either side of each living edge are linked.
    before, after = list(range(-1, len(counts))), list(range(1, len(counts) + 2))

    def strength(edge: int) -> float:
        distance = np.linalg.norm(vectors[before[edge]] - vectors[edge])
        return float((distance * novelties[edge] + 1e-9) * (edge - before[edge]) * (after[edge] - edge))

    strengths, merges = np.array([np.inf, *map(strength, range(1, len(counts))), np.inf]), []
    for _ in range(len(counts) - 1):
        edge = int(strengths.argmin())
        first, last = before[edge], after[edge]
        start_s, split_s, end_s = edges_s[[first, edge, last]].round(3).tolist()
        merges.append(Merge(start_s, split_s, end_s, float(strengths[edge])))
        counts[first] += counts[edge] + _across_time(picture[max(frames[edge] - 1, 0) : frames[edge] + 1])
        vectors[first] = (texture(counts[first]) - mean) / deviation
        after[first], before[last], strengths[edge] = last, first, np.inf
        for neighbour in {first, last} - {0, len(counts)}:
            strengths[neighbour] = strength(neighbour)
    return tuple(merges)


def cuts(merges: tuple[Merge, ...], duration_s: float, options: Options) -> Proposal:
    def cut(groups: int) -> Cut:
        return Cut(np.sort([merge.split_s for merge in merges[::-1][: groups - 1]]))

    groups = max(round(duration_s / (_TYPICAL_S * options.scale)), 1)
    sizes = sorted({max(round(groups * factor), 2) for factor in _LEVELS})
    return Proposal(cut(groups), levels=tuple(map(cut, sizes)), dendrogram=merges)


def timespan(features: Features, options: Options) -> Proposal:
    return cuts(dendrogram(features.log_mel, beat_edges_s(features)), features.duration_s, options)


_TEXTURE, _METRE, _SYMMETRY = 0.2, 0.3, 4.0  # beside proximity and parallelism at 1; chosen on the GTTM melodies
_OPENING_BEATS, _STEPS_A_BEAT = 8, 4
_EARLY_S, _FAINT_ONSET = 0.05, 0.15


def _texture_change(log_mel: Frames, edges_s: Array) -> Array:
    picture, frames = greys(log_mel), np.round(edges_s * log_mel.rate_hz).astype(int)
    raw = np.array([texture(cooccurrences(picture[first:last])) for first, last in pairwise(frames)])
    vectors = (raw - raw.mean(axis=0)) / (raw.std(axis=0) + 1e-9)
    change = np.sqrt(np.maximum(np.linalg.norm(np.diff(vectors, axis=0, prepend=0), axis=1) * novelty(vectors), 0))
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


def metrical_dendrogram(log_mel: Frames, edges_s: Array) -> tuple[Merge, ...]:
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


def metrical(features: Features, options: Options) -> Proposal:
    return cuts(metrical_dendrogram(features.log_mel, beat_edges_s(features)), features.duration_s, options)
