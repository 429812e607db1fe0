"""Bars, key, chords, talk, the chorus and the preview, on songs whose form is known."""

import io
import shutil
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import soxr

from coverdex.demo import Arrangement, perform
from descriptors import singing
from descriptors.features import Features
from descriptors.frames import RATE_HZ, unit_rows
from indexer.inputs.decoding import decode
from segmenters.assembly import segment
from segmenters.proposal import Options
from segmenters.sections import Section
from segmenters.thumbnails import preview, thumbnails
from tests import music
from tests.harness import optional

FORM, LOOP = "ABABCB", "a:4 F:4 C:4 G:4 " * 2


def structure_of(samples, sung=None):
    features = Features(samples)
    features.singing = sung
    return segment(features, "fused", Options())


def sung(form, returning, speed=1.0):
    """New sounds in each part, but the same again in those that are ``returning``. None where the form has a dash."""
    rng, count = np.random.default_rng(0), round(music.STRAIN_S / speed * singing.RATE_HZ)
    kept = {name: rng.standard_normal((count, singing.SIZE)) for name in returning}
    values = np.concatenate([kept.get(name, 0) + 0.7 * rng.standard_normal((count, singing.SIZE)) for name in form])
    values = unit_rows(unit_rows(values) + 0.6 * np.eye(singing.SIZE)[0])  # all of a singer's sounds are a little alike
    frames = np.flatnonzero(np.repeat([name != "-" for name in form], count))
    return singing.Singing(frames, values[frames].astype(np.float32))


@cache
def song():
    return structure_of(music.song(2, FORM, plucked=True), sung(FORM, "B"))


def names(structure):
    return [section.name for section in structure.sections]


def test_sections_start_on_downbeats_and_the_preview_on_the_chorus():
    found = song()
    assert (found.tempo_bpm, found.beats_per_bar) == (pytest.approx(120, abs=0.2), 4)
    assert names(found)[1:4] == ["B chorus", "A verse", "B chorus"]
    assert {section.start_s for section in found.sections[1:]} <= set(found.downbeats_s)
    assert [section.bars for section in found.sections] == [8] * 6
    assert (found.preview_s[0], np.ptp(found.preview_s)) == (found.sections[1].start_s, pytest.approx(30, abs=0.1))
    assert "chorus" in [section.function for section in found.thumbnail_sections]


@pytest.mark.parametrize(
    ("written", "semitones", "key", "chords"),
    [
        ("C:4 F:4 G:4 C:4 ", 3, "Eb major", ["Eb:maj", "Ab:maj", "Bb:maj", "Eb:maj"]),
        ("a:4 d:4 E:4 a:4 ", -3, "F# minor", ["F#:min", "B:min", "C#:maj", "F#:min"]),
    ],
)
def test_the_key_and_chords_are_the_written_ones_and_spelled_to_suit(written, semitones, key, chords):
    tune = replace(music.tune(0), form="A", strains={"A": ("E5:4 A4:4 B4:4 C5:4 " * 2, written * 2)})
    found = structure_of(perform(tune, Arrangement(semitones, plucked=True)))
    heard = [next(chord.label for chord in found.chords if chord.end_s > at_s) for at_s in range(1, 16, 2)]
    assert (found.key, heard) == (key, chords * 2)
    assert (found.chords[0].start_s, found.chords[-1].end_s) == (0, found.duration_s)


@pytest.mark.parametrize("samples", [music.noise(15), music.tone(15, 110) + music.tone(15, 165), np.zeros(99_000, "f")])
def test_noise_a_drone_and_silence_have_no_pulse_and_no_key(samples):
    assert set(vars(replace(structure_of(samples).timeline, preview_s=None)).values()) == {None}


def test_free_time_has_a_key_but_no_beats():
    rng, played = np.random.default_rng(0), music.song(2, "AB")
    notes = [np.resize(note, int(rng.uniform(0.25, 1) * RATE_HZ)) for note in np.split(played, 32)]
    found = structure_of(np.concatenate([note * np.hanning(len(note)).astype("f") ** 0.2 for note in notes]))
    assert (found.beats_s, found.tempo_bpm, found.key) == (None, None, song().key)


def test_talk_before_and_inside_a_song_is_speech_and_stands_for_nothing():
    optional(shutil.which("espeak-ng"), "espeak-ng")
    text = "Before we begin, let me tell you how this one came about. We wrote it on a train, late one night in March. "
    wav = subprocess.run(["espeak-ng", "--stdout", text * 4], capture_output=True, check=True).stdout
    talk, played = decode(io.BytesIO(wav), "talk").samples, music.song(2, "AB", plucked=True)
    found = structure_of(np.concatenate([music.seconds(talk, 0, 20), played, music.seconds(talk, 0, 10), played]))
    spoken = [(section.start_s, section.end_s) for section in found.sections if section.function == "speech"]
    assert np.ravel(spoken) == pytest.approx([0, 20, 52, 62], abs=1)
    assert all("speech" in [section.label for section in level] for level in found.levels)
    for start_s, end_s in spoken:
        assert all(last_s <= start_s or first_s >= end_s for first_s, last_s in (*found.thumbnails, found.preview_s))
        assert not [beat_s for beat_s in found.beats_s if start_s <= beat_s < end_s]


@pytest.mark.parametrize(("returning", "wanted"), [("A", ["chorus", "verse"]), ("B", ["verse", "chorus"])])
def test_on_one_chord_loop_the_part_whose_words_return_is_the_chorus(returning, wanted):
    strains = {name: (music.tune(1).strains[name][0], LOOP) for name in "AB"}
    samples = perform(replace(music.tune(1), form="ABABAB", strains=strains), Arrangement(plucked=True))
    found = structure_of(samples, sung("ABABAB", returning))
    assert ("".join(found.labels), [section.function for section in found.sections[1:-1]]) == (
        "ABABAB",
        wanted[::-1] * 2,
    )


def test_a_verse_without_a_voice_is_instrumental():
    found = structure_of(music.song(2, FORM, plucked=True), sung("AB-BCB", "B"))
    assert names(found)[2] == "A instrumental"


def test_a_change_of_key_or_of_speed_keeps_the_letters_and_names():
    lifted = np.concatenate([music.song(2, FORM[:3], plucked=True), music.song(2, FORM[3:], 2, plucked=True)])
    nightcore = soxr.resample(music.song(2, FORM, plucked=True), 1.25, 1)
    assert names(structure_of(lifted, sung(FORM, "B"))) == names(song())
    assert names(structure_of(nightcore, sung(FORM, "B", 1.25))) == names(song())


def test_a_long_section_gives_thumbnails_and_a_preview_of_a_useful_length():
    sections = [Section(0, 141, "A", "verse"), Section(141, 160, "B", "chorus"), Section(160, 163, "silence")]
    assert thumbnails(sections) == ((0, 40), (141, 160))
    assert preview(sections, range(1, 160, 3)) == (130, 160)
    assert preview(sections[:1], range(1, 160, 3)) == (1, 31)
