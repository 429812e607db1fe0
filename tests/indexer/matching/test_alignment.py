from functools import cache

import numpy as np
import pytest

from coverdex import compare
from descriptors.features import Features
from descriptors.frames import RATE_HZ, span_means, unit_rows
from indexer.analysis import sequence_of
from indexer.matching import qmax
from indexer.matching.alignment import PitchSequence
from indexer.matching.calibration import probability
from indexer.matching.settings import SETTINGS
from indexer.search.pipeline import match_alone
from tests import music

FORM = "ABCD"


@cache
def sequence(seed):
    return sequence_of(Features(music.song(seed, FORM)))


def against_original(samples):
    return compare(samples, music.song(0, FORM), RATE_HZ)


@pytest.mark.parametrize(("rows", "columns", "depth"), [(130, 140, 3), (120, 128, 7), (1, 1, 3), (9, 5, 15)])
def test_qmax_against_the_plain_recurrence(rows, columns, depth):
    similarity = np.random.default_rng(0).normal(0, 0.3, (rows + depth - 1, columns + depth - 1)).astype(np.float32)
    similarity[20:60, 50:90] += np.eye(40) if rows > 60 else 0
    stacked = sum(similarity[k : k + rows, k : k + columns] for k in range(depth))
    standings = [
        (stacked - stacked.mean(a, keepdims=True)) / np.hypot(stacked.std(a, keepdims=True), 0.05 * depth)
        for a in (0, 1)
    ]
    gains = np.clip(np.minimum(*standings) - SETTINGS.threshold, SETTINGS.least_gain, SETTINGS.most_gain)
    closed = np.arange(rows) == 100, np.arange(columns) == 110
    wanted = np.zeros((rows + 2, columns + 2))
    for (i, j), gain in np.ndenumerate(gains):
        warped = max(wanted[i + 1, j], wanted[i, j + 1]) - SETTINGS.warp_cost
        wanted[i + 2, j + 2] = 0 if closed[0][i] or closed[1][j] else max(max(wanted[i + 1, j + 1], warped) + gain, 0)
    gains = SETTINGS.threshold, SETTINGS.least_gain, SETTINGS.most_gain, SETTINGS.warp_cost
    best, totals = qmax.accumulate(similarity, depth, 1, gains, closed)
    assert best == pytest.approx(wanted.max(), rel=1e-4)
    none_closed = [np.zeros_like(side) for side in closed]
    assert (
        qmax.accumulate(similarity, depth, 1, gains)[0] == qmax.accumulate(similarity, depth, 1, gains, none_closed)[0]
    )
    assert np.allclose(totals[:, : columns + 2], wanted, atol=1e-2)
    assert not totals[:, columns + 2 :].any()
    path = set(map(tuple, qmax.backtrack(totals, SETTINGS.warp_cost)))
    assert rows < 60 or {(i, i + 30) for i in range(20, 60 - depth)} <= path


def test_compiled_sampling_against_span_means():
    levels = np.random.default_rng(0).integers(0, 16, (30, 3, 12), np.uint8)
    levels[10:20] //= 8  # too faint to be scaled up
    values, centres = levels / 15 - (levels / 15).mean(axis=2, keepdims=True), 0.5 + 2.3 * np.arange(14)
    wanted = unit_rows(span_means(values, np.append(centres - 1.15, centres[-1] + 1.15)), floor=0.3)
    assert np.allclose(PitchSequence(levels).at((centres - 0.5) / 5, 2.3 / 5), wanted, atol=1e-5)


@pytest.mark.parametrize(("semitones", "speed"), [(0, 1.1), (-5, 0.5), (6, 2.0), (2.35, 0.8), (-1, 1.5)])
def test_key_tempo_and_spans_of_a_cover(semitones, speed):
    found = against_original(music.cover(0, FORM, semitones, speed))
    assert (found.is_match, found.same_recording, found.transposition_semitones) == (True, False, round(semitones))
    assert found.tempo_ratio == pytest.approx(speed, rel=0.02)
    assert found.track_span_s == pytest.approx((0, 64), abs=3)
    assert max(abs(query_s * speed - track_s) for query_s, track_s in found.alignment_s[1:-1]) < 1


@pytest.mark.parametrize("form", ["DCBA", "AD", "BBAC"])
def test_reordered_or_missing_sections(form):
    found = against_original(music.cover(0, form))
    assert found.is_match
    assert found.tempo_ratio == pytest.approx(1.2, rel=0.04)


def test_long_introduction_is_left_out_of_the_span():
    found = against_original(np.concatenate([music.noise(60), music.song(7, FORM), music.cover(0, FORM)]))
    assert found.is_match
    assert found.query_span_s == pytest.approx((124, 124 + 64 / 1.2), abs=4)


def test_ten_seconds_are_placed_exactly_and_convince_among_a_million():
    clip = music.seconds(music.song(0, FORM), 21.3, 31.3)
    found = against_original(clip)
    assert found.same_recording
    assert found.track_span_s == pytest.approx((21.3, 31.3), abs=0.6)
    assert probability(match_alone(sequence_of(Features(clip)), sequence(0)).log_odds, 10**6) > 0.5


def test_spans_are_right_in_and_between_very_long_recordings():
    concert = np.concatenate([np.roll(sequence(1 + at % 4), at, axis=2)[:: 1 - 2 * (at % 2)] for at in range(60)])
    concert = np.concatenate([concert, sequence(0), concert[:900]])
    start_s = (len(concert) - 900 - len(sequence(0))) / 5
    inside = match_alone(sequence_of(Features(music.cover(0, FORM))), concert)
    assert inside.is_match
    assert inside.shared.path_s[[0, -1], 1] == pytest.approx([start_s, start_s + 64], abs=4)
    assert match_alone(concert[:12_000], concert[:12_000]).shared.path_s[[0, -1], 0] == pytest.approx([0, 2400], abs=5)


@pytest.mark.parametrize(
    "samples", [music.song(3, FORM), music.noise(40), music.tone(40)], ids=["song", "noise", "tone"]
)
def test_unrelated_sound_is_no_match(samples):
    found = against_original(samples)
    assert not found.is_match
    assert found.probability < 0.2


def test_the_same_score_means_less_in_a_larger_catalogue():
    assert probability(10, 53) > 0.9 > 0.1 > probability(10, 10**6)
