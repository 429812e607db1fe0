"""What every segmenter promises, whatever it is given."""

import tracemalloc
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from coverdex.demo import Arrangement, perform
from descriptors.features import Features
from descriptors.frames import Frames
from descriptors.pitch import Pitch
from descriptors.spectra import Spectra
from segmenters.assembly import segment
from segmenters.methods import METHODS
from segmenters.methods.fused import choose
from segmenters.proposal import Options
from segmenters.structure import FUNCTIONS, Section
from segmenters.thumbnails import thumbnails
from tests import music

FORM = "ABACABC"
CASES = {
    "silence": lambda: 0 * music.noise(30),
    "5 s": lambda: music.seconds(music.song(0), 0, 5),
    "steady tone": lambda: music.tone(40),
    "no beat": lambda: music.noise(40),
    "one click": lambda: np.pad(music.noise(0.01), 100_000),
    "song": lambda: np.pad(music.song(2, FORM, plucked=True), 48_000),
}


@cache
def heard(case):
    return Features(CASES[case]())


@pytest.fixture(scope="module")
def two_hours():
    """A song's features over and over: analysing two hours of samples is tested with ingest."""
    short = Features(music.song(2, FORM, plucked=True))
    features = Features(music.noise(5))

    def tiled(frames):
        return Frames(
            np.resize(frames.values[:-1], (int(7200 * frames.rate_hz) + 1, *frames.values.shape[1:])), frames.rate_hz
        )

    features.duration_s, features.samples = 7200.0, None
    features.spectra = Spectra(tiled(short.spectra.mel), short.spectra.short, tiled(short.spectra.long), 0.0)
    features.pitch = Pitch(*map(tiled, vars(short.pitch).values()))
    return features


def check(structure, duration_s):
    assert structure.duration_s == pytest.approx(duration_s, abs=1e-3)
    assert structure.levels
    for level in (structure.sections, *structure.levels):
        assert (level[0].start_s, level[-1].end_s) == (0, structure.duration_s)
        assert all(one.end_s == other.start_s for one, other in pairwise(level))
        assert all(one.end_s > one.start_s and one.label.isalpha() and one.function in FUNCTIONS for one in level)
    (a, b), (c, d) = sorted(structure.thumbnails)
    assert 0 <= a < b <= c < d <= structure.duration_s


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", METHODS)
def test_sections_tile_the_track_and_are_repeatable(name, case):
    structure = segment(heard(case), name, Options())
    check(structure, heard(case).duration_s)
    assert structure == segment(Features(CASES[case]()), name, Options())


@pytest.mark.parametrize("name", METHODS)
def test_two_hours_need_no_quadratic_memory(name, two_hours):
    tracemalloc.start()
    structure = segment(two_hours, name, Options())
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    check(structure, 7200)
    assert len(structure.sections) > 20
    assert peak < 900e6


def test_weak_boundaries_divide_an_hour_but_not_a_song():
    def lengths_s(duration_s):
        odds = np.full(5 * duration_s, -7.0)
        odds[150:-1:150] = -2.8
        return np.diff([0, *choose(odds), duration_s])

    assert lengths_s(3600).max() <= 270
    assert lengths_s(180).tolist() == [180]


@pytest.mark.parametrize("name", METHODS)
def test_silent_ends_are_sections_and_detail_orders_the_counts(name):
    coarse, normal, fine = (segment(heard("song"), name, Options(detail)) for detail in ("coarse", "normal", "fine"))
    first, *inner, last = normal.sections
    assert (first.function, last.function) == ("silence", "silence")
    assert (first.end_s, last.start_s) == pytest.approx((3, normal.duration_s - 3), abs=0.2)
    assert len(inner) > 2
    assert len(coarse.sections) <= len(normal.sections) <= len(fine.sections)
    assert len(coarse.sections) < len(fine.sections)


def test_default_finds_the_form_across_a_key_change():
    samples = np.concatenate([music.song(2, "ABACB"), music.song(2, "AB", semitones=2)])
    sections = segment(Features(samples), "fused", Options()).sections
    assert "".join(section.label for section in sections) == "ABACBAB"
    assert [section.start_s for section in sections] == pytest.approx(np.arange(7) * music.STRAIN_S, abs=0.5)


def test_snf_gives_nine_levels_and_no_slivers():
    structure = segment(heard("song"), "snf", Options())
    assert [len({one.label for one in level} - {"silence"}) for level in structure.levels[:3]] == [2, 3, 4]
    assert len(structure.levels) == 9
    assert min(one.end_s - one.start_s for one in structure.sections if one.label != "silence") > 2.5


def test_timespan_takes_given_beats_and_keeps_the_whole_tree():
    beats_s = tuple(np.arange(2.0, 118, 2))
    merges = segment(heard("song"), "timespan", Options(beats_s=beats_s)).dendrogram
    assert sorted(merge.split_s for merge in merges) == list(beats_s)
    assert (merges[-1].start_s, merges[-1].end_s) == (0, 118)


def test_metrical_halves_a_regular_form_and_keeps_the_whole_tree():
    beats_s = tuple(np.arange(1.0, 64))
    merges = segment(Features(music.song(2, "ABCD")), "metrical", Options(beats_s=beats_s)).dendrogram
    assert sorted(merge.split_s for merge in merges) == list(beats_s)
    assert sorted(merge.split_s for merge in merges[-3:]) == pytest.approx([16, 32, 48], abs=2)


def test_sections_on_one_chord_loop_are_told_apart_by_their_tune_and_arrangement():
    def letters(seed):
        tunes = music.tune(seed).strains
        looped = replace(music.tune(seed), strains={name: (tunes[name][0], "a:4 F:4 C:4 G:4 " * 2) for name in "AB"})
        verse, chorus = (perform(replace(looped, form=name), Arrangement(plucked=name == "B")) for name in "AB")
        return "".join(segment(Features(np.concatenate([verse, chorus] * 3)), "fused", Options()).labels)

    found = [letters(seed) for seed in range(5)]
    assert found.count("ABABAB") >= 3, found


@pytest.mark.parametrize("name", METHODS)
def test_a_letter_has_one_function_unless_it_opens_or_ends_the_song(name):
    _, *inner, _ = (one for one in segment(heard("song"), name, Options()).sections if one.label != "silence")
    assert len({(one.label, one.function) for one in inner}) == len({one.label for one in inner})


@pytest.mark.parametrize("form", ["VVVCBBB", "VCVCB", "VC", "CCVVVV"])
def test_one_thumbnail_lies_in_the_chorus(form):
    names = {"V": "verse", "C": "chorus", "B": "bridge"}
    found = thumbnails([Section(10 * at, 10 * at + 10, one, names[one]) for at, one in enumerate(form)])
    assert "C" in [form[start_s // 10 : end_s // 10] for start_s, end_s in found]
    assert min(found)[1] <= max(found)[0]
