import itertools

import mir_eval
import numpy as np
import pytest

from descriptors import beats
from descriptors.features import Features
from descriptors.frames import RATE_HZ, Frames
from descriptors.viterbi import best_path
from tests import music


def test_beats_and_bars_follow_a_change_of_tempo():
    first = music.seconds(music.song(2, "AB", plucked=True), 0.5, 32)
    found = Features(np.concatenate([first, music.song(2, "AB", speed=1.25, plucked=True)])).beats
    wanted_s = np.concatenate([np.arange(0, 31.5, 0.5), np.arange(31.5, 57, 0.4)])
    assert mir_eval.beat.f_measure(wanted_s, found.times_s[found.is_felt], 0.03) > 0.95
    assert mir_eval.beat.f_measure(wanted_s[3::4], found.downbeats_s) > 0.95


def test_a_metronome_has_a_pulse_and_the_same_clicks_at_random_have_none():
    def felt(times_s):
        samples, click = np.zeros(21 * RATE_HZ, np.float32), music.noise(0.1) * np.exp(-np.arange(1600) / 200)
        for time_s in times_s:
            samples[int(time_s * RATE_HZ) :][:1600] += click
        found = Features(samples).beats
        return found.times_s[found.is_felt]

    even_s = np.arange(0.3, 20, 60 / 128)
    assert mir_eval.beat.f_measure(even_s, felt(even_s)) > 0.95
    assert len(felt(np.random.default_rng(0).uniform(0, 20, 43))) == 0


@pytest.mark.parametrize("lengths", [[4] * 12, [3] * 12, [4] * 6 + [2] + [4] * 6, [4] * 8 + [3] * 8], ids=str)
def test_bars_are_counted_through_a_short_bar_and_a_change_of_metre(lengths):
    ones, count = np.cumsum([0, *lengths[:-1]]), sum(lengths)
    odds = np.full((20 * count, 3), -3.0)
    odds[::20, beats.BEAT], odds[20 * ones, beats.DOWNBEAT] = 3, 3
    assert beats.counted(Frames(odds, 40), np.arange(count) / 2, False).downbeats_s.tolist() == (ones / 2).tolist()


@pytest.mark.parametrize(("count", "period"), [(1, 20), (7, 20), (400, 20), (403, 10.4), (403, 57.5)])
def test_beats_equal_the_recursion_frame_by_frame(count, period):
    activation = np.random.default_rng(0).random(count)
    scores, previous = activation.copy(), []
    for at in range(count):
        gaps = range(round(0.6 * period), round(1.6 * period))
        options = {at - gap: (scores[at - gap] if gap <= at else 0) - 30 * np.log(gap / period) ** 2 for gap in gaps}
        previous.append(max(options, key=options.get))
        scores[at] += options[previous[-1]]
    path = [max(range(count)[-round(period) :], key=scores.__getitem__)]
    while previous[path[0]] >= 0:
        path.insert(0, previous[path[0]])
    assert beats.best_frames(activation, np.full(count // 40 + 1, period)).tolist() == path


@pytest.mark.parametrize("seed", range(5))
def test_the_best_path_is_the_best_of_all_paths(seed):
    scores = np.random.default_rng(seed).random((6, 3))
    best = max(
        itertools.product(range(3), repeat=6),
        key=lambda path: scores[range(6), path].sum() - 0.3 * np.count_nonzero(np.diff(path)),
    )
    assert tuple(best_path(scores, change_cost=0.3)) == best
