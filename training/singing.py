"""Fit the linear maps from Whisper's states to the singing: ``python -m training.singing``.

1. The voice column is Fisher's discriminant between songs and instrumentals. Songs have instrumental passages too, so
   it is fitted again on the seconds that it rates highest and lowest.
2. The projection takes the directions in which sung music varies most, against instrumental music.
3. The index's vectors are the whitened principal components of the bihistograms.

No better on the covers: directions that survive a change of key, room and backing; those that Whisper's decoder reads;
twice the frame rate; and 56 or more dimensions.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import eigh

from descriptors import singing
from descriptors.frames import Array, unit_rows
from descriptors.singing import PIECE_FRAMES, SIZE, VECTOR_SIZE, Singing
from training import singing_examples

_SECOND_FRAMES = 6
_RELABELLINGS, _UNSUNG_SHARE, _DOUBTFUL_SHARE = 5, 0.15, 0.25  # of the songs' seconds
_INSTRUMENTAL_WEIGHT, _SHRINKAGE = 2.0, 0.5


def _seconds(recordings: Iterable[Array]) -> Array:
    whole = (states[: len(states) // _SECOND_FRAMES * _SECOND_FRAMES] for states in recordings)
    return np.concatenate([states.reshape(-1, _SECOND_FRAMES, states.shape[1]).mean(axis=1) for states in whole])


def _covariance(batches: Iterable[Array]) -> Array:
    """About zero."""
    total, count = np.zeros(1), 0
    for batch in batches:
        total, count = total + batch.T @ batch, count + len(batch)
    return total / count


def _mean_variance(covariance: Array) -> Array:
    return np.eye(len(covariance)) * np.trace(covariance) / len(covariance)


def _discriminant(voiced: Array, unvoiced: Array) -> tuple[Array, float]:
    """Weights, and the level to subtract, that put the two means at 1 and 0."""
    scatter, apart = np.cov(voiced.T) + np.cov(unvoiced.T), voiced.mean(axis=0) - unvoiced.mean(axis=0)
    weights = np.linalg.solve(scatter + _mean_variance(scatter), apart)
    weights /= apart @ weights
    return weights, float(unvoiced.mean(axis=0) @ weights)


def voice_column(songs: Sequence[Array], instrumentals: Sequence[Array]) -> tuple[Array, float]:
    seconds, played = _seconds(songs), _seconds(instrumentals)
    weights, level = _discriminant(seconds, played)
    for _ in range(_RELABELLINGS):
        rated = seconds @ weights
        low, high = np.quantile(rated, [_UNSUNG_SHARE, _UNSUNG_SHARE + _DOUBTFUL_SHARE])
        weights, level = _discriminant(seconds[rated > high], np.concatenate([seconds[rated < low], played]))
    return weights, level


def fit(songs: Sequence[Array], instrumentals: Sequence[Array]) -> dict[str, Array]:
    """From each recording's states, to the arrays of ``singing.MAPS``."""
    pieces = (states[: len(states) // PIECE_FRAMES * PIECE_FRAMES] for states in songs if len(states) >= PIECE_FRAMES)
    positions = np.mean([states.reshape(-1, PIECE_FRAMES, states.shape[1]).mean(axis=0) for states in pieces], axis=0)
    songs, instrumentals = (
        [singing.less_positions(states, positions) for states in side] for side in (songs, instrumentals)
    )
    voice, level = voice_column(songs, instrumentals)

    kept = [np.flatnonzero(singing.has_voice(states @ voice - level)) for states in songs]
    sounds = [singing.detail(states)[rows] for states, rows in zip(songs, kept, strict=True)]
    sung, played = _covariance(sounds), _covariance(map(singing.detail, instrumentals))
    axes = eigh(sung, _INSTRUMENTAL_WEIGHT * played + _SHRINKAGE * _mean_variance(sung))[1][:, ::-1][:, :SIZE]
    axes = (axes / np.sqrt(np.sum(axes * (sung @ axes), axis=0))).astype(np.float32)

    heard = (Singing(rows, unit_rows(values @ axes)) for rows, values in zip(kept, sounds, strict=True))
    histograms = np.concatenate(list(map(singing.bihistograms, heard)))
    variances, components = (found[..., ::-1][..., :VECTOR_SIZE] for found in eigh(np.cov(histograms.T)))
    projection = np.column_stack([axes, voice])
    return {
        "projection": projection.astype(np.float32),
        "position_means": (positions @ projection + level * np.eye(SIZE + 1)[SIZE]).astype(np.float32),
        "histogram_mean": histograms.mean(axis=0),
        "histogram_axes": (components / np.sqrt(np.maximum(variances / variances[0], 1e-4))).astype(np.float16),
    }


def main() -> None:
    songs, instrumentals = singing_examples.sung(), singing_examples.instrumentals()
    np.savez(singing.MAPS, allow_pickle=False, **fit(songs, instrumentals))
    print(f"{singing.MAPS}: fitted on {len(songs)} songs and {len(instrumentals)} instrumentals")


if __name__ == "__main__":
    main()
