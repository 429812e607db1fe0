"""Copies that only their peaks can show: short, unpitched, repeated, censored, mixed or under noise."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from coverdex import Catalog, compare
from descriptors import peaks
from descriptors.frames import RATE_HZ
from indexer.matching import landmarks
from indexer.matching.peak_agreement import Side
from indexer.matching.peak_tracing import Piece, Tracer
from tests import music
from training.recordings import alterations

JINGLES_S = {"short": 2.0, "middle": 3.0, "long": 5.0}


def chirps(duration_s, seed):
    """Short glides at random heights and times: sound without notes, and unlike any other seed's."""
    rng, samples = np.random.default_rng(seed), music.noise(duration_s, seed) / 30
    times_s = np.arange(RATE_HZ // 10) / RATE_HZ
    for first in rng.integers(len(samples) - len(times_s), size=round(25 * duration_s)):
        hz = rng.uniform(250, 3500) * (1 + rng.uniform(-0.1, 0.1) * times_s)
        samples[first : first + len(times_s)] += 0.1 * np.hanning(len(times_s)) * np.sin(2 * np.pi * hz * times_s)
    return samples


def drums(seed, duration_s=16):
    rng, samples = np.random.default_rng(seed), np.zeros(duration_s * RATE_HZ, np.float32)
    hits = [music.noise(0.15, seed + at) * np.exp(-np.arange(2400) / (150 * (at + 1))) for at in range(3)]
    for first in range(0, len(samples) - 2400, int(RATE_HZ * rng.uniform(0.16, 0.24))):
        samples[first : first + 2400] += 3 * hits[rng.integers(3)]
    return samples


@pytest.fixture(scope="module")
def catalog(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("short")
    for seed, (name, length_s) in enumerate(JINGLES_S.items()):
        music.save(folder / "audio" / f"{name}.wav", chirps(length_s, seed))
    for seed in (1, 11):
        music.save(folder / "audio" / f"drums-{seed}.wav", drums(seed))
    found = Catalog(shutil.copytree(shared, folder / "catalog"))
    assert found.ingest(folder / "audio", workers=1).added == 5
    return found


def accepted(result):
    return [(Path(one.path).stem, one.relation) for one in result.matches if one.is_match]


def test_a_song_s_peaks_take_about_eight_kilobytes():
    song = np.concatenate([music.song(seed) for seed in range(4)])[: 240 * RATE_HZ]
    found = peaks.find(song).sparse
    stored = peaks.pack(found)
    assert len(stored.packed) < 12_000
    assert np.array_equal(peaks.unpack(stored).frames, found.frames)


def test_scan_finds_every_airing_of_jingles_from_two_seconds_with_its_edges(catalog):
    parts, truth = [], []
    for at, name in enumerate([*JINGLES_S, "short"]):
        parts.append(chirps(6, 100 + at))
        start_s = sum(map(len, parts)) / RATE_HZ
        parts.append(chirps(JINGLES_S[name], list(JINGLES_S).index(name)))
        truth.append((name, pytest.approx(start_s, abs=0.5), pytest.approx(start_s + JINGLES_S[name], abs=0.5)))
    plays = catalog.scan(alterations.broadcast(np.concatenate([*parts, chirps(6, 200)])), RATE_HZ).plays
    assert [(Path(one.path).stem, one.start_s, one.end_s) for one in plays] == truth


def test_two_seconds_and_drums_are_queries(catalog):
    found = catalog.query(chirps(2, 0), RATE_HZ)
    assert (accepted(found), found.matches[0].evidence) == ([("short", "copy")], ("peaks",))
    assert accepted(catalog.query(alterations.broadcast(drums(1)), RATE_HZ)) == [("drums-1", "copy")]
    assert accepted(catalog.query(drums(21), RATE_HZ)) == accepted(catalog.query(chirps(3, 50), RATE_HZ)) == []


def test_each_airing_in_an_indexed_programme_is_a_passage():
    ident = music.seconds(music.song(30), 2, 14)
    programme = np.concatenate([part for seed in range(3) for part in (chirps(20, 60 + seed), ident)])
    found = compare(ident, programme, RATE_HZ)
    assert (found.is_match, found.relation) == (True, "copy")
    assert [one.track_span_s[0] for one in found.passages] == pytest.approx([20, 52, 84], abs=0.5)


@pytest.mark.parametrize("how", ["muted", "bleeped", "reversed"])
def test_a_censored_copy_is_an_edit_that_says_where_it_differs(how):
    song = music.song(31) + chirps(len(music.song(31)) / RATE_HZ, 7)
    censored = song.copy()
    for start_s in (20, 44):
        word = music.seconds(censored, start_s, start_s + 0.5)
        word[:] = {"muted": 0, "bleeped": music.tone(0.5, 1000), "reversed": word[::-1].copy()}[how]
    found = compare(censored, song, RATE_HZ)
    assert found.relation == "edit"
    assert [one.query_span_s[1] for one in found.passages[:-1]] == pytest.approx([20, 44], abs=0.5)


@pytest.mark.parametrize("how", ["broadcast", "remastered", "faded"])
def test_coding_a_remaster_and_a_fade_are_no_difference(how):
    song = music.song(31) + chirps(len(music.song(31)) / RATE_HZ, 7)
    fade = np.minimum(np.arange(len(song), 0, -1) / (10 * RATE_HZ), 1)
    found = compare(song * fade if how == "faded" else getattr(alterations, how)(song), song, RATE_HZ)
    assert (found.relation, len(found.passages), "peaks" in found.evidence) == ("copy", 1, True)


def test_two_songs_at_once_are_two_overlapping_plays(shared):
    mixed = music.seconds(music.song(1), 3, 43) + music.seconds(music.song(4), 10.3, 50.3)
    plays = Catalog(shared).scan(mixed / 2, RATE_HZ).plays
    assert sorted(Path(one.path).stem for one in plays) == ["song-1", "song-4"]
    assert all(one.end_s - one.start_s > 30 for one in plays)


def test_other_tunes_over_the_same_synthesised_chords_are_no_copies(tmp_path):
    """Each pair shares three or four bars of accompaniment, sample for sample."""
    catalog = Catalog(tmp_path / "catalog")
    catalog.ingest([music.save(tmp_path / f"{seed}.wav", music.song(seed)) for seed in (11, 14, 15)], workers=1)
    for seed in (0, 6, 9):
        assert accepted(catalog.query(music.song(seed), RATE_HZ)) == []
        assert not catalog.scan(music.song(seed), RATE_HZ).plays


def test_landmarks_find_music_under_a_louder_sound(own, library):
    catalog, bed, voice = Catalog(own), music.seconds(music.song(2), 20, 35), chirps(15, 9)
    mixed = voice + bed * voice.std() / bed.std() / 4
    catalog.ingest(library / "song-2.wav", landmarks=True, workers=1)
    assert accepted(catalog.query(mixed, RATE_HZ)) == [("song-2", "edit")]
    assert [Path(one.path).stem for one in catalog.scan(mixed, RATE_HZ).plays] == ["song-2"]


def test_ingest_names_a_track_that_nothing_will_find(tmp_path, cli):
    done = cli("ingest", tmp_path / "new", music.save(tmp_path / "beep.wav", music.tone(2.5)))
    assert (done.status, "beep.wav" in done.err, "too few spectral peaks" in done.err) == (0, True, True)


@pytest.mark.parametrize("sizes", [(200, 30), (30, 200), (30, 0)])
def test_equal_keys_are_those_of_a_comparison_of_all(sizes):
    keys, track_keys = (np.sort(np.random.default_rng(size).integers(50, size=size)) for size in sizes)
    found = zip(*landmarks._equal_keys(keys, track_keys), strict=True)
    assert sorted(found) == list(map(tuple, np.argwhere(keys[:, None] == track_keys)))


def test_a_run_that_ends_with_a_part_of_a_step_stays_within_the_query():
    track = peaks.find(music.song(0, "AB"))
    last = int(track.frames[(track.frames > 400) & (track.frames % 8 > 0)][0])  # the track has a peak there
    tracer, rounded_up = Tracer(Side(track.cut(0, last)), Side(track)), last // 8 * 8 + 8
    runs = [Piece(0, 200, 0, 1000, 0), Piece(200, rounded_up, 100, 10, 0)]
    assert [run.lag for run in tracer._straightened(runs)] == [0, 0]
