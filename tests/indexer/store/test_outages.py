"""A catalogue on a server that throttles, drops connections or is away, and on a disk shared as Windows shares it."""

import os
import re
import threading
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, unquote, urlsplit

import pytest
import s3fs

from coverdex import Catalog, CatalogError
from descriptors.frames import RATE_HZ
from indexer.errors import DamagedFileError
from indexer.inputs import remote
from indexer.store import folder
from tests import music
from tests.harness import contents, free_port
from tests.storage import use_s3

SAID = {
    "503": "throttling",
    "429": "throttling",
    "500": "server is failing",
    "hang up": "connection .* dropped",
    "cut short": "connection .* dropped",
}


class Bucket(BaseHTTPRequestHandler):
    """As much of S3 as a catalogue uses, over the folder ``server.root``. It is a plain web server too."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", headers=None, *, cut=False):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body), "ETag": '"1"'} | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body[: len(body) // 2] if cut else body)

    def refuse(self, status, code):
        self.answer(status, f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode())

    def listing(self, prefix):
        inside = self.server.root / prefix
        entries = [
            f"<CommonPrefixes><Prefix>{prefix}{one.name}/</Prefix></CommonPrefixes>"
            if one.is_dir()
            else f"<Contents><Key>{prefix}{one.name}</Key><Size>{one.stat().st_size}</Size></Contents>"
            for one in (inside.iterdir() if inside.is_dir() else ())
        ]
        self.answer(200, f"<ListBucketResult>{''.join(entries)}</ListBucketResult>".encode())

    def is_as_expected(self, path):
        if "If-Match" in self.headers:
            return path.exists() and self.headers["If-Match"] == '"1"'
        return not ("If-None-Match" in self.headers and path.exists())

    def serve(self):
        url, sent = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
        path = self.server.root / unquote(url.path).removeprefix("/bucket").lstrip("/")
        fault = self.server.fault(f"{self.command} {self.path}")
        self.close_connection = bool(fault)
        if fault == "hang up" or (fault == "cut short" and self.command == "PUT"):
            return
        if fault and fault.isdigit():
            self.refuse(int(fault), {"503": "SlowDown", "429": "TooManyRequests", "500": "InternalError"}[fault])
        elif "list-type" in url.query:
            self.listing(parse_qs(url.query).get("prefix", [""])[0])
        elif self.command == "PUT" and not self.is_as_expected(path):
            self.refuse(412, "PreconditionFailed")
        elif self.command == "PUT":
            path.write_bytes(sent)
            self.answer(200)
        elif self.command == "DELETE":
            path.unlink(missing_ok=True)
            self.answer(204)
        elif not path.is_file():
            self.refuse(404, "NoSuchKey")
        else:
            data, headers = path.read_bytes(), {"Last-Modified": formatdate(path.stat().st_mtime, usegmt=True)}
            if asked := re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
                headers["Content-Range"] = f"bytes {asked[1]}-{asked[2]}/{len(data)}"
                data = data[int(asked[1]) : int(asked[2]) + 1]
            self.answer(206 if asked else 200, data, headers, cut=bool(fault))

    do_GET = do_HEAD = do_PUT = do_DELETE = serve


@pytest.fixture
def server(own, monkeypatch):
    """Neither S3's client nor ours waits between attempts, and only ours makes more than one."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Bucket) as one:
        one.root, one.fault, one.url = own.parent, lambda _: None, f"http://127.0.0.1:{one.server_port}"
        use_s3(monkeypatch, one.server_port)
        monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
        monkeypatch.setattr(remote, "PAUSES_S", (0, 0, 0))
        s3fs.S3FileSystem.clear_instance_cache()
        threading.Thread(target=one.serve_forever, args=(0.01,), daemon=True).start()
        yield one
        one.shutdown()
        s3fs.S3FileSystem.clear_instance_cache()


def failing(server, pattern, fault, times=1_000_000):
    """Spoil the requests that match, and return the list of them."""
    spoilt = []

    def decide(request):
        if re.search(pattern, request) and len(spoilt) < times:
            spoilt.append(request)
            return fault

    server.fault = decide
    return spoilt


@pytest.mark.parametrize("scheme", ["s3", "http"])
def test_outage_is_retried_then_named_and_is_never_damage(server, own, scheme):
    url, tracks = ("s3://bucket" if scheme == "s3" else server.url) + "/catalog", Catalog(own).list()
    for fault, said in SAID.items():
        spoilt = failing(server, "GET .*/tracks/", fault, times=2)
        assert Catalog(url).list() == tracks
        assert len(spoilt) == 2
        for pattern in ("/tracks/", "GET .*/tracks/", "manifest"):
            failing(server, pattern, fault)
            with pytest.raises(CatalogError, match=f"cannot read the catalogue: .*{said}") as raised:
                Catalog(url).list()
            assert not isinstance(raised.value, DamagedFileError)
    failing(server, "", None)
    next((own / "tracks").iterdir()).unlink()
    with pytest.raises(DamagedFileError, match="missing"):
        Catalog(url).list()


@pytest.mark.parametrize("fault", ["503", "cut short"])
def test_repair_sets_nothing_aside_during_an_outage(server, own, fault):
    before = contents(own)
    failing(server, "/sequences/", fault)
    with pytest.raises(CatalogError, match=SAID[fault]):
        Catalog("s3://bucket/catalog").verify(repair=True)
    assert contents(own) == before


def test_writes_are_retried_and_a_failed_one_leaves_the_catalogue_usable(server, own, library):
    remote = Catalog("s3://bucket/catalog")
    spoilt = failing(server, "PUT .*/tracks/", "hang up", times=2)
    remote.remove(library / "song-0.wav")
    assert len(spoilt) == 2
    failing(server, "PUT .*/manifest|DELETE", "503")
    with pytest.raises(CatalogError, match=r"cannot write the catalogue: .*throttling"):
        remote.remove(library / "song-1.wav")
    failing(server, "", None)
    remote.remove(library / "song-2.wav")  # though the lock of the failed call is still there
    assert (Catalog(own).info().tracks, Catalog(own).verify().ok) == (4, True)


def test_server_that_is_away(server, monkeypatch):
    away = f"http://127.0.0.1:{free_port()}"
    monkeypatch.setenv("AWS_ENDPOINT_URL", away)
    for url in ("s3://bucket/catalog", f"{away}/catalog"):
        with pytest.raises(CatalogError, match="the connection to the server failed"):
            Catalog(url).info()


def test_manifest_that_another_process_has_open_is_waited_for(own, library, monkeypatch):
    def refusing(method, times):
        refusals = iter(range(times))

        def call(*paths):
            if Path(paths[-1]).name == "manifest.json" and next(refusals, None) is not None:
                raise PermissionError(13, "Access is denied")
            return method(*paths)

        return call

    monkeypatch.setattr(folder, "_SHARING_PAUSES_S", (0,) * 5)
    monkeypatch.setattr(Path, "replace", refusing(os.replace, 3))
    monkeypatch.setattr(Path, "read_bytes", refusing(Path.read_bytes, 3))
    Catalog(own).remove(library / "song-0.wav")
    monkeypatch.setattr(Path, "replace", refusing(os.replace, 99))
    with pytest.raises(CatalogError, match="Access is denied"):
        Catalog(own).remove(library / "song-1.wav")
    assert (Catalog(own).info().tracks, Catalog(own).verify().ok) == (5, True)


def test_index_that_cannot_be_fetched_is_not_rebuilt(server, own, caplog):
    before = contents(own)
    failing(server, "GET .*/index/", "503")
    with pytest.raises(CatalogError, match="throttling"):
        Catalog("s3://bucket/catalog").query(music.seconds(music.song(4), 10, 20), RATE_HZ)
    assert "damaged" not in caplog.text
    assert contents(own) == before
