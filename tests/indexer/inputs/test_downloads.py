"""Audio, lists and catalogues on a web server that is strict about its URLs."""

import base64
import logging
import re
import time
import traceback
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from urllib.parse import unquote

import fsspec
import pytest

from coverdex import Catalog, CoverdexError
from coverdex.web import playback
from indexer.inputs import remote, sources
from indexer.inputs.walk import walk
from indexer.jobs.isolation import ProcessPool
from indexer.store.snapshot import Store
from tests.harness import contents, free_port, serving

SIGNED = "X-Amz-Credential=SECRET%2Fa%2fb%7E&X-Amz-Signature=SECRET%3D"
BEHIND_PROXY = f"http://127.0.0.1:{free_port()}"  # nothing listens there


class Site(BaseHTTPRequestHandler):
    """``server.files`` by their paths. Below /private, "not found" without the password or the exact signature."""

    def log_message(self, *_):
        pass

    def do_GET(self):
        path, _, query = self.path.removeprefix(BEHIND_PROXY).partition("?")
        has_password = self.headers["Authorization"] == f"Basic {base64.b64encode(b'me:SECRET').decode()}"
        is_allowed = not path.startswith("/private") or has_password or (SIGNED in query and self.command == "GET")
        data = self.server.files.get(f"{path}?{query.partition('&')[0]}", self.server.files.get(unquote(path)))
        if isinstance(data, str):
            self.send_response(302)
            self.send_header("Location", data)
            return self.end_headers()
        if data is None or not is_allowed:
            return self.send_error(self.server.refusal)
        if asked := re.match(r"bytes=(\d+)-(\d+)", self.headers["Range"] or ""):
            data = data[int(asked[1]) : int(asked[2]) + 1]
        self.send_response(206 if asked else 200)
        for name, value in (self.server.headers or {"Content-Length": len(data), "ETag": "1"}).items():
            self.send_header(name, value)
        self.end_headers()
        pauses_s = self.server.pauses_s if self.command == "GET" else ()
        with suppress(ConnectionError):
            for at, pause_s in enumerate(pauses_s):
                time.sleep(pause_s)
                self.wfile.write(data[at * len(data) // len(pauses_s) : (at + 1) * len(data) // len(pauses_s)])

    do_HEAD = do_GET


@pytest.fixture
def site(library):
    with serving(Site) as server:
        server.pauses_s, server.refusal, server.headers = [0], 404, None
        server.songs = [(library / f"song-{seed}.wav").read_bytes() for seed in range(3)]
        server.files = {"/private/a.wav": server.songs[0], "/a.wav": server.songs[0]}
        server.with_password = server.url.replace("://", "://me:SECRET@")
        yield server


def fetched(url):
    with sources.open_audio(url) as file:
        return file.read()


def test_url_is_sent_as_it_is_written(site):
    site.files |= {"/go": f"/private/a.wav?{SIGNED}", "/b é 100%.wav": b"b", "/old": "/c d.wav", "/c d.wav": b"c"}
    site.files["/x/../slash/"] = b"d"
    assert fetched(f"{site.url}/private/a.wav?{SIGNED}") == fetched(f"{site.url}/go") == site.songs[0]
    assert (fetched(f"{site.url}/b é 100%.wav"), fetched(f"{site.url}/old")) == (b"b", b"c")
    assert fetched(sources.absolute(f"{site.url}/x/../slash/")) == b"d"


def test_proxy_is_used(site, monkeypatch):
    monkeypatch.setenv("http_proxy", site.url)
    monkeypatch.setenv("no_proxy", "")
    assert fetched(BEHIND_PROXY + "/a.wav") == site.songs[0]


def test_secrets_reach_neither_the_catalogue_nor_any_output(site, own, cli, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    site.files |= {"/private/get?id=1": site.songs[1], "/private/get?id=2": site.songs[2]}
    site.files |= {
        "/private/list.m3u": b"a.wav\nmissing.wav\nftp://me:SECRET@127.0.0.1/a.wav",
        "/private/bad.mp3": b"?",
    }
    private, stored = f"{site.url}/private", site.url.replace("://", "://***@") + "/private"
    named = [f"{private}/{name}{SIGNED}" for name in ("get?id=1&", "get?id=2&", "bad.mp3?", "list.m3u?dl=1&")]
    runs = [
        cli("ingest", own, *named, "--workers", 1, "--json"),
        cli("ingest", own, f"{site.with_password}/private/a.wav", f"{named[0]}&X-Amz-Date=2", "--json"),
        cli("query", own, named[0], f"{site.with_password}/gone.wav", "--out", tmp_path / "query.csv"),
        cli("query", own, "--track", named[1], "--json"),
        cli("scan", own, named[2]),
        cli("remove", own, f"{site.with_password}/gone.wav"),
        cli("info", f"{site.with_password}/nothing"),
        cli("ingest", own, "--prune", "--json"),
    ]
    assert [run.status for run in runs] == [1, 0, 1, 0, 1, 1, 2, 0]
    assert (runs[0].rows[0]["linked"], len(runs[0].rows[0]["failures"]), runs[1].rows[0]["unchanged"]) == (3, 3, 2)
    remote = {path for track in Catalog(own).list() for path in track.paths if "://" in path}
    assert remote == {f"{stored}/a.wav", f"{stored}/get?id=1", f"{stored}/get?id=2"}  # though each now answers 404
    assert "SECRET" not in "".join(run.out + run.err for run in runs) + caplog.text
    assert "SECRET" not in (tmp_path / "query.csv").read_text() + repr(stored_entries(own))


def stored_entries(folder):
    return Store(folder).snapshot().page("", 0, None)[1]


@pytest.mark.parametrize("status", [403, 404])
def test_traceback_shows_no_secret(site, status):
    site.refusal, url = status, f"{site.with_password}/gone?{SIGNED}"
    for action in (
        lambda: sources.load(url),
        Catalog(url).info,
        Catalog(url.replace("127.0.0.1:", "127.0.0.1:x")).info,
    ):
        with pytest.raises(CoverdexError) as raised:
            action()
        assert "SECRET" not in "".join(traceback.format_exception(raised.value))


def test_catalogue_behind_a_password_or_a_signature(site, shared):
    site.files |= {f"/private/cat/{path.relative_to(shared)}": data for path, data in contents(shared).items()}
    for url in (f"{site.with_password}/private/cat/", f"{site.url}/private/cat?{SIGNED}"):
        assert len(Catalog(url).list()) == 6
        assert "SECRET" not in repr((Catalog(url), Catalog(url).info()))


def test_names_with_a_hash_in_lists(site, tmp_path):
    names = ["#1 Crush.wav", "Song #2.wav", "Why?.wav", "a.wav"]
    lines = "\n".join(["#EXTM3U", "#EXTINF:1,a.wav", "#a.wav", *names])
    site.files |= {f"/{name}": b"." for name in names} | {"/list.m3u": f"{lines}#t=1\n{site.url}/Song #2.wav".encode()}
    found = [unquote(file.path).removeprefix(f"{site.url}/") for file in walk(f"{site.url}/list.m3u?dl=1") if file.size]
    assert found == [*names[:3], "a.wav#t=1", names[1]]
    for name in (*names, "list.m3u"):
        (tmp_path / name).write_text(lines)
    assert [file.path for file in walk(tmp_path / "list.m3u")] == [str(tmp_path / name) for name in names]


def test_download_may_last_but_not_stall(site, monkeypatch):
    monkeypatch.setattr(remote, "SILENCE_S", 1.5)
    monkeypatch.setattr("indexer.inputs.remote.PAUSES_S", ())
    kind = fsspec.get_filesystem_class("http")
    kind.clear_instance_cache()
    try:
        assert fetched(f"{site.url}/a.wav")
        assert sources.filesystem(site.url)[0]._session.timeout.total is None
        site.pauses_s = [0, 3]
        with pytest.raises(CoverdexError, match="connection to the server failed"):
            fetched(f"{site.url}/a.wav")
    finally:
        kind.clear_instance_cache()


def test_time_limit_of_a_file_starts_anew_as_it_arrives(site):
    children, task = (
        ProcessPool(),
        playback._Reading(playback._possible_ids, f"{site.url}/a.wav", "a.wav", (None, None)),
    )
    try:
        ids = children.perform(task, 90)
        site.pauses_s = [0.2] * 15
        assert children.perform(task, 2) == ids
        site.pauses_s = [0, 5]
        assert "no result after 1 s" in str(children.perform(task, 1))
    finally:
        children.dismiss()


def test_live_stream_is_not_downloaded_for_ever(site):
    site.headers = {"icy-name": "Radio"}
    with pytest.raises(CoverdexError, match="a live stream"):
        fetched(f"{site.url}/a.wav")


def test_stored_url_is_read_again_with_netrc(site, tmp_path, monkeypatch):
    """As the service does when it plays a track."""
    stored = site.url.replace("://", "://***@") + "/private/a.wav"
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    with pytest.raises(CoverdexError, match="its password or signature is not stored"):
        fetched(stored)
    (tmp_path / "netrc").write_text("machine 127.0.0.1 login me password SECRET\n")
    fsspec.get_filesystem_class("http").clear_instance_cache()
    assert fetched(stored) == site.songs[0]
