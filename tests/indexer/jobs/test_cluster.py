"""Real ``dask scheduler`` and ``dask worker`` processes, and an S3 server, all on loopback."""

import os
import shutil
import sys
from contextlib import ExitStack
from dataclasses import replace

import pytest

from coverdex import Catalog, CoverdexError
from descriptors.frames import RATE_HZ
from tests import music
from tests.clusters import start_scheduler, start_workers
from tests.harness import ROOT, free_port, is_listening, kill_tree, running, until
from tests.storage import use_s3


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def scheduler(stack):
    return start_scheduler(stack)


@pytest.fixture
def bucket(stack, monkeypatch):
    port = free_port()
    stack.enter_context(running(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port))
    until(lambda: is_listening(port))
    system = use_s3(monkeypatch, port)
    system.mkdir("bucket")
    return system


def test_cluster_on_s3_equals_a_local_run_though_a_worker_is_lost(
    bucket, scheduler, stack, library, shared, monkeypatch
):
    bucket.put(f"{library}/", "bucket/music/", recursive=True)
    workers = start_workers(stack, scheduler, 2)
    remote, local = Catalog("s3://bucket/catalog"), Catalog(shared)
    with monkeypatch.context() as patch:
        opened, open_file = [], type(bucket).open
        patch.setattr(type(bucket), "open", lambda *a, **k: opened.append(a[1]) or open_file(*a, **k))
        report = remote.ingest(
            "s3://bucket/music",
            scheduler=scheduler,
            progress=lambda state: state.done == 1 and kill_tree(workers[0].pid),
        )
    assert (report.added, report.failures) == (6, ())
    assert {path.split("/")[1] for path in opened} == {"catalog"}  # no audio passed through the client
    for track in local.list():
        assert replace(remote.structure(track.track_id), path=track.path) == local.structure(track.track_id)
    here, there = (
        [replace(match, path="") for match in one.query(music.cover(1), RATE_HZ).matches] for one in (local, remote)
    )
    assert here == there
    assert remote.ingest("s3://bucket/music", scheduler=scheduler).unchanged == 6
    remote.remove("s3://bucket/music/song-0.wav")
    assert remote.compact().tracks == 5
    assert remote.verify().ok


def test_worker_with_other_models_is_refused(scheduler, stack, library, tmp_path):
    for package in ("descriptors", "segmenters", "indexer"):
        shutil.copytree(ROOT / package, tmp_path / package)
    with (tmp_path / "descriptors/weights/stability.json").open("a") as file:
        file.write(" ")
    start_workers(stack, scheduler, 1, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    with pytest.raises(CoverdexError, match=r"refusing worker tcp://127\.0\.0\.1"):
        Catalog(tmp_path / "cat").ingest(library, scheduler=scheduler)
    assert Catalog(tmp_path / "cat").info().tracks == 0
