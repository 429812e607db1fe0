import errno
import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

from coverdex import Catalog, CatalogError
from descriptors.frames import RATE_HZ
from indexer.inputs.samples import wav_bytes
from indexer.jobs import isolation
from indexer.store import lock
from indexer.store.folder import Folder
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests import music
from tests.harness import COVERDEX, running, until

CLIP = music.seconds(music.song(4), 10, 26)
EAGER = """
import signal, time
from coverdex.cli.main import run
from indexer import checkpoints
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
checkpoints.INTERVAL_S = 0
checkpoints.indexing.refresh = lambda *_, **__: time.sleep(90)  # stays in mid-job after its first commit
run()
"""
TROUBLED = """
import os, time
from pathlib import Path
from indexer.ingest import reading
sound = reading.read
def perform(task):
    path = Path(task.file.path)
    if path.stem == "hangs":
        time.sleep(600)
    if path.stem == "crashes" or (path.stem == "unlucky" and not path.with_suffix(".once").exists()):
        path.with_suffix(".once").touch()
        os.kill(os.getpid(), 9)
    return sound(task)
reading.read = perform
from indexer.jobs import child
child.main()
"""


def best(folder):
    return Catalog(folder).query(CLIP, RATE_HZ).matches[0].path[-10:]


def orphans(folder):
    named = {file.name for file in Store(folder).snapshot().manifest.files()} | {"manifest.json", "manifest.backup"}
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()} - named


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_interrupted_job_keeps_its_work_and_resumes(how, library, tmp_path):
    catalog = Catalog(tmp_path / "cat")
    with running(
        sys.executable, "-c", EAGER, "ingest", tmp_path / "cat", library, "--workers", 1, stderr=subprocess.PIPE
    ) as job:
        until(lambda: (tmp_path / "cat/manifest.json").exists() and catalog.info().tracks)
        children = psutil.Process(job.pid).children()
        job.send_signal(how)
        assert b"Traceback" not in job.communicate()[1]
        assert job.returncode == {signal.SIGKILL: -9, signal.SIGINT: 130}[how]
        until(lambda: not any(one.is_running() and one.status() != "zombie" for one in children), 10)
    kept = catalog.info().tracks
    assert catalog.verify().ok
    report = catalog.ingest(library, workers=1)
    assert (report.unchanged, report.added) == (kept, 6 - kept)
    assert orphans(tmp_path / "cat") == set()


def test_stopping_before_any_single_write_leaves_a_sound_catalogue(shared, library, tmp_path, monkeypatch):
    """Copies the folder before every change that removal and compaction make: each is what kill -9 would leave."""
    live, states = shutil.copytree(shared, tmp_path / "live"), []

    def photographed(method):
        def change(*arguments):
            states.append(shutil.copytree(live, tmp_path / str(len(states)), ignore=shutil.ignore_patterns("locks")))
            return method(*arguments)

        return change

    with monkeypatch.context() as patch:
        for name in ("_durable", "move", "delete"):
            patch.setattr(Folder, name, photographed(getattr(Folder, name)))
        Catalog(live).remove(library / "song-0.wav")
        Catalog(live).compact()
    assert len(states) > 20
    for state in states:
        assert Catalog(state).verify().ok
        assert Catalog(state).compact().tracks in (5, 6)
        assert orphans(state) == set()


def test_full_disk(own, tmp_path, monkeypatch):
    path, synced = music.save(tmp_path / "new.wav", music.cover(0)), []

    def filling(descriptor):
        synced.append(descriptor)
        if len(synced) > 6:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", filling)
        with pytest.raises(CatalogError, match="No space left"):
            Catalog(own).ingest(path)
    assert Catalog(own).verify().ok
    assert orphans(own) == set()
    assert Catalog(own).ingest(path).tracks == 7


def test_file_that_hangs_or_crashes_is_named_and_its_neighbours_are_ingested(tmp_path, monkeypatch):
    for seed, name in enumerate(("a", "crashes", "hangs", "unlucky", "z")):
        music.save(tmp_path / f"{name}.wav", music.seconds(music.song(seed), 0, 8))
    monkeypatch.setattr(isolation, "COMMAND", [sys.executable, "-c", TROUBLED])
    report = Catalog(tmp_path / "cat").ingest(tmp_path, workers=2, timeout_s=15)
    crashed, hung = sorted(failure.message for failure in report.failures)
    assert "crashes.wav: crashed" in crashed
    assert "hangs.wav: no result after 15 s" in hung
    assert report.added == 3


def test_second_writer_is_refused_while_readers_go_on(own):
    with writing(Store(own)):
        with pytest.raises(CatalogError, match=f"another writer .process {os.getpid()}"):
            Catalog(own).compact()
        assert best(own) == "song-4.wav"
    assert Catalog(own).compact().tracks == 6


def test_lock_from_elsewhere_holds_for_its_lease(own):
    foreign = own / "locks" / f"elsewhere_{'0' * 12}_1_1_{'0' * 8}.lock"
    foreign.touch()
    with pytest.raises(CatalogError, match="on elsewhere"):
        Catalog(own).reindex()
    os.utime(foreign, (0, time.time() - lock.LEASE_S - 1))
    assert Catalog(own).reindex().tracks == 6
    assert not foreign.exists()


def test_writer_that_lost_its_lock_commits_nothing(own):
    with writing(Store(own)) as writer:
        next((own / "locks").iterdir()).unlink()
        writer.put(0, None)
        with pytest.raises(CatalogError, match="took over"):
            writer.commit()
    assert Catalog(own).info().tracks == 6


def test_queries_during_ingest_and_compaction(own, library):
    def churn():
        for seed in (0, 1, 2):
            Catalog(own).remove(library / f"song-{seed}.wav")
            Catalog(own).compact()
        Catalog(own).ingest(library, workers=1)
        Catalog(own).compact()

    reader, writer = Catalog(own), threading.Thread(target=churn)
    writer.start()
    while writer.is_alive():
        assert reader.query(CLIP, RATE_HZ).matches[0].path.endswith("song-4.wav")
    assert (reader.info().tracks, reader.info().parts) == (6, 1)


def test_reader_whose_files_are_retired_starts_again(own, library):
    generations = []

    def action(snapshot):
        generations.append(snapshot.manifest.generation)
        if len(generations) == 1:
            Catalog(own).remove(library / "song-0.wav")
        return snapshot.page("", 0, None)[0]

    assert Store(own).read(action) == 5
    assert len(generations) == 2


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 3] ^= 0xFF
    path.write_bytes(data)


@pytest.mark.parametrize("harm", [flip, os.unlink])
def test_damaged_index_is_rebuilt(own, harm, caplog):
    for path in (own / "index").iterdir():
        harm(path)
    assert ["reindex" in damage.remedy for damage in Catalog(own).verify().damage] == [True] * 3
    assert best(own) == "song-4.wav"
    assert "rebuilding" in caplog.text
    assert Catalog(own).verify().ok


@pytest.mark.parametrize("harm", [flip, os.unlink])
def test_damaged_part_is_reported_and_can_be_repaired(own, library, harm, cli):
    path = next((own / "sequences").iterdir())
    harm(path)
    with pytest.raises(CatalogError, match=f"{path.name}.*coverdex verify"):
        best(own)
    report = cli("verify", own)
    assert report.status == 1
    assert path.name in report.out
    assert "--repair" in report.out
    lost = Catalog(own).verify(repair=True).to_ingest
    assert Catalog(own).ingest(library).added == len(lost) > 0
    assert Catalog(own).verify().ok


def test_two_hours_ingest_in_under_2_gb(tmp_path):
    samples = np.resize(np.concatenate([music.song(seed) for seed in range(6)]), 7200 * RATE_HZ)
    (tmp_path / "long.wav").write_bytes(wav_bytes(samples))
    del samples
    peak = 0
    with running(*COVERDEX, "ingest", tmp_path / "cat", tmp_path / "long.wav") as job:
        while job.poll() is None:
            try:
                peak = max(peak, sum(one.memory_info().rss for one in psutil.Process(job.pid).children()))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.05)
    (tmp_path / "long.wav").unlink()
    assert Catalog(tmp_path / "cat").info().duration_s == 7200
    assert 0.4e9 < peak < 1.8e9
