"""Verdicts among many candidates, on made-up pitch sequences."""

from dataclasses import replace

import numpy as np
import pytest

from coverdex import compare
from coverdex.demo import Arrangement, perform
from descriptors import fingerprints, sequences
from descriptors.frames import RATE_HZ, unit_rows
from descriptors.notes import pitch_of
from descriptors.scores import Part, with_melody_or_top_line
from indexer.matching.alignment import PitchSequence
from indexer.matching.calibration import FEWEST_TRACKS, size_features
from indexer.matching.pairs import ACCEPTED, POSSIBLE, Evidence
from indexer.search import hubness
from indexer.search.pipeline import match_alone, rerank
from indexer.search.shortlist import Ranking, by_both
from tests import music

SCALE = np.array([0, 2, 4, 5, 7, 9, 11])


def song(chords_seed, tune_seed, take=0):
    """Two minutes of sixteen-bar strains. Takes of one song differ in a third of their notes and in every noise."""
    chords, tune, noise = (
        np.random.default_rng(seed) for seed in ([0, chords_seed], [1, tune_seed], [take, tune_seed, 2])
    )
    roots = np.tile(chords.integers(6, size=16), 4).repeat(10)
    notes = np.tile(np.cumsum(tune.integers(-2, 3, 80)), 4)
    notes = (notes + noise.integers(-2, 3, 320) * (noise.random(320) < 0.4)).repeat(2)
    values, frames = 0.25 * noise.random((640, 3, 12)) ** 4, np.arange(640)
    for channel, degrees, level in (
        (0, roots, 0.7),
        (0, roots + 2, 0.6),
        (0, roots + 4, 0.6),
        (1, roots, 0.7),
        (2, notes, 0.5),
    ):
        values[frames, channel, SCALE[degrees % 7]] += level
    return np.roll(np.round(15 * values.clip(0, 1)).astype(np.uint8), take, axis=2)


def verdicts(query, candidates):
    listed = Ranking(np.arange(len(candidates)), np.zeros(len(candidates)))
    return dict(rerank(query, listed, lambda serial: PitchSequence(candidates[serial]), tracks=2000))


def test_songs_on_one_chord_loop_are_no_versions_but_the_version_among_them_is():
    found = verdicts(song(0, 0), [*(song(0, tune, 1) for tune in range(1, 25)), song(0, 0, 1)])
    assert [serial for serial, verdict in found.items() if verdict.is_match] == [24]


def test_all_thirty_versions_of_a_standard_are_accepted():
    candidates = [*(song(0, 0, take) for take in range(1, 31)), *(song(seed, seed) for seed in range(1, 21))]
    assert {serial for serial, verdict in verdicts(song(0, 0), candidates).items() if verdict.is_match} == set(
        range(30)
    )


def test_a_weak_candidate_is_examined_only_if_its_notes_can_compete():
    tracks = [*(song(0, tune, 1) for tune in range(1, 21)), song(0, 0, 1), song(1, 30), song(2, 31)]
    listed, named = Ranking(np.arange(20), np.zeros(20)), Evidence([22], weak_candidates=[20, 21])
    found = dict(rerank(song(0, 0), listed, lambda serial: PitchSequence(tracks[serial]), 2000, others=iter([named])))
    assert [serial in found for serial in (20, 21, 22)] == [True, False, True]
    assert found[20].is_match


def test_verifier_tells_the_tune_from_the_chords():
    version, other_tune = (match_alone(song(0, 0), other).features for other in (song(0, 0, 1), song(0, 1, 1)))
    assert version["verifier_tune"] > other_tune["verifier_tune"] + 3


def test_vectors_in_a_crowd_are_marked_and_a_tracks_own_are_no_crowd():
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(4000, 128))
    vectors[::10] += 2 * rng.normal(size=128)  # a style, all over the catalogue
    vectors[1001:1010] = vectors[1001]  # one track's repeats
    vectors = unit_rows(vectors).astype(np.float32)
    marks = hubness.Crowding(hubness.sample_of(vectors[::3, :-1])).added_to(vectors)[:, -1]
    assert marks[::10].min() > 0.1 > 0.08 > abs(marks[1001:1010]).max()


def test_learned_metric_treats_all_keys_alike():
    prints = np.stack([fingerprints.of_sequence(song(seed, seed)) for seed in range(3)])
    first, second = fingerprints.in_learned_metric, fingerprints.in_all_keys
    assert np.allclose(first(second(prints)), second(first(prints)), atol=2e-3)


@pytest.mark.parametrize("tracks", [1, 2000, 1_000_000])
def test_chords_alone_are_possible_but_no_match_unless_words_agree(tracks):
    query, other = (song(0, 0, take) * np.array([[1], [1], [0]], np.uint8) for take in (0, 1))
    pair = match_alone(query, other).adding(size_features(tracks) | {"alignment": 12}, chances=tracks + FEWEST_TRACKS)
    assert POSSIBLE < pair.probability < ACCEPTED
    assert (pair.adding({"words": 1}).is_match, pair.adding({"tuneless": 0}).is_match) == (True, True)


def test_two_accompaniments_on_the_same_chords_are_only_possible():
    tune = music.tune(0, "ABCD")
    chords = replace(tune, strains={name: ("-:32", row) for name, (_, row) in tune.strains.items()})
    found = compare(perform(chords, Arrangement()), perform(chords, Arrangement(3, 1.1, plucked=True)), RATE_HZ)
    assert POSSIBLE < found.probability < ACCEPTED


def test_a_scale_is_no_version_even_of_a_tune_that_runs_up_and_down_it():
    def played(pitches):
        rows = np.array([(at / 2, (at + 1) / 2, pitch, 90) for at, pitch in enumerate(pitches)])
        song = with_melody_or_top_line([Part("", 0, False, 100, rows)])
        return sequences.pack(pitch_of(song, song.duration_s).stacked)

    scale = [60, 62, 64, 65, 67, 69, 71, 72, 71, 69, 67, 65, 64, 62]
    assert not match_alone(played(scale * 6), played([*scale, 60, 64, *scale, 67, 60] * 4)).is_match


def test_a_track_that_is_fairly_high_in_both_rankings_beats_one_that_is_high_in_one():
    by_singing, by_notes = np.arange(1000), np.arange(5000, 6000)
    by_notes[600] = 700
    assert by_both(by_singing, by_notes, 1_000_000)[:3].tolist() == [700, 0, 5000]
    assert by_both(by_singing, by_notes, 2000)[:3].tolist() == [0, 5000, 1]
