"""The service's limits and its HTTP, some of it on a real socket."""

import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import httpx
import pytest
import uvicorn
from fastapi.testclient import TestClient

from coverdex import Catalog
from coverdex.web import app, audio
from coverdex.web.guard import Policy
from coverdex.web.playback import Player
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests.harness import contents, until


def service(folder, **policy):
    return TestClient(app.create_app(Catalog(folder), Policy(**policy)), "http://localhost")


@contextmanager
def listening(folder, **policy):
    running = uvicorn.Server(uvicorn.Config(app.create_app(Catalog(folder), Policy(**policy)), log_config=None))
    with app.listen("127.0.0.1", 0) as listener, ThreadPoolExecutor(1) as pool:
        pool.submit(running.run, [listener])
        try:
            until(lambda: running.started)
            yield listener.getsockname()
        finally:
            running.should_exit = True


def test_connections_do_without_nagles_algorithm():
    async def accepted_option():
        options = asyncio.Queue()

        def note(_, writer):
            options.put_nowait(writer.get_extra_info("socket").getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY))
            writer.close()

        listener = app.listen("127.0.0.1", 0)
        async with await asyncio.start_server(note, sock=listener):  # as uvicorn does
            with socket.create_connection(listener.getsockname()):
                return await options.get()

    with ThreadPoolExecutor(1) as pool:  # Playwright may have a loop running in this thread
        assert pool.submit(asyncio.run, accepted_option()).result()


@pytest.mark.parametrize("drip", [b"", b"x"])
def test_upload_that_stalls_or_drips_gives_up_its_slot(shared, drip):
    head = "POST /api/query HTTP/1.1\r\nHost: localhost\r\nContent-Length: 999999\r\n"
    head += "Content-Type: multipart/form-data; boundary=b\r\n\r\n"
    head += '--b\r\nContent-Disposition: form-data; name="file"\r\n\r\n'
    with (
        listening(shared, running=1, waiting=0, stall_s=0.5) as address,
        socket.create_connection(address, 0.1) as upload,
    ):

        def answer():
            try:
                return upload.recv(12)
            except TimeoutError:
                upload.send(drip)

        upload.send(head.encode())
        assert until(answer, 20) == b"HTTP/1.1 408"
        groups = f"http://127.0.0.1:{address[1]}/api/groups"  # the first search compiles the alignment, which is slow
        assert httpx.get(groups, trust_env=False, timeout=120).status_code == 200


def test_song_of_an_image_waits_in_the_same_queue(own, monkeypatch):
    with writing(Store(own)) as writer:
        writer.put(0, song := replace(writer.entry(0), span_s=(0.0, 9.0)))
        writer.commit()
        whole = writer.entry(1)
    entered, release = threading.Event(), threading.Event()
    monkeypatch.setattr(Player, "wav", lambda *_: (entered.set(), release.wait(30), b"RIFF")[2])
    client, path = service(own, running=1, waiting=0), f"/api/tracks/{song.track_id}/audio"
    with ThreadPoolExecutor() as pool:
        first = pool.submit(client.get, path)
        assert entered.wait(30)
        statuses = [client.get(one).status_code for one in (path, "/api/groups", f"/api/tracks/{whole.track_id}/audio")]
        release.set()
    assert statuses == [503, 503, 200]
    assert first.result().status_code == client.get(path).status_code == 200


def test_head_has_the_headers_of_get_and_reads_no_audio(shared, monkeypatch):
    client = service(shared)
    paths = ("/", "/api/health", "/api/tracks", f"/api/tracks/{Catalog(shared).list()[0].track_id}/audio", "/api/no")
    monkeypatch.setattr("secrets.token_hex", lambda _: "one id")
    wanted = [(answer.status_code, answer.headers, b"") for answer in map(client.get, paths)]
    monkeypatch.setattr(audio, "open_audio", lambda *_, **__: pytest.fail("read"))
    assert [(answer.status_code, answer.headers, answer.content) for answer in map(client.head, paths)] == wanted


@pytest.mark.parametrize(
    ("headers", "is_secure"),
    [
        ({"Origin": "http://localhost"}, False),
        ({"Origin": "https://localhost"}, True),
        ({"X-Forwarded-Proto": "https, http"}, True),
        ({"Forwarded": 'for=a;proto="https"'}, True),
    ],
)
def test_cookie_is_secure_behind_a_tls_proxy(shared, headers, is_secure):
    answer = service(shared, token="t").post("/api/session", headers=headers | {"Authorization": "Bearer t"})
    assert ("; Secure" in answer.headers["set-cookie"]) == is_secure


def test_damaged_index_is_rebuilt_only_in_memory(own, library):
    for path in (own / "index").iterdir():
        path.unlink()
    catalog, before = Catalog(own), contents(own)
    client = TestClient(app.create_app(catalog, Policy()), "http://localhost")
    answer = client.post("/api/query", files={"file": (library / "song-1.wav").read_bytes()})
    assert answer.json()["matches"][0]["path"].endswith("song-1.wav")
    assert contents(own) == before
    assert catalog.reindex().tracks == 6
