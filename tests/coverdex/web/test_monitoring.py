import logging
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from fastapi.testclient import TestClient
from prometheus_client.parser import text_string_to_metric_families

from coverdex import Catalog
from coverdex.web import app
from coverdex.web.guard import Policy

TOKEN = {"Authorization": "Bearer hush-token"}


def service(folder, **policy):
    return TestClient(app.create_app(Catalog(folder), Policy("hush-token", **policy)), "http://localhost")


def samples(client):
    families = text_string_to_metric_families(client.get("/metrics", headers=TOKEN).text)
    found = (sample for family in families for sample in family.samples)
    return {(one.name, *(value for _, value in sorted(one.labels.items()))): one.value for one in found}


@pytest.fixture
def logged(caplog):
    caplog.set_level(logging.INFO, "coverdex")
    return lambda: [record.getMessage() for record in caplog.records if record.name == "coverdex"]


def test_every_request_is_logged_under_its_id_without_what_the_client_sent(shared, logged):
    client = service(shared)
    answers = [
        client.get("/api/query?words=hush+little+baby", headers=TOKEN),
        client.get("/api/tracks?search=hush&token=hush-token"),
        client.get("/api/tracks/hush%0A%1B%5B2J/words", headers=TOKEN),
        client.request("HUSH", "/hush"),
        client.post("/api/query", files={"file": ("hush.wav", b"hush")}, headers=TOKEN),
    ]
    line = r"time=\d{4}-[\d-]+T[\d:.]+\+00:00 id=(\w+) client=- method=(\w+) route=(\S+) status=(\d+) duration_s=[\d.]+"
    found = [re.fullmatch(line, message).groups() for message in logged()]
    assert [fields[0] for fields in found] == [answer.headers["x-request-id"] for answer in answers]
    assert [fields[1:] for fields in found] == [
        ("GET", "/api/query", "422"),
        ("GET", "/api/tracks", "401"),
        ("GET", "/api/tracks/{track_id}/words", "404"),
        ("other", "other", "404"),
        ("POST", "/api/query", "422"),
    ]


def test_an_unexpected_error_is_logged_by_its_place_and_not_its_message(shared, logged, monkeypatch):
    def broken(*_, search):
        raise KeyError(search) from OSError("https://hush.example/a?signature=hush")

    monkeypatch.setattr(Catalog, "count", broken)
    answer = service(shared).get("/api/tracks?search=hush", headers=TOKEN)
    (error, request), request_id = logged(), answer.headers["x-request-id"]
    assert (answer.status_code, request_id in answer.json()["detail"], "status=500" in request) == (500, True, True)
    assert re.search(rf"id={request_id} KeyError at web/test_monitoring.py:\d+ < routes/tracks.py.*from OSError", error)
    assert "hush" not in error + request + answer.text


def test_metrics_need_the_token_and_outlast_the_catalogue(own, logged):
    client = service(own)
    assert [client.get(path).status_code for path in ("/metrics", "/a", "/b")] == [401, 404, 404]
    found = samples(client)
    assert (found["coverdex_requests_total", "GET", "other", "404"], found["coverdex_tracks",]) == (2, 6)
    assert found["coverdex_request_duration_seconds_count", "GET", "/metrics"] == 1
    (own / "manifest.json").write_text("{")
    assert (client.get("/api/health").status_code, str(samples(client)["coverdex_tracks",])) == (503, "nan")
    assert any("manifest.json is damaged" in message for message in logged())


def test_as_many_analyses_run_as_were_asked_for(shared, monkeypatch):
    together, release = threading.Barrier(46), threading.Event()
    monkeypatch.setattr(Catalog, "query", lambda *_, **__: (together.wait(30), release.wait(30)))
    with service(shared, running=45) as client, ThreadPoolExecutor(45) as pool:
        answers = [pool.submit(client.get, "/api/query?words=a", headers=TOKEN) for _ in range(45)]
        together.wait(30)
        found = samples(client)
        release.set()
        assert {answer.result().status_code for answer in answers} == {200}
    assert (found["coverdex_analyses_running",], found["coverdex_analyses_waiting",]) == (45, 0)
