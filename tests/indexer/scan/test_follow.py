"""``scan --follow`` on a pipe, a growing file, HLS and a real Icecast server, all on loopback."""

import csv
import io
import json
import logging
import os
import shutil
import signal
import subprocess
import sys
import threading
from datetime import UTC, datetime
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest

from coverdex import Catalog, InputError, UsageError
from coverdex.cli import views
from descriptors.frames import RATE_HZ
from indexer.inputs.live import Block, Feed
from indexer.inputs.samples import wav_bytes
from indexer.scan import monitor
from indexer.scan.search import Search
from indexer.search.searcher import Searcher
from indexer.store.snapshot import Store
from tests import music
from tests.harness import COVERDEX, ROOT, free_port, is_listening, optional, running, until

ICECAST = """<icecast>
<limits><burst-size>2000000</burst-size><queue-size>4000000</queue-size></limits>
<authentication><source-password>test</source-password></authentication>
<hostname>127.0.0.1</hostname>
<listen-socket><port>{port}</port><bind-address>127.0.0.1</bind-address></listen-socket>
<paths><logdir>/</logdir><webroot>/nonexistent</webroot><adminroot>/nonexistent</adminroot></paths>
<logging><accesslog>-</accesslog><errorlog>-</errorlog></logging>
<security><chroot>0</chroot>{owner}</security>
</icecast>"""


def excerpt(seed):
    return music.seconds(music.song(seed), 4, 30)


def on_air(*parts):
    return np.concatenate([np.zeros(0, np.float32), *parts])


def names(plays):
    return [Path(one.path).stem for one in plays]


def test_each_play_comes_once_and_soon_after_its_end(shared):
    store, samples = Store(shared), on_air(excerpt(0), music.noise(40), music.cover(2), music.noise(125), excerpt(1))
    search, station, given = Search(Searcher(store), store.snapshot()), monitor.Monitor(0), []
    for second in range(1, len(samples) // RATE_HZ + 1):
        if station.add(music.seconds(samples, second - 1, second)):
            for one in station.ended(search):
                station.settle(one)
                given.append((one.pair.shared.relation, second - one.span_s[1]))
    assert [relation for relation, _ in given] == ["copy", "version"]
    assert (given[0][1] <= 30, given[1][1] <= 120) == (True, True), given
    station.add(None)
    assert [one.span_s[0] for one in station.ended(search, is_last=True)] == pytest.approx([244.3], abs=1)


def test_only_the_last_minutes_are_kept(shared, monkeypatch):
    monkeypatch.setattr(monitor, "_KEPT_S", 30)
    store, station = Store(shared), monitor.Monitor(0)
    search = Search(Searcher(store), store.snapshot())
    for seed in range(20):
        if station.add(music.noise(12, seed)):
            assert station.ended(search) == []
    assert station.end_s > 220
    assert station._recording.duration_s < 60
    assert sum(map(len, station._samples)) < 140 * RATE_HZ


def test_an_interrupted_pipe_prints_the_play_in_progress_and_appends_to_the_list(shared, tmp_path):
    out, before = tmp_path / "plays.csv", datetime.now(UTC)
    assert names(Catalog(shared).follow(io.BytesIO(wav_bytes(excerpt(3))), out=out)) == ["song-3"]
    command = [*COVERDEX, "scan", shared, "-", "--follow", "--json", "--out", out]
    with running(*command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(wav_bytes(on_air(excerpt(0), music.noise(20), excerpt(1))))
        process.stdin.flush()
        first = json.loads(process.stdout.readline())
        process.terminate()  # as Ctrl-C does, which a test run in the background would ignore
        last = json.loads(process.stdout.readline())
        assert process.wait(60) == 130
    assert [(Path(one["path"]).stem, one["is_cut_off"]) for one in (first, last)] == [
        ("song-0", False),
        ("song-1", True),
    ]
    assert before < datetime.fromisoformat(last["ended_at"]) < datetime.now(UTC)
    rows = list(csv.DictReader(io.StringIO(out.read_text("utf-8-sig"))))
    assert [Path(row["path"]).stem for row in rows] == ["song-3", "song-0", "song-1"]


def test_ctrl_c_while_a_play_is_printed_does_not_lose_the_next(shared, cli, tmp_path, monkeypatch, request):
    station, printed = music.save(tmp_path / "station.wav", on_air(excerpt(0), music.noise(20), excerpt(1))), []

    def print_and_interrupt(play):
        printed.append(play)
        if len(printed) == 1:
            signal.raise_signal(signal.SIGINT)

    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
    )
    monkeypatch.setattr(views, "live_play", print_and_interrupt)
    assert (cli("scan", shared, station, "--follow").status, names(printed)) == (130, ["song-0", "song-1"])


def test_a_growing_file_is_searched_for_tracks_that_are_ingested_meanwhile(own, tmp_path):
    station, stop = music.save(tmp_path / "station.wav", on_air(excerpt(0), music.noise(40))), threading.Event()
    plays = Catalog(own).follow(station, stop=stop)
    assert names([next(plays)]) == ["song-0"]
    Catalog(own).ingest(music.save(tmp_path / "new.wav", music.song(20)), workers=1)
    with station.open("ab") as file:
        file.write(wav_bytes(on_air(excerpt(20), music.noise(40)))[44:])
    new = next(plays)
    stop.set()
    assert (names([new, *plays]), new.start_s) == (["new"], pytest.approx(66, abs=1))


def test_hls(shared, tmp_path):
    optional(shutil.which("ffmpeg"), "ffmpeg")
    show = music.save(tmp_path / "show.wav", on_air(excerpt(4), excerpt(5)))
    subprocess.run(["ffmpeg", "-v", "error", "-i", show, "-hls_list_size", "0", tmp_path / "live.m3u8"], check=True)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        found = list(Catalog(shared).follow(f"http://127.0.0.1:{server.server_port}/live.m3u8"))
        server.shutdown()
    assert names(found) == ["song-4", "song-5"]


@pytest.mark.parametrize(
    ("lost_s", "resumed_s", "cut_off"), [(3, 33, [False]), (20, 50, [True]), (20, 0, [True, False])]
)
def test_an_airing_that_a_gap_parts_is_one_play_unless_it_starts_again(shared, monkeypatch, lost_s, resumed_s, cut_off):
    before, after = music.seconds(music.song(0), 0, 30), on_air(music.song(0)[resumed_s * RATE_HZ :], music.noise(5))
    monkeypatch.setattr(Feed, "__iter__", lambda _: iter([Block(before, 1e9, None), Block(after, 2e9, lost_s)]))
    assert [play.is_cut_off for play in Catalog(shared).follow(io.BytesIO())] == cut_off


def test_icecast_is_connected_to_again_and_the_gap_reported(shared, tmp_path, caplog):
    optional(shutil.which("icecast2") and shutil.which("ffmpeg"), "icecast2 and ffmpeg")
    port, stop = free_port(), threading.Event()
    owner = "<changeowner><user>nobody</user><group>nogroup</group></changeowner>" * (os.geteuid() == 0)
    (tmp_path / "icecast.xml").write_text(ICECAST.format(port=port, owner=owner))

    def source(seed):
        """One song and then noise without end, at ten times its speed."""
        song = music.save(tmp_path / f"{seed}.wav", on_air(music.noise(5), excerpt(seed), music.noise(600)))
        mount = f"icecast://source:test@127.0.0.1:{port}/live"
        options = ["-b:a", "48k", "-content_type", "audio/mpeg", "-f", "mp3"]
        return running("ffmpeg", "-nostdin", "-readrate", "10", "-i", song, *options, mount)

    def first_play():
        try:
            plays = Catalog(shared).follow(f"http://127.0.0.1:{port}/live", stop=stop)
            return plays, next(plays)
        except InputError:  # the source has not connected yet
            return None

    with running("icecast2", "-c", tmp_path / "icecast.xml"), caplog.at_level(logging.WARNING, "coverdex"):
        until(lambda: is_listening(port))
        with source(0):
            plays, first = until(first_play)
        with source(1):
            second = next(plays)
            stop.set()
            assert names([first, second, *plays]) == ["song-0", "song-1"]
    assert "back after a gap" in caplog.text


def test_wrong_sources_and_lists_are_refused(shared, tmp_path, cli):
    (tmp_path / "other.csv").write_text("a,b\n")
    with pytest.raises(UsageError, match="did not write this file"):
        Catalog(shared).follow(io.BytesIO(), out=tmp_path / "other.csv")
    with pytest.raises(InputError, match="not audio"):
        list(Catalog(shared).follow(io.BytesIO(b"words" * 1000)))
    done = cli("scan", shared, tmp_path / "none.mp3", "--follow")
    assert (done.status, "none.mp3" in done.err) == (1, True)
    assert cli("scan", shared, "a.mp3", "b.mp3", "--follow").status == 2


def test_the_example_watches_several_stations_and_waits_for_one_that_is_off_the_air(shared, tmp_path):
    stations = [
        f"{name}={music.save(tmp_path / f'{name}.wav', on_air(excerpt(seed), music.noise(40)))}"
        for seed, name in enumerate(("north", "south"))
    ]
    command = [
        sys.executable,
        "deploy/stations.py",
        shared,
        tmp_path / "plays",
        *stations,
        f"off={tmp_path / 'no.mp3'}",
    ]
    with running(*command, cwd=ROOT, stdout=subprocess.PIPE) as process:
        assert {process.stdout.readline().split()[0] for _ in stations} == {b"north", b"south"}
        process.terminate()
        assert process.wait(60) == 0
    assert "song-0.wav" in (tmp_path / "plays/north.csv").read_text("utf-8")
    assert "song-1.wav" in (tmp_path / "plays/south.csv").read_text("utf-8")
