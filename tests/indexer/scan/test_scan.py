import csv
import io
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soxr

from coverdex import Catalog
from descriptors.features import Features
from descriptors.frames import RATE_HZ
from indexer.analysis import sequence_of
from indexer.inputs.cuesheets import read_sheet
from indexer.matching.calibration import Calibration
from indexer.matching.pairs import Pair
from indexer.matching.relations import Shared
from indexer.reports.output import Output
from indexer.reports.scans import write_scan
from indexer.scan import long_audio, plays
from indexer.scan.plays import Candidate
from tests import music

PARTS = [
    ("song-0", "copy", music.seconds(music.song(0), 3, 30)),
    ("song-1", "speed", soxr.resample(music.seconds(music.song(1), 5, 32), 1.08, 1)),
    ("song-0", "copy", music.seconds(music.song(0), 3, 30)),
    (None, None, music.noise(20)),
    ("song-2", "version", music.cover(2)),
    (None, None, music.song(50, "ABC")),
    ("song-3", "copy", music.song(3)),
    ("song-3", "copy", music.song(3)),
]
EDGES_S = np.cumsum([0, *(len(samples) / RATE_HZ for *_, samples in PARTS)])


@pytest.fixture(scope="module")
def show(tmp_path_factory):
    return music.save(tmp_path_factory.mktemp("show") / "show.wav", np.concatenate([part[2] for part in PARTS]))


@pytest.fixture(scope="module")
def found(shared, show):
    return Catalog(shared).scan(show)


def test_every_play_in_order_and_none_in_the_gaps(found):
    assert [(Path(one.path).stem, one.relation) for one in found.plays] == [part[:2] for part in PARTS if part[0]]
    wanted_s = [EDGES_S[at : at + 2] for at, part in enumerate(PARTS) if part[0]]
    assert np.array([(one.start_s, one.end_s) for one in found.plays]) == pytest.approx(np.array(wanted_s), abs=3)
    assert found.duration_s == pytest.approx(EDGES_S[-1], abs=0.01)


def test_plays_overlap_in_a_crossfade_and_an_array_will_do(shared):
    first, second = music.seconds(music.song(4), 0, 30).copy(), music.seconds(music.song(5), 0, 30).copy()
    fade = np.linspace(0, 1, 6 * RATE_HZ, dtype=np.float32)
    second[: len(fade)] = second[: len(fade)] * fade + first[-len(fade) :] * fade[::-1]
    one, other = Catalog(shared).scan(np.concatenate([first[: -len(fade)], second]), RATE_HZ).plays
    assert (one.end_s, other.start_s) == pytest.approx((27, 27), abs=3)


def test_lists_for_other_programs(found, show, tmp_path):
    odd = replace(found, plays=(replace(found.plays[0], title='=Say "Olé"\nTRACK 09 AUDIO'), *found.plays[1:]))
    (image,) = read_sheet(write_scan(odd, show.with_suffix(".cue"), Output()).read_bytes(), "show.cue")
    assert (image.name, image.songs[0].tags["title"]) == ("show.wav", "=Say 'Olé' TRACK 09 AUDIO")
    assert [song.start_s for song in image.songs] == pytest.approx([one.start_s for one in odd.plays], abs=0.02)
    labels = [
        line.split("\t") for line in write_scan(odd, tmp_path / "labels.txt", Output()).read_text("utf-8").splitlines()
    ]
    assert [float(end_s) for _, end_s, _ in labels] == [one.end_s for one in odd.plays]
    rows = list(csv.DictReader(io.StringIO(write_scan(odd, tmp_path / "list.csv", Output()).read_text("utf-8-sig"))))
    assert (len(rows), rows[0]["title"][:5]) == (len(odd.plays), "'=Say")


def test_the_command_goes_on_past_a_bad_file_and_query_points_to_it(shared, cli, tmp_path):
    mix, bad = (
        music.save(tmp_path / "mix.wav", np.concatenate([PARTS[0][2], np.zeros(470 * RATE_HZ)])),
        tmp_path / "bad.mp3",
    )
    bad.write_text("words")
    done = cli("scan", shared, bad, mix, "--json", "--out", tmp_path / "all.csv", "--plot", tmp_path / "line.png")
    assert (done.status, "bad.mp3: not audio" in done.err, len(done.rows[0]["plays"])) == (1, True, 1)
    assert len((tmp_path / "all.csv").read_text("utf-8").splitlines()) == 2
    assert (tmp_path / "line-2.png").read_bytes().startswith(b"\x89PNG")
    assert cli("scan", shared, mix, "--out", tmp_path / "list.doc").status == 2
    assert "coverdex scan" in cli("query", shared, mix).err


def test_chunks_join_up_and_each_song_keeps_its_own_tuning(monkeypatch):
    monkeypatch.setattr(long_audio, "_CHUNK_UNITS", 20)
    songs = [music.song(0, semitones=0.4), music.song(1, semitones=-0.1)]
    heard = long_audio.analyse(np.array_split(np.concatenate(songs), 37), 2, lambda _: None).sequence
    wanted = np.concatenate([sequence_of(Features(song))[:320] for song in songs])
    assert len(heard) == 641
    assert np.abs(heard[:640].astype(int) - wanted).mean() < 0.15


def test_memory_does_not_grow_with_the_length(monkeypatch):
    def analysed(samples, first, end, *_):
        length_s = ((end or len(samples) // long_audio._UNIT) - first) * long_audio.UNIT_S
        return long_audio.LongRecording(None, length_s, np.zeros((1, 3, 12), np.uint8))

    monkeypatch.setattr(long_audio, "_analysed", analysed)
    monkeypatch.setattr(long_audio, "tunings", lambda samples: [(0, len(samples) // long_audio._UNIT + 1, 0.0)])
    tracemalloc.start()
    found = long_audio.analyse((np.zeros(60 * RATE_HZ, np.float32) for _ in range(120)), 2, lambda _: None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.duration_s, peak < 120e6) == (7200, True)


def test_the_same_evidence_means_less_in_a_long_recording_and_more_among_sure_versions():
    def candidate(start_s, log_odds):
        path_s = np.array([[start_s, 0], [start_s + 240, 240]])
        shared, model = Shared("version", 1, (path_s,), path_s), Calibration({"intercept": log_odds})
        return Candidate(start_s, Pair({}, 0, shared, chances=1050, model=model))

    def chance(duration_s, sure):
        found = [candidate(0, 7.5), *(candidate(300 * at, 15) for at in range(1, sure + 1))]
        return plays._allowing_for_length(found, duration_s)[0].pair.probability

    assert chance(3600, 10) > chance(240, 0) > 0.5 > chance(43_200, 0)


def test_the_song_is_listed_and_not_a_show_that_quotes_it(own, tmp_path):
    catalog, song = Catalog(own), music.song(12, "ABCD")
    quoting = np.concatenate([music.seconds(song, 20, 35), music.song(13, "AB")])
    catalog.ingest([music.save(tmp_path / "song.wav", song), music.save(tmp_path / "show.wav", quoting)], workers=1)
    assert [Path(one.path).stem for one in catalog.scan(music.seconds(song, 10, 38), RATE_HZ).plays] == ["song"]
