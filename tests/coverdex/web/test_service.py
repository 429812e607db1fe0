import io
import json
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow.parquet as pq
import pytest
from fastapi.testclient import TestClient

from coverdex import Catalog, write_report
from coverdex.web import app
from coverdex.web.guard import Policy
from indexer.inputs.samples import wav_bytes
from indexer.reports.exports import FORMATS
from tests import music
from tests.harness import contents

COVER = wav_bytes(music.cover(1))


def service(folder, **policy):
    return TestClient(app.create_app(Catalog(folder), Policy(**policy)), "http://localhost")


@pytest.fixture(scope="module")
def client(shared):
    return service(shared)


def test_query_compare_segment_groups_and_schema(client):
    best = client.post("/api/query", files={"file": ("mine.wav", COVER)}).json()["matches"][0]
    assert (best["path"][-10:], best["is_match"]) == ("song-1.wav", True)
    files = {"query": COVER, "track": wav_bytes(music.song(1))}
    assert client.post("/api/compare", files=files).json()["transposition_semitones"] == 3
    structure = client.post("/api/segment", files={"file": COVER}).json()
    assert structure["sections"][0]["start_s"] == 0
    assert [name for name in structure if name.startswith("_")] == []
    assert client.get("/api/groups").json() == []
    assert "tempo_ratio" in client.get("/openapi.json").json()["components"]["schemas"]["Match"]["properties"]


def test_query_by_track_and_by_least_probability(client, shared):
    track = Catalog(shared).list(limit=1)[0]

    def ask(**parameters):
        return client.get("/api/query", params={"track": track.track_id} | parameters)

    wanted = Catalog(shared).query(track=track, section="0:02-0:30", top=2)
    assert ask(section="0:02-0:30", top=2).json() == json.loads(json.dumps(wanted.to_dict()))
    assert (len(wanted.matches), ask(min_probability=0.5).json()["matches"]) == (2, [])
    assert len(client.post("/api/query?min_probability=0.5", files={"file": COVER}).json()["matches"]) == 1
    refused = ask(track=track.path), ask(words="a line"), ask(section="coda"), ask(min_probability=2)
    assert [answer.status_code for answer in (*refused, client.get("/api/query"))] == [404, 422, 422, 422, 422]


def test_sixteen_clients_each_get_their_own_answer(client):
    def ask(seed):
        clip = wav_bytes(music.seconds(music.song(seed % 6), seed, seed + 12))
        return client.post("/api/query?top=1", files={"file": clip}).json()["matches"][0]["path"][-5]

    with ThreadPoolExecutor(16) as pool:
        assert list(pool.map(ask, range(16))) == [str(seed % 6) for seed in range(16)]


def test_tracks_structure_and_ranges(client, shared, tmp_path):
    page = client.get("/api/tracks?offset=4&limit=5").json()
    assert (page["total"], len(page["tracks"])) == (6, 2)
    (track,) = client.get("/api/tracks?search=song-2").json()["tracks"]
    base, data = f"/api/tracks/{track['track_id']}", wav_bytes(music.song(2))
    for name in FORMATS:
        (written,) = Catalog(shared).export(track["track_id"], out=tmp_path, format=name)
        assert client.get(f"{base}/structure?format={name}").content == written.read_bytes()
    assert client.get(f"{base}/audio").content == data
    for asked, wanted in (("10-19", data[10:20]), ("-5", data[-5:]), ("2048000-", data[2048000:])):
        response = client.get(f"{base}/audio", headers={"Range": f"bytes={asked}"})
        assert (response.status_code, response.content) == (206, wanted)
    assert client.get(f"{base}/audio", headers={"Range": "bytes=99999999-"}).status_code == 416
    assert client.get(f"{base}/structure?format=xml").status_code == 422


def test_new_ingests_show_and_only_indexed_bytes_are_served(own, tmp_path, monkeypatch):
    client, path = service(own), music.save(tmp_path / 'a"\r\nX-Evil: 1.wav', music.song(9))
    assert client.get("/api/tracks").json()["total"] == 6
    Catalog(own).ingest(path)
    track_id = client.post("/api/query", files={"file": path.read_bytes()}).json()["matches"][0]["track_id"]
    disposition = client.get(f"/api/tracks/{track_id}/structure").headers["content-disposition"]
    assert not set(disposition) & set('"\r\n')
    monkeypatch.chdir(tmp_path)
    assert client.get("/api/tracks/a%22%0D%0AX-Evil:%201.wav/audio").status_code == 404
    path.touch()
    assert client.get(f"/api/tracks/{track_id}/audio").status_code == 200
    music.save(path, music.song(8))
    assert client.get(f"/api/tracks/{track_id}/audio").status_code == 410


def test_other_hosts_and_sites_are_refused(client, shared):
    for host, status in (
        ("127.0.0.1:80", 200),
        ("[::1]:8", 200),
        ("evil.example", 400),
        ("evil.example@localhost", 400),
    ):
        assert client.get("/api/health", headers={"Host": host}).status_code == status
    assert client.post("/api/query", headers={"Origin": "http://evil.example"}).status_code == 403
    assert service(shared, hosts=("music.example",)).get("/", headers={"Host": "music.example"}).status_code == 200


def test_token_or_its_cookie(shared):
    client = service(shared, token="secret")
    assert [client.get(path).status_code for path in ("/", "/api/health", "/api/tracks")] == [200, 200, 401]
    assert client.post("/api/session", headers={"Authorization": "Bearer wrong"}).status_code == 401
    assert "secret" not in client.post("/api/session", headers={"Authorization": "Bearer secret"}).headers["set-cookie"]
    assert client.get("/api/tracks").status_code == 200


def test_uploads_past_the_limits_or_not_audio(client, shared):
    response = client.post("/api/query", files={"file": ("list.m3u8", b"#EXTM3U\nsong-0.wav\n")})
    assert (response.status_code, response.json()["detail"][:20]) == (422, "list.m3u8: not audio")
    assert service(shared, upload_s=20).post("/api/query", files={"file": COVER}).status_code == 413
    small = service(shared, upload_bytes=1000)
    assert small.post("/api/query", files={"file": COVER}).status_code == 413
    unsized = iter([b'--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\n', COVER])
    assert (
        small.post(
            "/api/query", content=unsized, headers={"Content-Type": "multipart/form-data; boundary=b"}
        ).status_code
        == 413
    )


def test_requests_past_the_queue_are_refused_at_once(shared, monkeypatch):
    entered, release = threading.Event(), threading.Event()
    monkeypatch.setattr("indexer.search.query.search", lambda *_: (entered.set(), release.wait(30), ())[2])
    client = service(shared, running=1, waiting=0)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(client.post, "/api/query", files={"file": COVER})
        assert entered.wait(30)
        assert client.post("/api/query", files={"file": COVER}).status_code == 503
        assert client.get("/api/tracks").status_code == 200
        release.set()
    assert first.result().status_code == client.post("/api/query", files={"file": COVER}).status_code == 200


def test_scan_and_a_score(client):
    mix = wav_bytes(np.concatenate([music.noise(20), music.seconds(music.song(4), 0, 30)]))
    (play,) = client.post("/api/scan", files={"file": ("mix.wav", mix)}).json()["plays"]
    assert (play["path"][-10:], play["start_s"]) == ("song-4.wav", pytest.approx(20, abs=2))
    best = client.post("/api/query", files={"file": ("mine.mid", music.midi(2))}).json()["matches"][0]
    assert (best["path"][-10:], best["relation"]) == ("song-2.wav", "version")


def test_results_download_as_the_files_of_out(client, shared, tmp_path):
    clip = music.save(tmp_path / "clip.wav", music.seconds(music.song(4), 0, 20))
    scan = replace(Catalog(shared).scan(clip), query="clip.wav")
    for suffix, read in (("csv", Path.read_bytes), ("parquet", pq.read_table), ("xlsx", cells)):
        answer = client.post(f"/api/reports/scan?format={suffix}", json=scan.to_dict())
        (download := tmp_path / f"download.{suffix}").write_bytes(answer.content)
        assert read(download) == read(write_report(scan, tmp_path / f"out.{suffix}"))
    sheets = client.post("/api/reports/scan?format=cue", json=replace(scan, plays=scan.plays * 100).to_dict())
    assert zipfile.ZipFile(io.BytesIO(sheets.content)).namelist() == ["plays.cue", "plays-2.cue"]
    assert client.post("/api/reports/query", json=[{"matches": 1}]).status_code == 422
    elsewhere = replace(scan, query="/a/b/clip.wav", plays=(replace(scan.plays[0], transposition_semitones=10**30),))
    assert client.post("/api/reports/scan?format=cue", json=elsewhere.to_dict()).text.startswith('FILE "clip.wav"')
    assert client.post("/api/reports/scan?format=parquet", json=elsewhere.to_dict()).status_code == 422


def cells(path):
    return list(openpyxl.load_workbook(path).active.values)


def test_only_a_reviewer_from_this_site_with_the_token_can_write(own):
    first, second = (track.track_id for track in Catalog(own).list(limit=2))
    said, before = {"track_id": first, "other_track_id": second, "decision": "link"}, contents(own)
    reader, reviewer = service(own), service(own, allow_review=True, token="secret")
    token = {"Authorization": "Bearer secret"}
    assert reader.get("/api/review").json() == {"allowed": False, "total": 0, "pairs": []}
    refused = [
        reader.post("/api/decisions", json=said),
        reviewer.post("/api/decisions", json=said),
        reviewer.post("/api/decisions", json=said, headers=token | {"Origin": "http://localhost:9"}),
        reviewer.post("/api/decisions", json=said, headers=token | {"Sec-Fetch-Site": "same-site"}),
        reviewer.post("/api/decisions", json=said | {"track_id": first[:8]}, headers=token),
        reviewer.post("/api/decisions", json=said | {"track_id": second}, headers=token),
    ]
    assert [one.status_code for one in refused] == [403, 401, 403, 403, 404, 422]
    assert contents(own) == before
    assert reviewer.post("/api/decisions", json=said, headers=token).json()["same_work"]
    assert len(reader.get("/api/groups").json()) == 1
