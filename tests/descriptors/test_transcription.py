import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from hashlib import sha1
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import librosa
import numpy as np
import pytest

from descriptors.frames import RATE_HZ
from descriptors.inputs.errors import UsageError
from descriptors.transcription import models, transcriber
from descriptors.transcription.conversion import CHECKPOINT_FILES
from descriptors.transcription.mel import log_mel
from descriptors.transcription.whisper import spelt
from tests import music


def test_the_spectrogram_is_librosa_s():
    samples = music.seconds(music.song(0), 0, 2)
    padded = np.pad(samples, (0, RATE_HZ))
    power = np.abs(librosa.stft(padded, n_fft=400, hop_length=160, pad_mode="reflect")[:, :-1]) ** 2
    level = np.log10(np.maximum(librosa.filters.mel(sr=RATE_HZ, n_fft=400, n_mels=80) @ power, 1e-10))
    expected = (np.maximum(level, level.max() - 8) + 4) / 4
    np.testing.assert_allclose(log_mel(samples, bands=80, frames=300), expected, atol=2e-3)


def test_tokens_spell_bytes():
    assert spelt(["Ġd", "Ã©", "j", "Ãł", "æľ", "Ī"]).decode() == " déjà月"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("COVERDEX_MODELS", str(tmp_path / "models"))
    return tmp_path / "models"


@pytest.fixture
def checkpoint(tmp_path):
    """It has the right files, with nothing in them."""
    (folder := tmp_path / "checkpoint").mkdir()
    for name in CHECKPOINT_FILES:
        (folder / name).write_text("{}")
    return folder


@pytest.fixture
def conversions(monkeypatch):
    calls = []

    def convert(checkpoint, folder):
        calls.append(checkpoint)
        for name in ("config.json", "vocabulary.json", "model.bin"):
            (folder / name).write_text("whole")
            time.sleep(0.02)

    monkeypatch.setattr(models, "convert", convert)
    return calls


def test_workers_that_start_together_convert_once_and_see_a_whole_model(cache, checkpoint, conversions):
    with ThreadPoolExecutor(6) as pool:
        seen = set(pool.map(lambda _: (models.converted(str(checkpoint)) / "model.bin").read_text(), range(6)))
    assert (seen, len(conversions)) == ({"whole"}, 1)


def test_a_killed_conversion_is_cleared_away_and_new_weights_are_converted_anew(cache, checkpoint, conversions):
    folder = models.converted(str(checkpoint))
    (folder / "model.bin").unlink()
    (cache / f"{folder.name}.part-killed").mkdir()
    assert models.converted(str(checkpoint)) == folder
    assert [path for path in cache.iterdir() if path.is_dir()] == [folder]
    assert models.converted(str(folder)) == folder
    (checkpoint / "model.safetensors").write_text("other weights")
    assert models.converted(str(checkpoint)) != folder
    assert len(conversions) == 3


def test_each_bad_model_is_named_with_its_fault(cache, checkpoint, conversions):
    with pytest.raises(UsageError, match="neither a folder nor the name of a model"):
        models.converted(str(checkpoint / "absent"))
    cache.write_text("a file")
    with pytest.raises(models.ModelError, match=r"cannot keep .* COVERDEX_MODELS"):
        models.converted(str(checkpoint))
    cache.unlink()
    with pytest.raises(models.ModelError, match="cannot load the model"):
        transcriber.transcribe(music.tone(2), str(checkpoint))
    (checkpoint / "model.safetensors").unlink()
    with pytest.raises(UsageError, match=r"lacks model\.safetensors"):
        models.converted(str(checkpoint))


@contextmanager
def hub(status):
    """Answers every request with this status, and with a file that is no model."""
    fetched, body = [], json.dumps({}).encode()

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_response(status)
            headers = {
                "X-Repo-Commit": "a" * 40,
                "ETag": sha1(self.path.encode()).hexdigest(),
                "Content-Length": len(body),
            }
            for name, value in ({"X-Error-Code": "RepoNotFound"} if status == 404 else headers).items():
                self.send_header(name, str(value))
            self.end_headers()

        def do_GET(self):
            fetched.append(self.path)
            self.do_HEAD()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", fetched
        server.shutdown()


@pytest.fixture
def download(cache, tmp_path, monkeypatch):
    """Sends the hub's client to a given address and an empty cache."""
    from huggingface_hub import constants, file_download

    def use(endpoint):
        template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, endpoint)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(file_download, "HUGGINGFACE_CO_URL_TEMPLATE", template, raising=False)  # a copy, before 1.0
        monkeypatch.setattr(constants, "ENDPOINT", endpoint)
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_IMPLICIT_TOKEN", True)

    return use


def test_a_broken_download_is_fetched_again_and_then_reported(cache, download):
    with hub(200) as (endpoint, fetched), pytest.raises(models.ModelError, match="the download is damaged"):
        download(endpoint)
        models.converted("someone/whisper")
    assert sum(path.endswith("model.safetensors") for path in fetched) == 2
    assert not [path for path in cache.iterdir() if path.is_dir()]


def test_an_unknown_name_is_not_blamed_on_the_network(download):
    with hub(404) as (endpoint, _), pytest.raises(models.ModelError, match="has no such Whisper model"):
        download(endpoint)
        models.converted("someone/whisper")


def test_a_hub_that_is_out_of_reach_gets_one_line_with_the_remedy(download):
    with hub(200) as (endpoint, _):
        pass
    download(endpoint)
    with pytest.raises(models.ModelError, match=r"^[^\n]*cannot download[^\n]*--model\)$"):
        models.converted("someone/whisper")
