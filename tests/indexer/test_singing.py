"""The singing through the public verbs: with the real model, without one, and with other weights."""

import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from fastapi.testclient import TestClient

import coverdex
from coverdex import Catalog
from coverdex.web.app import create_app
from coverdex.web.guard import Policy
from descriptors import hearing, singing
from descriptors.transcription import models
from indexer.scan import long_audio
from indexer.store.snapshot import Store
from tests import checkpoints, music
from tests.harness import ROOT
from tests.singing import VERSES, need_whisper, spoken

LINES = (*VERSES[0], *VERSES[1])
OTHER_LINES = (*VERSES[2], "We counted all the lanterns", "Come down before the morning", "It rains in every valley")


def cover():
    """The band is loud enough to keep the two voices' rhythm from making the notes agree."""
    return spoken(LINES, 2 * music.song(22), "en-gb+f3")


@pytest.fixture(scope="module")
def sung(tmp_path_factory):
    """A catalogue of two texts in one voice, and of two instrumentals; beside it, the first text in another voice."""
    need_whisper()
    folder = tmp_path_factory.mktemp("sung")
    (tracks := folder / "tracks").mkdir()
    music.save(tracks / "original.wav", spoken(LINES, music.song(20)))
    music.save(tracks / "other.wav", spoken(OTHER_LINES, music.song(21)))
    music.save(folder / "cover.wav", cover())
    for seed in (23, 24):
        music.save(tracks / f"instrumental-{seed}.wav", music.seconds(music.song(seed), 0, 20))
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("COVERDEX_NO_SINGING")
        Catalog(folder / "catalog").ingest(tracks, workers=1)
    return folder


@pytest.fixture
def short(tmp_path):
    return [music.save(tmp_path / f"short-{seed}.wav", music.seconds(music.song(seed), 0, 8)) for seed in (7, 8)]


@pytest.fixture
def no_model(tmp_path, monkeypatch):
    """Singing is on, but neither this process nor its children have the model or a network."""
    monkeypatch.delenv("COVERDEX_NO_SINGING", raising=False)
    monkeypatch.setenv("COVERDEX_MODELS", str(tmp_path / "models"))
    for name, value in (("HF_HUB_CACHE", str(tmp_path / "hub")), ("HF_HUB_OFFLINE", "1")):
        monkeypatch.setattr(f"huggingface_hub.constants.{name}", value)
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(hearing, "_failure", None)
    singing._encoder.cache_clear()


@pytest.fixture
def scheduler(monkeypatch):
    """Two workers whose children must find the model themselves, as on other machines. The client has it."""
    from distributed import LocalCluster

    monkeypatch.setattr(models, "converted", lambda _: None)
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster.scheduler_address


def by_singing(matches):
    return [match.path.rpartition("/")[2] for match in matches if match.is_match and "singing" in match.evidence]


def notices(caplog):
    return [record.message for record in caplog.records if "singing" in record.message and record.levelname != "INFO"]


def test_only_voices_have_frames(sung):
    snapshot, info = Store(sung / "catalog").snapshot(), Catalog(sung / "catalog").info()
    has_frames = {path.stem: bool(snapshot.singing(snapshot.find(path))) for path in (sung / "tracks").iterdir()}
    assert has_frames == {"original": True, "other": True, "instrumental-23": False, "instrumental-24": False}
    assert (info.with_singing, info.without_singing, info.has_voice) == (4, 0, True)


def test_the_same_words_match_in_another_voice_and_other_words_do_not(sung, hears, cli):
    version, original, other = sung / "cover.wav", sung / "tracks/original.wav", sung / "tracks/other.wav"
    catalog = Catalog(sung / "catalog")
    assert by_singing(catalog.query(version).matches) == ["original.wav"]
    assert "evidence: singing" in cli("compare", version, original).out
    assert not coverdex.compare(other, original).is_match
    assert not any(match.is_match for match in catalog.query(track=other).matches)
    assert not cli("compare", version, original, "--no-singing", "--json").rows[0]["is_match"]
    assert not cli("query", sung / "catalog", version, "--no-singing", "--json").rows[0]["accepted"]


def test_scan_and_follow_find_them(sung, hears, tmp_path):
    catalog = Catalog(sung / "catalog")
    show = music.save(tmp_path / "show.wav", np.concatenate([music.seconds(music.song(25), 0, 15), cover()]))
    with show.open("rb") as stream:
        for plays in (catalog.scan(show).plays, list(catalog.follow(stream))):
            assert by_singing(plays) == ["original.wav"]
            assert (plays[0].start_s, plays[0].end_s) == pytest.approx((16, 39), abs=4)
    assert not catalog.scan(show, singing=False).plays


def test_a_long_recording_keeps_the_times_of_its_singing():
    def part(length_s, *frames):
        sung = singing.Singing(np.array(frames), np.zeros((len(frames), singing.SIZE))) if frames else None
        return long_audio.LongRecording(None, length_s, np.zeros((5 * length_s, 3, 12), np.uint8), singing=sung)

    whole = long_audio.joined([part(8, 3), part(4), part(12, 0, 50)]).since(4)
    assert whole.singing_between(8, 24).frames.tolist() == [25, 75]


def test_upgrade_adds_it_and_groups_then_search_again(sung, hears, tmp_path, cli):
    catalog = Catalog(shutil.copytree(sung / "catalog", tmp_path / "catalog"))
    assert cli("ingest", tmp_path / "catalog", sung / "cover.wav", "--no-singing").status == 0
    assert (catalog.groups(), catalog.info().without_singing, catalog.info().upgrade_helps) == ([], 1, True)
    assert catalog.upgrade(singing=False).without_singing == 1
    info = catalog.upgrade()
    assert (info.with_singing, info.upgrade_helps, info.ungrouped) == (5, False, 1)
    assert [link.evidence for link in catalog.links() if link.same_work] == [("singing",)]
    assert by_singing(catalog.query(track=sung / "cover.wav", section=(8, 26)).matches) == ["original.wav"]


def test_a_later_ingest_adds_it_and_an_image_s_songs_have_it(hears, short, tmp_path):
    music.save(tmp_path / "album.wav", music.seconds(music.song(9), 0, 12))
    songs = "".join(f"TRACK 0{number + 1} AUDIO\nINDEX 01 00:0{6 * number}:00\n" for number in range(2))
    (tmp_path / "album.cue").write_text(f'FILE "album.wav" WAVE\n{songs}')
    catalog = Catalog(tmp_path / "catalog")
    catalog.ingest(short, singing=False, workers=1)
    catalog.ingest([short[0], tmp_path / "album.cue"], workers=1)
    assert (catalog.info().with_singing, catalog.info().without_singing, catalog.info().has_voice) == (3, 1, False)
    singing._encoder.cache_clear()
    assert catalog.query(short[0]).matches[0].is_match
    assert not singing._encoder.cache_info().currsize


def test_without_the_model_each_job_goes_on_and_says_so_once(sung, no_model, short, tmp_path, cli, monkeypatch):
    folder, version = shutil.copytree(sung / "catalog", tmp_path / "catalog"), sung / "cover.wav"
    jobs = ("ingest", folder, *short), ("upgrade", folder), ("query", folder, *short), ("scan", folder, short[0])
    for arguments in (*jobs, ("compare", version, short[0])):
        monkeypatch.setattr(hearing, "_failure", None)
        result = cli(*arguments)
        (line,) = (line for line in result.err.splitlines() if "singing" in line)
        assert (result.status, "cannot download" in line, "up to date" in result.err) == (0, True, False)
        assert ("coverdex upgrade" in line) == (arguments[0] in ("ingest", "upgrade"))
    assert Catalog(folder).info().without_singing == 2


def test_a_score_needs_no_model_and_lacks_nothing(no_model, tmp_path, caplog):
    (tmp_path / "tune.mid").write_bytes(music.midi(1, "A"))
    (catalog := Catalog(tmp_path / "catalog")).ingest(tmp_path / "tune.mid")
    info = catalog.upgrade()
    assert (info.tracks, info.with_singing, info.without_singing, info.upgrade_helps) == (1, 0, 0, False)
    assert notices(caplog) == []


def test_workers_without_the_model_are_reported_once(no_model, scheduler, short, tmp_path, caplog):
    catalog = Catalog(tmp_path / "catalog")
    assert catalog.ingest(short, scheduler=scheduler).added == 2
    assert catalog.upgrade(scheduler=scheduler).without_singing == 2
    assert ["a worker reports" in line for line in notices(caplog)] == [True, True]


def test_workers_download_once_and_other_weights_are_refused(no_model, scheduler, short, tmp_path, monkeypatch):
    with checkpoints.hub(checkpoints.save(tmp_path / "served")) as (endpoint, fetched):
        monkeypatch.setenv("HF_ENDPOINT", endpoint)
        monkeypatch.setenv("HF_HUB_DISABLE_IMPLICIT_TOKEN", "1")
        monkeypatch.delenv("HF_HUB_OFFLINE")
        with pytest.raises(singing.OtherWeightsError, match=f"a worker reports: .* compared with {singing.REVISION}"):
            Catalog(tmp_path / "catalog").ingest(short, scheduler=scheduler)
    assert sum(path.endswith("model.safetensors") for path in fetched) == 1
    assert len(Catalog(tmp_path / "catalog")) == 0


def test_a_query_refuses_other_weights(sung, hears, cli, monkeypatch):
    monkeypatch.setattr(singing, "Encoder", lambda *_, **__: SimpleNamespace(revision="another"))
    singing._encoder.cache_clear()
    result = cli("query", sung / "catalog", sung / "cover.wav")
    assert (result.status, "this machine has revision another" in result.err) == (1, True)


def test_those_who_waited_for_a_failed_download_do_not_try_it_too(no_model, monkeypatch):
    tries, together = [], threading.Barrier(4)

    def fail(name, *_):
        tries.append(name)
        time.sleep(0.5)
        raise models.DownloadError("no answer")

    def load():
        together.wait()
        with pytest.raises(models.DownloadError, match=r"^no answer$"):
            models.converted(singing.MODEL)

    monkeypatch.setattr(models, "_make", fail)
    with ThreadPoolExecutor(4) as pool:
        for waiter in [pool.submit(load) for _ in range(4)]:
            waiter.result()
    assert len(tries) == 1
    with pytest.raises(models.DownloadError):
        models.converted(singing.MODEL)
    assert len(tries) == 2


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "tests/fixtures").glob("format-*")))
def test_an_old_catalogue_takes_tracks_with_singing(sung, hears, name, tmp_path):
    catalog = Catalog(shutil.copytree(ROOT / "tests/fixtures" / name, tmp_path / "old"))
    assert catalog.upgrade(workers=1).without_singing == len(catalog)  # its audio is not at hand
    catalog.merge(sung / "catalog")
    assert by_singing(catalog.query(sung / "cover.wav").matches) == ["original.wav"]
    assert catalog.verify().ok


def test_the_service_hears_uploads_unless_told_not_to(sung, hears):
    client = TestClient(create_app(Catalog(sung / "catalog"), Policy()), base_url="http://localhost")
    version, original = ((sung / name).read_bytes() for name in ("cover.wav", "tracks/original.wav"))
    for is_on in (True, False):
        post = partial(client.post, params={"singing": is_on})
        assert post("/api/query", files={"file": version}).json()["accepted"] == is_on
        assert len(post("/api/scan", files={"file": version}).json()["plays"]) == is_on
        assert post("/api/compare", files={"query": version, "track": original}).json()["is_match"] == is_on
    client.app.state.decoder.children.dismiss()
