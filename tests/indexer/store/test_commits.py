"""Two writers, one of which has lost its lock while its request was on the way."""

import logging
import os
import re
import secrets
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from types import SimpleNamespace

import fsspec
import psutil
import pytest

from coverdex import Catalog, CatalogError
from indexer.inputs import remote
from indexer.store import decisions, lock
from indexer.store.folder import Folder
from indexer.store.manifest import Manifest
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests import storage
from tests.harness import contents, serving


@pytest.fixture(scope="module", params=["moto", "seaweedfs"])
def upstream(request, tmp_path_factory):
    with getattr(storage, request.param)(tmp_path_factory.mktemp("s3")) as port:
        with pytest.MonkeyPatch.context() as patch:
            storage.make_bucket(storage.use_s3(patch, port))
        yield port


@pytest.fixture
def s3(upstream, shared, monkeypatch):
    """The library's catalogue at ``url``, behind a relay."""
    with serving(storage.Relay) as relay:
        relay.upstream, relay.meddle = upstream, lambda _, forward: forward()
        monkeypatch.setattr(remote, "PAUSES_S", (0, 0, 0))
        system, root = storage.use_s3(monkeypatch, relay.server_port), f"bucket/{secrets.token_hex(4)}"
        for path, data in contents(shared).items():  # in turn: SeaweedFS fails some of many uploads at once
            system.pipe_file(f"{root}/{path.relative_to(shared)}", data)
        yield SimpleNamespace(relay=relay, system=system, root=root, url=f"s3://{root}")


def expire_leases(patch):
    """From now on every lock is another host's, and too old."""
    patch.setattr(lock, "_place", lambda: "0" * 12)
    patch.setattr(lock, "LEASE_S", -60)
    patch.setattr(lock.WriterLock, "_renew", lambda _: None)


@contextmanager
def held_back(s3, pattern, action):
    """Run ``action`` up to its first request that matches. Yields a call that lets it go on and returns its error."""
    arrived, released = threading.Event(), threading.Event()

    def meddle(request, forward):
        if re.search(pattern, f"{request.command} {request.path}") and not arrived.is_set():
            arrived.set()
            released.wait()
        return forward()

    s3.relay.meddle = meddle
    with ThreadPoolExecutor(1) as pool, pytest.MonkeyPatch.context() as patch:
        late = pool.submit(action)
        try:
            assert arrived.wait(60)
            expire_leases(patch)
            yield lambda: released.set() or late.exception()
        finally:
            released.set()


def songs(url):
    """The numbers of a catalogue's songs, once every file that it names has been seen to exist."""
    system, root = fsspec.url_to_fs(url, use_listings_cache=False)
    snapshot = Store(url).snapshot()
    assert {f"{root}/{file.name}" for file in snapshot.manifest.files()} <= set(system.find(root))
    return sorted(int(entry.files[0].path[-5]) for entry in snapshot.page("", 0, None)[1])


def test_late_commit_does_not_undo_the_next_writers(s3, library):
    with held_back(s3, "PUT .*manifest.json", lambda: Catalog(s3.url).remove(library / "song-0.wav")) as finish:
        Catalog(s3.url).remove(library / "song-1.wav")
        assert "changed by another writer" in str(finish())
    assert songs(s3.url) == [0, 2, 3, 4, 5]


def test_late_commit_fails_once_its_files_are_swept_and_its_sweep_spares_the_next_writers(s3, library):
    with (
        held_back(s3, "PUT .*manifest.json", lambda: Catalog(s3.url).remove(library / "song-0.wav")) as finish,
        writing(Store(s3.url)) as writer,
    ):
        with writer.snapshot.folder.create("models", "onnx") as file:
            file.write(b"not yet committed")
        assert isinstance(finish(), CatalogError)
        writer.publish(weights=file.stored)
    assert songs(s3.url) == [0, 1, 2, 3, 4, 5]


def refusal(status, code):
    return status, {}, f"<Error><Code>{code}</Code><Message>refused</Message></Error>".encode()


def test_commit_that_meets_a_conflict_is_sent_again(s3, library):
    conflicts = [refusal(409, "ConditionalRequestConflict")] * 2

    def meddle(request, forward):
        is_commit = request.command == "PUT" and request.path.endswith("manifest.json")
        return conflicts.pop() if is_commit and conflicts else forward()

    s3.relay.meddle = meddle
    Catalog(s3.url).remove(library / "song-0.wav")
    assert (songs(s3.url), conflicts) == ([1, 2, 3, 4, 5], [])


@pytest.mark.parametrize("refused", ['"', ""], ids=["a quoted ETag", "any ETag"])
def test_server_that_refuses_a_quoted_etag_gets_a_bare_one(s3, library, refused):
    def meddle(request, forward):
        tag = request.headers.get("If-Match")
        return refusal(412, "PreconditionFailed") if tag and tag.startswith(refused) else forward()

    s3.relay.meddle = meddle
    with nullcontext() if refused else pytest.raises(CatalogError, match="does not honour If-Match"):
        Catalog(s3.url).unlink(library / "song-1.wav", library / "song-2.wav")
        Catalog(s3.url).remove(library / "song-0.wav")
    assert len(songs(s3.url)) == 6 - bool(refused)


def test_late_listing_sweeps_nothing(s3):
    with (
        held_back(s3, "GET .*prefix=.*models", Catalog(s3.url).reindex) as finish,
        writing(Store(s3.url)) as writer,
    ):
        with writer.snapshot.folder.create("models", "onnx") as file:
            file.write(b"not yet committed")
        assert "took over" in str(finish())
        writer.publish(weights=file.stored)
    assert len(songs(s3.url)) == 6


def test_late_backup_does_not_replace_a_newer_one(s3, library):
    with held_back(s3, "PUT .*manifest.backup", lambda: Catalog(s3.url).remove(library / "song-0.wav")) as finish:
        Catalog(s3.url).remove(library / "song-1.wav")
        finish()
    assert s3.system.cat(f"{s3.root}/manifest.backup") == s3.system.cat(f"{s3.root}/manifest.json")
    assert songs(s3.url) == [2, 3, 4, 5]


def test_late_creation_in_a_folder_that_the_console_made(s3):
    def create(detail):
        with writing(Store(f"{s3.url}-new"), create=Manifest("fused", detail)):
            pass

    s3.system.call_s3("put_object", Bucket="bucket", Key=f"{s3.root.partition('/')[2]}-new/", Body=b"")
    with held_back(s3, "PUT .*manifest.json", lambda: create("late")) as finish:
        create("prompt")
        assert "changed by another writer" in str(finish())
    assert Store(f"{s3.url}-new").snapshot().manifest.detail == "prompt"


@pytest.mark.parametrize("is_first", [True, False])
def test_late_decision_does_not_undo_the_next_writers(s3, is_first):
    folder, earlier = Folder(s3.url), [] if is_first else ["a"]
    for track_id in earlier:
        decisions.record(folder, track_id, "z", decisions.LINK)
    with held_back(s3, "PUT .*decisions.parquet", lambda: decisions.record(folder, "b", "z", decisions.LINK)) as finish:
        decisions.record(folder, "c", "z", decisions.LINK)
        assert "changed by another writer" in str(finish())
    assert [one.track_id for one in decisions.read(folder)] == [*earlier, "c"]
    assert folder.read(decisions.BACKUP) == folder.read(decisions.NAME)


def test_late_renewal_does_not_bring_back_a_lock(s3):
    folder = Folder(s3.url)
    folder.touch("locks/a.lock")
    with held_back(s3, "PUT .*a.lock", lambda: folder.renew("locks/a.lock")) as finish:
        folder.delete("locks/a.lock")
        assert finish() is None
    assert folder.names("locks") == []


def test_commit_whose_answer_is_lost_counts_once(s3, library):
    lost = []

    def meddle(request, forward):
        answer = forward()
        return lost.append(1) if (request.command, request.path[-5:], lost) == ("PUT", ".json", []) else answer

    s3.relay.meddle = meddle
    Catalog(s3.url).remove(library / "song-0.wav")
    assert (lost, songs(s3.url)) == ([1], [1, 2, 3, 4, 5])


@pytest.mark.parametrize("upstream", ["moto"], indirect=True)
@pytest.mark.parametrize("flaw", ["If-Match", "If-None-Match", "501"])
def test_server_without_conditional_writes_is_only_read(s3, library, flaw):
    def meddle(request, forward):
        del request.headers[flaw]
        is_refused = (flaw, request.command) == ("501", "PUT") and "If-Match" in request.headers
        return (501, {}, b"<Error><Code>NotImplemented</Code></Error>") if is_refused else forward()

    before, s3.relay.meddle = s3.system.find(s3.root), meddle
    with pytest.raises(CatalogError, match=r"does not honour If-Match.*would not be atomic"):
        Catalog(s3.url).remove(library / "song-0.wav")
    assert s3.system.find(s3.root) == before
    assert len(songs(s3.url)) == 6


def test_catalogue_on_ftp_is_only_read(own, library):
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.servers import FTPServer

    logging.getLogger("pyftpdlib").addHandler(logging.NullHandler())
    handler = type("Handler", (FTPHandler,), {"authorizer": DummyAuthorizer()})
    handler.authorizer.add_user("me", "hunter2", str(own.parent), perm="elradfmw")
    server, stop, before = FTPServer(("127.0.0.1", 0), handler), threading.Event(), contents(own.parent)

    def serve():
        while not stop.is_set():
            server.serve_forever(0.01, blocking=False, handle_exit=False)
        server.close_all()

    threading.Thread(target=serve, daemon=True).start()
    url = f"ftp://me:hunter2@127.0.0.1:{server.address[1]}"
    try:
        for change in (Catalog(f"{url}/catalog").compact, lambda: Catalog(f"{url}/new").ingest(library)):
            with pytest.raises(CatalogError, match=r"no conditional write for ftp://.*would not be atomic"):
                change()
        assert songs(f"{url}/catalog") == [0, 1, 2, 3, 4, 5]
        assert Catalog(f"{url}/catalog").query(library / "song-2.wav").matches[0].path.endswith("song-2.wav")
    finally:
        stop.set()
    assert contents(own.parent) == before


def test_catalogue_in_memory_is_written(shared, library):
    system = fsspec.filesystem("memory")
    system.put(f"{shared}/", "/commits/", recursive=True)
    Catalog("memory://commits").remove(library / "song-0.wav")
    assert songs("memory://commits") == [1, 2, 3, 4, 5]
    system.rm("/commits", recursive=True)


def test_writer_on_a_disk_that_stalls_just_before_its_rename(own, library, monkeypatch):
    move = Folder.move

    def stalled(*arguments):
        monkeypatch.setattr(Folder, "move", move)
        expire_leases(monkeypatch)
        Catalog(own).remove(library / "song-1.wav")
        move(*arguments)

    monkeypatch.setattr(Folder, "move", stalled)
    with pytest.raises(CatalogError, match="took over"):
        Catalog(own).remove(library / "song-0.wav")
    assert songs(own) == [0, 2, 3, 4, 5]


@pytest.mark.parametrize("step_s", [45, pytest.param(3600, marks=pytest.mark.skipif(not psutil.LINUX, reason="ticks"))])
def test_step_of_the_clock_leaves_a_live_lock_alive(own, monkeypatch, step_s):
    """On Linux the date of a process's start moves with the clock."""
    create_time, modified_s = psutil.Process.create_time, Folder.modified_s
    with writing(Store(own)):
        (held,) = (path.name for path in (own / "locks").iterdir())
        monkeypatch.setattr(psutil.Process, "create_time", lambda process: create_time(process) + step_s)
        monkeypatch.setattr(Folder, "modified_s", lambda *at: modified_s(*at) + step_s * (held not in at[1]))
        with pytest.raises(CatalogError, match="locked by another writer"):
            Catalog(own).reindex()


def test_a_second_writer_waits_and_says_for_whom(own, cli, monkeypatch, caplog):
    with ExitStack() as first:
        first.enter_context(writing(Store(own)))
        monkeypatch.setattr(lock.random, "uniform", lambda *_: 0.01)
        assert "wait longer with --wait" in cli("compact", own, "--wait", 0.1).err
        caplog.clear()
        monkeypatch.setattr(lock.time, "sleep", lambda _: caplog.records and first.close())
        done = cli("reindex", own, "--wait", "inf")
    assert (done.status, done.err.count(f"waiting for another writer (process {os.getpid()} on ")) == (0, 1)


def test_a_writer_that_is_interrupted_while_it_waits_leaves_no_lock(own, cli, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    with writing(Store(own)):
        monkeypatch.setattr(lock.WriterLock, "_living_rival", interrupted)
        assert (cli("compact", own, "--wait", 5).status, len(list((own / "locks").iterdir()))) == (130, 1)
