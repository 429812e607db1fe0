"""The singing's alignment, on made-up frames: a text is a row of random sounds, and a voice adds noise to them."""

import numpy as np
import pytest

from descriptors.features import Features
from descriptors.frames import unit_rows
from descriptors.singing import RATE_HZ, SIZE, Singing
from indexer.analysis import sequence_of
from indexer.matching import singing
from indexer.search import singing_evidence
from indexer.search.pipeline import match_alone
from tests import music

NOBODY = Singing(np.zeros(0, int), np.zeros((0, SIZE), np.float32))


def text(seed, sounds=150):
    return np.random.default_rng(seed).normal(size=(sounds, SIZE))


def sung(sounds, voice, tempo=1.0, start_s=0):
    rows = (np.arange(int(2.5 * len(sounds) / tempo)) * tempo / 2.5).astype(int)
    values = sounds[rows] + np.random.default_rng([voice, 1]).normal(size=(len(rows), SIZE))
    return Singing(np.arange(len(rows)) + round(start_s * RATE_HZ), unit_rows(values).astype(np.float32))


@pytest.fixture(scope="module")
def notes():
    audio = {"song": music.song(1), "cover": music.cover(1), "other": music.song(2)}
    return {name: sequence_of(Features(samples)) for name, samples in audio.items()}


def compared(query, track, *voices):
    return match_alone(query, track, [singing_evidence.of_pair(*voices)] if voices else [])


@pytest.mark.parametrize("tempo", [0.65, 1, 1.5])
def test_one_text_aligns_at_any_tempo_and_in_either_order(tempo):
    first, second, other = sung(text(0), 0), sung(text(0), 1, tempo), sung(text(1), 2)
    assert singing.margin(first, second) > 1 > 0.3 > singing.margin(first, other)
    assert singing.margin(first, second) == pytest.approx(singing.margin(second, first), abs=0.01)


def test_a_side_without_a_voice_leaves_the_pair_as_it_was(notes):
    plain = compared(notes["song"], notes["cover"])
    for voices in ((NOBODY, NOBODY), (sung(text(0), 0), NOBODY), (NOBODY, sung(text(0), 0))):
        assert compared(notes["song"], notes["cover"], *voices).features == plain.features


def test_the_same_words_on_other_notes_are_a_version_aligned_by_the_singing(notes):
    assert not compared(notes["song"], notes["other"]).is_match
    pair = compared(notes["song"], notes["other"], sung(text(0), 0), sung(text(0), 1, 1.25, start_s=8))
    assert (pair.is_match, pair.shared.relation, "singing" in pair.evidence) == (True, "version", True)
    assert pair.shared.tempo_ratio == pytest.approx(0.8, abs=0.03)
    query_s, track_s = pair.shared.path_s.T
    assert np.abs(track_s - 8 - 0.8 * query_s).mean() < 0.5


def test_other_words_on_a_shared_tune_are_still_a_version(notes):
    pair = compared(notes["song"], notes["cover"], sung(text(0), 0), sung(text(1), 1))
    assert (pair.is_match, pair.evidence) == (True, ("notes",))


def test_one_shared_line_is_no_match_and_a_shared_verse_only_a_passage(notes):
    def quoting(sounds):
        voices = sung(text(0, 400), 0), sung(np.insert(text(1, 400), 100, text(0, 400)[:sounds], axis=0), 1)
        return compared(notes["song"], notes["other"], *voices)

    assert not quoting(8).is_match
    assert quoting(90).shared.relation == "passage"


def test_every_version_is_a_candidate_and_none_is_in_the_cohort():
    voices = [sung(text(0 if serial < 30 else serial, 500), serial) for serial in range(60)]
    found = singing_evidence.among(sung(text(0, 500), 99), range(60), voices.__getitem__)
    assert list(found.candidates) == list(range(30))


def test_a_verdict_does_not_depend_on_the_order(notes):
    for name in ("cover", "other"):
        voices = sung(text(0), 0), sung(np.vstack([text(1, 140), text(0, 10)]), 1)
        there, back = compared(notes["song"], notes[name], *voices), compared(notes[name], notes["song"], *voices[::-1])
        assert there.log_odds == pytest.approx(back.log_odds, abs=1e-3)
        assert there.shared.relation == back.shared.relation
