import io
import mimetypes
import wave

import jsonschema
import numpy as np
import pytest

from coverdex import Catalog
from coverdex.web import playback
from indexer.inputs.samples import wav_bytes
from tests import chores, music
from tests.collecting import album, analysed, clip, retag, sheet  # noqa: F401
from tests.coverdex.web.test_service import service
from tests.harness import ROOT

STORED = ROOT / "tests/fixtures/format-1"


@pytest.fixture(autouse=True)
def quick_children(monkeypatch):
    monkeypatch.setattr("indexer.jobs.isolation.COMMAND", chores.BARE_CHILD)


@pytest.mark.parametrize(
    ("fault", "limits", "cause"),
    [
        ("crash", {}, "crashed"),
        ("hang", {"decode_s": 1}, "no result after 1 s"),
        ("swell", {"decode_bytes": 200 << 20}, "200 MB"),
    ],
)
def test_no_upload_takes_the_service_down(monkeypatch, fault, limits, cause):
    monkeypatch.setattr(playback, "decoded", getattr(chores, fault))
    client = service(STORED, **limits)
    response = client.post("/api/query", files={"file": ("mine.wav", wav_bytes(music.tone(6)))})
    assert (response.status_code, response.json()["detail"][:9], cause in response.json()["detail"]) == (
        422,
        "mine.wav:",
        True,
    )
    assert client.get("/api/health").status_code == 200


def test_song_of_an_image_plays_alone_even_after_retagging(tmp_path, analysed):  # noqa: F811
    image = album(tmp_path, (0, 1))
    (tmp_path / "album.cue").write_text(sheet("album.flac", "One", "Two"))
    Catalog(tmp_path / "cat").ingest(tmp_path / "album.cue")
    client = service(tmp_path / "cat")
    tracks = client.get("/api/tracks").json()["tracks"]
    assert [track["span_s"] for track in tracks] == [[0, 8], [8, 16]]
    retag(image, image, genre="Pop")
    for seed, track in enumerate(tracks):
        with wave.open(io.BytesIO(client.get(f"/api/tracks/{track['track_id']}/audio").content)) as played:
            assert np.allclose(np.frombuffer(played.readframes(10**6), np.int16) / 32767, clip(seed), atol=1e-3)
    album(tmp_path, (1, 0))
    assert client.get(f"/api/tracks/{track['track_id']}/audio").status_code == 410


def test_scripts_keep_their_type_whatever_the_registry_says():
    mimetypes.add_type("text/plain", ".js")
    assert service(STORED).get("/page/main.js").headers["content-type"].startswith("text/javascript")


def test_errors_are_as_the_schema_declares():
    client, locked = service(STORED), service(STORED, token="secret")
    schema, first = client.get("/openapi.json").json(), client.get("/api/tracks").json()["tracks"][0]["track_id"]
    answers = [
        ("/api/query", client.post("/api/query"), 422),
        ("/api/query", client.post("/api/query", files={"file": b"words"}), 422),
        ("/api/query", service(STORED, upload_bytes=1).post("/api/query", files={"file": b"words"}), 413),
        ("/api/tracks", client.get("/api/tracks?limit=0"), 422),
        ("/api/tracks", locked.get("/api/tracks"), 401),
        ("/api/health", client.get("/api/health", headers={"Host": "other.example"}), 400),
        ("/api/tracks/{track_id}", client.get("/api/tracks/none"), 404),
        ("/api/tracks/{track_id}/structure", client.get(f"/api/tracks/{first}/structure?format=xml"), 422),
        ("/api/tracks/{track_id}/audio", client.get(f"/api/tracks/{first}/audio"), 410),
    ]
    for route, response, status in answers:
        assert response.status_code == status
        declared = schema["paths"][route][response.request.method.lower()]["responses"][str(status)]
        jsonschema.validate(
            response.json(), declared["content"]["application/json"]["schema"] | {"components": schema["components"]}
        )
