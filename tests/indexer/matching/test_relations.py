from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
import soxr

from coverdex import Catalog, Section, compare
from descriptors.features import Features
from descriptors.frames import RATE_HZ
from indexer.analysis import sequence_of
from indexer.matching.pairs import Pair
from indexer.matching.peak_tracing import Piece
from indexer.matching.relations import Shared
from indexer.search import match_fields, word_evidence
from indexer.search.pipeline import match_alone
from tests import music
from tests.singing import VERSES, written
from training.recordings import alterations

SONG = music.song(0, "ABCD")


def higher(samples, semitones):
    ratio = 2 ** (semitones / 12)
    return alterations.stretched(alterations.resampled(samples, ratio), 1 / ratio)


def voice(duration_s):
    """Three syllables a second, each with a glide and a formant of its own. Its deviation is 1."""
    rng, times_s = np.random.default_rng(0), np.arange(RATE_HZ // 3) / RATE_HZ
    harmonics, syllables = np.arange(1, 16)[:, None], []
    for hz, glide, formant_hz in rng.uniform((150, -0.3, 400), (300, 0.3, 2500), (3 * duration_s + 1, 3)):
        waves = np.sin(2 * np.pi * harmonics * hz * times_s * (1 + glide * times_s))
        syllables.append(np.hanning(len(times_s)) * (waves / (1 + ((harmonics * hz - formant_hz) / 300) ** 2)).sum(0))
    samples = np.concatenate(syllables)[: duration_s * RATE_HZ]
    return samples / samples.std()


def spans(found):
    return np.array([(*one.query_span_s, *one.track_span_s) for one in found.passages])


@pytest.mark.parametrize(
    ("ratio", "relation"), [(0.5, "speed"), (0.8, "speed"), (1.02, "speed"), (1.6, "speed"), (1.005, "copy")]
)
def test_speed_and_its_ratio(ratio, relation):
    song = SONG + SONG.std() * voice(64) / 2  # a held tone's peak has no exact time
    found = compare(soxr.resample(song, ratio, 1), song, RATE_HZ)
    assert (found.relation, found.same_recording, len(found.passages)) == (relation, True, 1)
    assert found.tempo_ratio == pytest.approx(ratio, rel=0.002)


@pytest.mark.parametrize("cuts_s", [((3, 21), (38, 64)), ((0, 41), (22, 64))], ids=["shortened", "extended"])
def test_an_edits_cuts_are_placed(cuts_s):
    found = compare(np.concatenate([music.seconds(SONG, *cut_s) for cut_s in cuts_s]), SONG, RATE_HZ)
    assert (found.relation, found.same_recording) == ("edit", True)
    assert spans(found)[:, 2:] == pytest.approx(np.array(cuts_s), abs=1.5)


def test_an_exactly_repeated_half_is_no_edit_but_a_dropout_is():
    song = music.song(1).copy()
    assert compare(song[1500:], music.song(1), RATE_HZ).relation == "copy"
    song[20 * RATE_HZ : 24 * RATE_HZ] = 0
    found = compare(song, music.song(1), RATE_HZ)
    assert (found.relation, found.differences_s) == ("edit", (pytest.approx((20, 24), abs=0.5),))


def test_an_excerpt_is_a_copy_though_its_song_repeats_it_under_a_voice():
    part = music.seconds(SONG, 0, 20) + SONG.std() * voice(40)[-20 * RATE_HZ :] / 2
    song = np.concatenate([part, music.seconds(SONG, 32, 48), part + part.std() * voice(20)])
    assert compare(part, song, RATE_HZ).relation == "copy"


def test_another_pitch_at_the_same_tempo_is_speed():
    found = compare(higher(SONG, 2), SONG, RATE_HZ)
    assert (found.relation, found.transposition_semitones, found.tempo_ratio) == (
        "speed",
        2,
        pytest.approx(1, abs=0.002),
    )


def test_a_part_in_another_key_is_an_edit_with_both_parts():
    changed = np.concatenate([music.seconds(SONG, 0, 40), higher(music.seconds(SONG, 40, 64), 2)])
    for sides in permutations([changed, SONG]):
        found = compare(*sides, RATE_HZ)
        assert found.relation == "edit"
        assert spans(found) == pytest.approx(np.array([[0, 40, 0, 40], [40, 64, 40, 64]]), abs=2)


@pytest.mark.parametrize("voice_s", [(20, 36), (6, 58)], ids=["a guest", "karaoke"])
def test_a_voice_added_or_removed_is_an_edit_with_its_place(voice_s):
    sung = SONG.copy()
    music.seconds(sung, *voice_s)[:] += SONG.std() * voice(voice_s[1] - voice_s[0])
    for sides in permutations([sung, SONG]):
        found = compare(*sides, RATE_HZ)
        assert (found.relation, found.same_recording) == ("edit", True)
        assert (found.differences_s[0][0], found.differences_s[-1][1]) == pytest.approx(voice_s, abs=2.5)
        assert found.passages[0].query_span_s == pytest.approx((0, voice_s[0]), abs=2)


def test_an_edit_that_differs_nearly_throughout_is_one_passage():
    piece = Piece(0, 3200, 0, 100, 0.6, differences=((0, 3100),))
    assert [path_s[[0, -1], 0].tolist() for path_s in piece.alike_s()] == [[0, 80]]


def test_a_faint_voice_is_an_edit_too():
    sung = SONG.copy()
    music.seconds(sung, 20, 40)[:] += SONG.std() * voice(20) * 10 ** (-14 / 20)
    found = compare(sung, SONG, RATE_HZ)
    assert found.relation == "edit"
    assert (found.differences_s[0][0], found.differences_s[-1][1]) == pytest.approx((20, 40), abs=2.5)


def test_a_mash_up_at_another_speed_is_a_passage():
    part = soxr.resample(music.seconds(SONG, 10, 38), 1.06, 1)
    assert compare(np.concatenate([part, music.song(7, "ABC")]), SONG, RATE_HZ).relation == "passage"


def test_without_peaks_the_same_notes_are_only_a_version():
    sequence = sequence_of(Features(SONG))
    pair = match_alone(sequence, sequence)
    assert (pair.is_match, pair.shared.relation) == (True, "version")


def test_a_query_that_holds_three_tracks_finds_them_all(shared):
    parts = [music.seconds(music.song(seed), 4, 32) for seed in (1, 3, 5)]
    parts[1] = soxr.resample(parts[1], 1.12, 1)
    found = Catalog(shared).query(np.concatenate(parts), RATE_HZ).matches
    assert {Path(match.path).stem: match.relation for match in found if match.is_match} == {
        f"song-{seed}": "passage" for seed in (1, 3, 5)
    }


def test_a_shared_jingle_is_a_passage_that_names_its_section():
    song = music.song(8, "ABACA")  # sections are found by repetition, and SONG has none
    found = compare(np.concatenate([music.song(7, "ABCD"), music.seconds(song, 16, 32)]), song, RATE_HZ)
    assert (found.relation, found.same_recording) == ("passage", False)
    assert spans(found) == pytest.approx(np.array([[64, 80, 16, 32]]), abs=2)
    assert [one.start_s for one in found.passages[0].sections] == pytest.approx([16], abs=2)


def test_a_faithful_take_is_a_version_and_every_shared_passage_is_listed():
    take = music.song(0, "CDAB", plucked=True)
    found = compare(take, SONG, RATE_HZ)
    assert (found.relation, found.same_recording) == ("version", False)
    assert spans(found) == pytest.approx(np.array([[0, 32, 32, 64], [32, 64, 0, 32]]), abs=3)
    assert compare(music.seconds(take, 5, 15), SONG, RATE_HZ).relation in ("version", None)
    assert compare(music.song(3), SONG, RATE_HZ).relation is None


@pytest.mark.parametrize(("span_s", "only"), [((21, 39), ("chorus",)), ((0, 60), ()), ((25, 33), ("chorus",))])
def test_only_a_part_is_named_as_all_that_is_shared(span_s, only):
    sections = [Section(20 * at, 20 * at + 20, "ABA"[at], name) for at, name in enumerate(("verse", "chorus", "verse"))]
    path_s = np.array([span_s, span_s], float).T
    pair = Pair({"alignment": 20}, 0, Shared("version", 1, (path_s,), path_s))
    assert match_fields.fields(pair, 60, 60, lambda: sections)["shares_only"] == only


@pytest.mark.parametrize(
    ("lines", "is_copied", "relation"),
    [
        (VERSES[0], False, "version"),
        (VERSES[0], True, "passage"),
        ((VERSES[0][0], *VERSES[1]), False, "passage"),
        ((*VERSES[0], *VERSES[1] * 4), False, "passage"),
    ],
    ids=["the same text", "a sample", "a quoted line", "a medley"],
)
def test_words_make_a_version_of_a_passage_only_if_both_sides_share_much(lines, is_copied, relation):
    path_s = np.array([[20.0, 20], [35, 35]])
    pair = Pair({"alignment": 3}, 0, Shared("passage", 1, (path_s,), path_s, is_copied))
    for sides in permutations([written(VERSES[0]), written(lines)]):
        assert word_evidence.of_pair(*sides).add(0, pair, None, None).shared.relation == relation
