import json
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import librosa
import numpy as np
import pytest

from descriptors.errors import UsageError
from descriptors.frames import RATE_HZ
from descriptors.transcription import ctranslate2_engine, models, transcriber
from descriptors.transcription.encoder import Encoder, log_mel
from descriptors.transcription.whisper import Whisper, spelt
from tests import checkpoints, music
from tests.checkpoints import hub
from tests.harness import ROOT, optional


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
def checkpoint(cache, tmp_path):
    return checkpoints.save(tmp_path / "checkpoint")


def mel(frames=1000):
    return log_mel(music.song(0), bands=80, frames=frames)


def error(states, expected):
    return np.linalg.norm(states - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("frames", [2, 301, 1000, 3000])
def test_the_encoder_agrees_with_its_plain_twin_at_any_length(checkpoint, frames):
    states = Encoder(str(checkpoint))(mel(frames))
    assert states.shape == ((frames + 1) // 2, checkpoints.WIDTH)
    assert error(states, checkpoints.encoded(mel(frames))) < 0.03


def test_a_processor_without_vnni_gives_the_same_states(checkpoint, tmp_path):
    """Valgrind's processor has none."""
    optional(shutil.which("valgrind"), "valgrind")
    expected = Encoder(str(checkpoint))(mel(40))
    np.save(file := tmp_path / "array.npy", mel(40))
    code = f"import numpy as np; from {Encoder.__module__} import Encoder; "
    code += f"np.save({str(file)!r}, Encoder({str(checkpoint)!r})(np.load({str(file)!r})))"
    subprocess.run(["valgrind", "--tool=none", "--quiet", sys.executable, "-c", code], cwd=ROOT, check=True)
    assert error(np.load(file), expected) < 0.01


def test_the_revision_depends_on_the_encoder_s_numbers_alone(checkpoint, tmp_path):
    def revision(name, **options):
        return Encoder(str(checkpoints.save(tmp_path / name, **options))).revision

    assert revision("sharded", shards=3) == revision("bfloat16", precision="bfloat16") == revision("checkpoint")
    assert revision("other", seed=1) != revision("checkpoint")


def test_a_converted_encoder_loads_without_the_libraries_that_made_it(checkpoint):
    models.converted(str(checkpoint))
    code = f"import sys; from {Encoder.__module__} import Encoder; Encoder(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, checkpoint], cwd=ROOT, text=True).split()
    assert "onnxruntime" in loaded
    assert not {"onnx", "safetensors", "huggingface_hub", "ctranslate2", "torch"}.intersection(loaded)


@pytest.mark.parametrize(
    "form",
    [
        {"is_multilingual": False},
        {"is_multilingual": True},
        {"shards": 3},
        {"precision": "bfloat16"},
        {"precision": "float16"},
        {"generation": None},
        {"generation": {"alignment_heads": None, "suppress_tokens": None}},
        {"generation": {"alignment_heads": [[7, 0], [1, 1]]}},
        {"generation": {"alignment_heads": [[1, 9]]}},
    ],
    ids=str,
)
def test_checkpoints_transcribe_as_they_are_really_saved(cache, tmp_path, form, monkeypatch):
    monkeypatch.setattr("descriptors.transcription.whisper.wants_prompt", lambda *_: True)
    monkeypatch.setattr("descriptors.transcription.engine.MOST_TOKENS", 8)
    (window,) = Whisper(str(checkpoints.save(tmp_path / "model", **form))).windows(music.tone(2))
    assert window.pieces[0].text == " ♪"
    assert len(window.pieces) > 1
    assert all(0 <= piece.start_s <= piece.end_s <= 2 for piece in window.pieces)


@pytest.mark.parametrize("precision", ["float32", "float16", "int16", "int8"])
def test_a_folder_in_ctranslate2_s_format_is_read_in_any_precision(checkpoint, tmp_path, monkeypatch, precision):
    from ctranslate2.specs import WhisperSpec

    optimize = WhisperSpec.optimize
    monkeypatch.setattr(WhisperSpec, "optimize", lambda spec, quantization: optimize(spec, precision))
    folder = shutil.copytree(ctranslate2_engine.converted(str(checkpoint)), tmp_path / "theirs")
    tokens = json.loads((folder / "vocabulary.json").read_bytes())
    if precision == "float16":  # as faster-whisper's models are published
        (folder / "vocabulary.json").unlink()
        (folder / "vocabulary.txt").write_text("\n".join(tokens) + "\n", encoding="utf-8")
    assert error(Encoder(str(folder))(mel()), checkpoints.encoded(mel())) < 0.03
    assert Whisper(str(folder))._vocabulary.tokens == tokens
    (folder / "model.bin").write_bytes((folder / "model.bin").read_bytes()[:1000])
    with pytest.raises(models.ModelError, match="theirs: damaged"):
        Encoder(str(folder))


def test_workers_that_start_together_convert_once_and_see_a_whole_model(checkpoint):
    calls = []

    def convert(_, folder):
        calls.append(folder)
        (folder / "model").write_text("half")
        time.sleep(0.05)
        (folder / "model").write_text("whole")

    form = models.ModelFormat("slow", convert, ("model",))
    with ThreadPoolExecutor(6) as pool:
        seen = set(pool.map(lambda _: (models.converted(str(checkpoint), form) / "model").read_text(), range(6)))
    assert (seen, len(calls)) == ({"whole"}, 1)


def test_a_killed_conversion_is_cleared_away_and_new_weights_are_converted_anew(cache, checkpoint):
    folder = models.converted(str(checkpoint))
    (folder / "decoder.onnx").unlink()
    (cache / f"{folder.name}.part-killed").mkdir()
    assert (models.converted(str(checkpoint)) / "decoder.onnx").is_file()
    assert [path for path in cache.iterdir() if path.is_dir()] == [folder]
    assert models.converted(str(checkpoints.save(checkpoint, seed=1))) != folder


def test_each_bad_model_is_named_with_its_fault(cache, checkpoint):
    with pytest.raises(UsageError, match="neither a folder nor the name of a model"):
        models.converted(str(checkpoint / "absent"))
    cache.write_text("a file")
    with pytest.raises(models.ModelError, match=r"cannot keep .* COVERDEX_MODELS"):
        models.converted(str(checkpoint))
    cache.unlink()
    (models.converted(str(checkpoint)) / "encoder.onnx").write_text("garbled")
    with pytest.raises(models.ModelError, match=r"cannot load the model .* delete that folder"):
        transcriber.transcribe(music.tone(2), str(checkpoint))
    (checkpoint / "model.safetensors").write_text("garbled")
    with pytest.raises(models.ModelError, match="checkpoint: damaged"):
        models.converted(str(checkpoint))
    (checkpoint / "model.safetensors").unlink()
    with pytest.raises(UsageError, match=r"lacks model\.safetensors"):
        models.converted(str(checkpoint))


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


@pytest.mark.parametrize("form", [{}, {"shards": 2, "generation": None}], ids=str)
def test_a_model_is_downloaded_once_with_a_line_that_gives_its_size(cache, download, tmp_path, caplog, form):
    caplog.set_level("INFO", "coverdex")
    with hub(checkpoints.save(tmp_path / "served", **form)) as (endpoint, _):
        download(endpoint)
        revision = Encoder("someone/whisper").revision
    shutil.rmtree(cache)
    assert Encoder("someone/whisper").revision == revision  # from the hub's cache
    shutil.rmtree(tmp_path / "hub")
    assert Encoder("someone/whisper").revision == revision
    size_mb = sum(file.stat().st_size for file in (tmp_path / "served").iterdir()) / 1e6
    assert [record.message for record in caplog.records if record.name == "coverdex"] == [
        f"downloading someone/whisper ({size_mb:.0f} MB) from Hugging Face; this happens once"
    ]


def test_a_broken_download_is_fetched_again_and_then_reported(cache, download, checkpoint):
    (checkpoint / "model.safetensors").write_text("garbled")
    with hub(checkpoint) as (endpoint, fetched), pytest.raises(models.ModelError, match=r"the download of .* damaged"):
        download(endpoint)
        models.converted("someone/whisper")
    assert sum(path.endswith("model.safetensors") for path in fetched) == 2
    assert not [path for path in cache.iterdir() if path.is_dir()]


def test_an_unknown_name_is_not_blamed_on_the_network(download):
    with hub(None) as (endpoint, _), pytest.raises(models.ModelError, match="has no such Whisper model"):
        download(endpoint)
        models.converted("someone/whisper")


@pytest.mark.parametrize("is_offline", [False, True])
def test_a_hub_that_is_out_of_reach_gets_one_line_at_once(download, monkeypatch, is_offline):
    with hub(None) as (endpoint, _):
        pass
    download(endpoint)
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", is_offline)
    started_s = time.monotonic()
    with pytest.raises(models.DownloadError, match=r"^[^\n]*cannot download[^\n]*$"):
        Encoder("someone/whisper")
    assert time.monotonic() - started_s < 2
