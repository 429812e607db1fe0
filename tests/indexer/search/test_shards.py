"""An index in several shards: on one machine, and on real Dask workers."""

import shutil
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext

import numpy as np
import pytest
from distributed import Client
from fastapi.testclient import TestClient

from coverdex import Catalog, CatalogError
from coverdex.web.app import create_app
from coverdex.web.guard import Policy
from descriptors.frames import RATE_HZ
from descriptors.words import TAGS, Line, Words
from indexer.jobs import pool, residents
from indexer.search import indexing, searcher, vector_indexing
from indexer.store import manifest
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests import music
from tests.clusters import start_scheduler, start_workers
from tests.harness import kill_tree, until
from tests.indexer.search.test_index import add
from tests.singing import VERSES


def index_files(described):
    return [{name: index.file for name, index in shard.vectors.items()} for shard in described.shards]


def with_words(folder):
    with writing(Store(folder)) as writer:
        serials = {writer.entry(serial).files[0].path[-5]: serial for serial in writer.snapshot.live_serials()}
        for seed, verse in zip("035", VERSES, strict=False):
            writer.put_words(serials[seed], Words(tuple(map(Line, verse)), TAGS))
        writer.commit()
        indexing.refresh(writer)
    return Catalog(folder)


def answers(catalog):
    """From each kind of index."""
    return [
        catalog.query(music.cover(3), RATE_HZ),
        catalog.query(music.cover(4), RATE_HZ, stage="fingerprint"),
        catalog.query(music.seconds(music.song(5), 20, 30), RATE_HZ),
        catalog.query(words=VERSES[1][0]),
        catalog.scan(np.concatenate([music.seconds(music.song(seed), 10, 40) for seed in (0, 5)]), RATE_HZ),
    ]


def test_shards_answer_as_one_index_does(own, monkeypatch):
    catalog = with_words(own)
    whole = answers(catalog)
    assert [result.matches[0].path[-5] for result in whole[:4]] + [play.path[-5] for play in whole[4].plays] == [
        *"345305"
    ]
    monkeypatch.setattr(manifest, "SHARD_TRACKS", 2)
    assert catalog.compact().shards == 3
    assert answers(catalog) == whole
    monkeypatch.setattr(manifest, "SHARD_TRACKS", 4)
    assert with_words(own).info().shards == 2
    assert answers(catalog) == whole
    assert catalog.verify().ok


def test_only_the_shard_that_changes_is_written_again(own, monkeypatch):
    monkeypatch.setattr(manifest, "SHARD_TRACKS", 100)
    monkeypatch.setattr(vector_indexing, "EXACT_TRACKS", 100)
    monkeypatch.setattr(vector_indexing, "TAIL_TRACKS", 20)
    monkeypatch.setattr(indexing.Workers, "fits_in_process", lambda *_, **__: True)
    built, grown, catalog = add(own, 280), add(own, 60), Catalog(own)
    assert [shard.vectors["windows"].tracks for shard in grown.shards] == [100, 100, 100, 46]
    assert (index_files(grown)[:2], grown.training) == (index_files(built)[:2], built.training)
    damaged = grown.shards[1].vectors["windows"].file
    (own / damaged.name).write_bytes(b"\xff" * damaged.size)
    assert catalog.query(music.cover(3), RATE_HZ).matches[0].path.endswith("song-3.wav")
    assert set(grown.files()) - set(Store(own).snapshot().manifest.files()) == {damaged}
    assert catalog.verify().ok


def test_the_writer_builds_the_shards_whose_workers_cannot_read_the_catalogue(own, monkeypatch, tmp_path):
    monkeypatch.setattr(manifest, "SHARD_TRACKS", 3)
    monkeypatch.setattr(pool, "connect", lambda **_: nullcontext(pool.InProcess()))
    elsewhere = []
    monkeypatch.setattr(indexing, "Store", lambda name: elsewhere.append(name) or Store(tmp_path / "unmounted"))
    assert (Catalog(own).reindex().shards, len(elsewhere)) == (2, 6)
    assert Catalog(own).query(music.cover(3), RATE_HZ).matches[0].path.endswith("song-3.wav")
    assert [shard.vectors["windows"].tracks for shard in Store(own).snapshot().manifest.shards] == [3, 3]


@pytest.mark.parametrize(("workers", "count"), [(3, 5), (3, 50), (7, 500), (9, 2), (1, 1)])
def test_each_shard_has_one_place_and_the_places_are_even(workers, count):
    names = tuple(f"tcp://127.0.0.1:{port}" for port in range(workers))
    for own in (None, *names):
        held = residents.places(names, count, own)
        assert sorted(number for numbers in held.values() for number in numbers) == list(range(count))
        assert np.ptp([len(numbers) for numbers in held.values()]) <= 1
        assert own is None or own in held
        assert all(held[worker] == residents.places(names, count, worker)[worker] for worker in held)


def test_a_lost_worker_leaves_most_other_shards_where_they_are():
    names = tuple(f"tcp://127.0.0.1:{port}" for port in range(20))
    before, after = residents.places(names, 500), residents.places(names[1:], 500)
    assert sum(len(set(after[worker]) - set(before[worker])) for worker in after) < 3 * len(before[names[0]])


def test_cluster_answers_as_one_machine_though_workers_are_lost(own, tmp_path, monkeypatch):
    monkeypatch.setattr(manifest, "SHARD_TRACKS", 2)
    with ExitStack() as stack:
        address = start_scheduler(stack)
        workers, local = start_workers(stack, address, 3), with_words(own)
        client, remote = stack.enter_context(Client(address, set_as_default=False)), Catalog(own, scheduler=address)
        stack.callback(remote._searcher.cluster.close)

        def held():
            found = client.run(lambda: [[*one.loaded] for one in searcher._holdings.values()])
            return [number for holdings in found.values() for numbers in holdings for number in numbers]

        with monkeypatch.context() as patch:  # the workers build
            patch.setattr(indexing._Build, "content", None)
            assert remote.reindex().shards == 3
        assert answers(remote) == answers(local)
        assert sorted(held()) == [0, 1, 2]
        assert not remote._searcher._loaded

        service = TestClient(create_app(remote, Policy(None, ("testserver",))))
        cover = music.save(tmp_path / "cover.wav", music.cover(3))
        report = local.ingest(cover)
        track_id = local.track(cover).track_id
        best = service.get("/api/query", params={"track": track_id}).json()["matches"][0]
        assert (report.added, best["path"][-10:], sorted(held())) == (1, "song-3.wav", [0, 1, 2, 3])
        assert list(remote.query_all(cover, scheduler=address)) == [local.query(cover)]
        twin = Catalog(shutil.copytree(own, tmp_path / "twin"))
        assert [len(work.recordings) for work in remote.groups(scheduler=address)] == [2]
        assert remote.links() == twin.links()

        expected, answered, stop = local.query(track=track_id), Counter(), threading.Event()

        def keep_asking():
            while not stop.is_set():
                answered[remote.query(track=track_id) == expected] += 1

        with ThreadPoolExecutor(3) as threads:
            asking = [threads.submit(keep_asking) for _ in range(3)]
            try:
                until(lambda: answered.total() > 3 or any(future.done() for future in asking))
                kill_tree(workers[0].pid)
                before = answered.total()
                until(lambda: answered.total() > before + 6 or any(future.done() for future in asking))
            finally:
                stop.set()
        assert ([future.exception() for future in asking], list(answered)) == ([None] * 3, [True])
        assert sorted(held()) == [0, 1, 2, 3]

        monkeypatch.setattr(residents, "WAIT_S", 0.3)
        for worker in workers:
            kill_tree(worker.pid)
        with pytest.raises(CatalogError, match="no worker has come"):
            remote.query(track=track_id)
        assert service.get("/api/query", params={"track": track_id}).status_code == 503
