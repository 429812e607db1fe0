"""Local alignment of two recordings' singing. There is no key to search for, and the path itself finds the tempo."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np

from descriptors.frames import Array, moving_mean
from descriptors.singing import RATE_HZ, SIZE, Singing
from indexer.matching import calibration, relations
from indexer.matching.alignment import PitchSequence, best_score, local_alignments
from indexer.matching.pair_features import tempo_ratio
from indexer.matching.pairs import POSSIBLE, Pair
from indexer.matching.relations import PASSAGE, VERSION, Shared
from indexer.matching.settings import SETTINGS

FEWEST_FRAMES = 16
_MOST_FRAMES = 6000  # 16 minutes of voice; bounds the matrix of a long query
_DEPTH, _PRIOR_CELLS, _MOST_PASSAGES = 3, 200, 12
_SCORE_OFFSET = 5.0
_LAG_STEPS, _REACH_FRAMES, _PRIOR_FRAMES = 9, 2, 50  # along the notes' path, which is right within a third of a second
_COHORT_SIZE = 5  # at least; usual pairs fill in for missing ones
_TUNED = SETTINGS.singing


def _similarity(query: Singing, track: Singing) -> Array:
    margin = np.zeros((_DEPTH // 2, SIZE), np.float32)
    ours, theirs = (np.concatenate([margin, side.values, margin]) for side in (query, track))
    return ours @ theirs.T


def _margin_of(score: float, query: Singing, track: Singing) -> float:
    chance = _TUNED.chance_level + _TUNED.chance_slope * math.log(len(query) * len(track))
    return math.log(score + _SCORE_OFFSET) - chance


def margin(query: Singing, track: Singing | None) -> float | None:
    """The logarithm of their best alignment's score, less that of unrelated songs of these lengths that sound alike.

    The same words give 1 to 3. It is None unless both sides have a voice.
    """
    if track is None or min(len(query), len(track)) < FEWEST_FRAMES:
        return None
    sides = query.thinned(_MOST_FRAMES), track.thinned(_MOST_FRAMES)
    return _margin_of(best_score(_similarity(*sides), _DEPTH, _PRIOR_CELLS, _TUNED.gains), *sides)


def cohort_level(margins: Iterable[float]) -> float:
    """The margin that chance gives this query, from those of its other candidates. Evident versions are left out."""
    unrelated = [value for value in margins if value < _TUNED.evident_margin]
    return float(np.median(unrelated + [0] * (_COHORT_SIZE - len(unrelated))))


def _shared(query: Singing, track: Singing, otherwise_tempo: float) -> Shared:
    """They are a version if the passages hold enough of one side's singing."""
    query, track = query.thinned(_MOST_FRAMES), track.thinned(_MOST_FRAMES)
    found = local_alignments(_similarity(query, track), _DEPTH, _PRIOR_CELLS, _TUNED.gains)
    further = takewhile(lambda more: _margin_of(more[0], query, track) > _TUNED.passage_margin, found)
    paths = [next(found)[1], *(path for _, path in islice(further, _MOST_PASSAGES))]
    paths_s = [np.column_stack([query.times_s[path[:, 0]], track.times_s[path[:, 1]]]) for path in paths]
    is_whole = (relations.covered_s(paths) / [len(query), len(track)]).max() >= SETTINGS.whole_share
    in_order = tuple(sorted(paths_s, key=lambda path_s: path_s[0, 0]))
    return Shared(VERSION if is_whole else PASSAGE, tempo_ratio(paths_s[0], otherwise_tempo), in_order, paths_s[0])


def _deviations(ours: Singing, theirs: Singing) -> Array:
    """For each of our frames, the root mean square of its cosines with theirs."""
    return np.sqrt(np.vecdot(ours.values @ (theirs.values.T @ theirs.values), ours.values) / len(theirs) + 1e-6)


def _agreement_along(paths_s: Iterable[Array], query: Singing, track: Singing, deviations: Sequence[Array]) -> float:
    """A standard score of their cosines along the notes' paths.

    No path is searched for, so this shows a voice that is too faint or too free to align by itself.
    """
    total, count = 0.0, 0
    for path_s in paths_s:
        rows = np.arange(*np.searchsorted(query.times_s, path_s[[0, -1], 0]))
        lags_s = moving_mean(path_s[:, 1] - path_s[:, 0], min(_LAG_STEPS, len(path_s)), ends="edge")
        places_s = query.times_s[rows] + np.interp(query.times_s[rows], path_s[:, 0], lags_s)
        wanted = (places_s * RATE_HZ).astype(int)[:, None] + np.arange(-_REACH_FRAMES, _REACH_FRAMES + 1)
        columns = np.minimum(np.searchsorted(track.frames, wanted), len(track) - 1)
        is_sung = (track.frames[columns] == wanted).all(axis=1)
        rows, columns = rows[is_sung], columns[is_sung]
        cosines = np.einsum("ij,ikj->ik", query.values[rows], track.values[columns])
        total += (
            float((cosines / np.maximum(deviations[0][rows, None], deviations[1][columns])).sum()) / wanted.shape[1]
        )
        count += len(rows)
    return total / math.sqrt(count + _PRIOR_FRAMES)


def _semitones_along(path_s: Array, query: PitchSequence, track: PitchSequence) -> int:
    ours, theirs = (side.at(path_s[:, at], 0.5) * np.sqrt(side.weights) for at, side in enumerate((query, track)))
    return int(np.argmax([np.vdot(ours, np.roll(theirs, semitones, axis=2)) for semitones in range(12)]))


def judged(
    pair: Pair, lead: float, voices: tuple[Singing, Singing], notes: tuple[PitchSequence, PitchSequence]
) -> Pair:
    """The pair, as its notes left it, with the ``lead`` of its singing's margin over the cohort's.

    Where the singing agrees and the notes have no convincing alignment, or only a passage, the singing's is shown.
    """
    deviations = _deviations(*voices), _deviations(voices[1], voices[0])
    along = _agreement_along(pair.shared.passages_s, *voices, deviations)
    along += _agreement_along(pair.shared.swapped().passages_s, voices[1], voices[0], deviations[::-1])
    features = {
        "singing": max(lead - _TUNED.least_lead, 0),
        "singing_along": float(np.clip(along / 2, 0, _TUNED.most_along)),
        "singing_compared": min(min(map(len, voices)) / _TUNED.whole_song_frames, 1),
    }
    are_notes_sure = calibration.probability(pair.log_odds, pair.chances) >= POSSIBLE
    pair = pair.adding(features)
    if lead < _TUNED.named_lead or (are_notes_sure and pair.shared.relation == VERSION):
        return pair
    shared = _shared(*voices, pair.shared.tempo_ratio)
    if are_notes_sure and shared.relation == PASSAGE:
        return pair
    return replace(pair, shared=shared, semitones=_semitones_along(shared.path_s, *notes))
