import shutil
from contextlib import nullcontext

import numpy as np
import pytest

from coverdex import Catalog, UsageError
from descriptors.transcription import ctranslate2_engine, models, transcriber
from descriptors.words import TRANSCRIPT, Line, Words
from indexer.jobs import pool
from indexer.matching import lyrics
from indexer.matching.lyrics import Lyrics
from indexer.matching.settings import LyricSettings
from indexer.search import query_words
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests import collecting, music, singing
from tests.conftest import SONGS
from tests.harness import contents


@pytest.fixture
def heard(monkeypatch):
    """Runs jobs in this process, with a model that only keeps the samples that it is given."""
    given = []

    def listen(samples, model, **_):
        given.append(samples)
        return Words((Line(f"recording number {len(given)}", 0, 1),), TRANSCRIPT, model)

    monkeypatch.setattr(pool, "connect", lambda **_: nullcontext(pool.InProcess()))
    monkeypatch.setattr(transcriber, "prepare", lambda *_: None)
    monkeypatch.setattr(transcriber, "transcribe", listen)
    return given


def stored(location):
    return dict(Store(location).snapshot().attached("words"))


def test_whisper_hears_the_words_and_their_times_and_nothing_in_an_instrumental(tmp_path, cli):
    singing.need_whisper()
    files = [
        music.save(tmp_path / "1.wav", singing.spoken(singing.VERSES[0], music.song(0))),
        music.save(tmp_path / "2.wav", collecting.clip(1, 14)),
    ]
    Catalog(tmp_path / "catalog").ingest(files, workers=1)
    run = cli("transcribe", tmp_path / "catalog", "--model", singing.MODEL, "--workers", 1)
    assert (run.status, run.out) == (0, "2 transcribed (1 without a voice)\n")
    assert "2/2 tracks" in run.err
    snapshot = Store(tmp_path / "catalog").snapshot()
    sung, played = (snapshot.words(snapshot.find(file)) for file in files)
    assert played == Words((), TRANSCRIPT, singing.MODEL)
    assert (sung.language, sung.model) == ("en", singing.MODEL)
    pairs = lyrics.agreeing_lines(Lyrics(singing.written(singing.VERSES[0])), Lyrics(sung), LyricSettings())
    assert [found.start_s for _, found in pairs] == pytest.approx([1, 5, 9], abs=1)

    cover = singing.spoken(singing.VERSES[0], music.cover(2), voice="en-gb")
    query = query_words.query_words(cover, query_words.query_model(snapshot))
    assert Lyrics(query).shared_letters(Lyrics(sung)) > LyricSettings().evident_letters


def test_only_tracks_without_words_are_transcribed_and_with_the_catalogue_s_model(own, library, heard, cli):
    with writing(Store(own)) as writer:
        writer.put_words(writer.snapshot.find(library / "song-0.wav"), singing.written(singing.VERSES[0]))
        writer.commit()
    run = cli("transcribe", own, library / "song-1.wav", "unknown", "--model", "tiny", "--json")
    assert (run.status, run.rows[0]["transcribed"], len(heard)) == (1, 1, 1)
    report = Catalog(own).transcribe()
    assert (report.model, report.transcribed, report.skipped) == (singing.MODEL, SONGS - 2, 2)
    assert sorted(words.source for words in stored(own).values()) == ["file", *[TRANSCRIPT] * (SONGS - 1)]
    before = contents(own)
    assert cli("transcribe", own).out == f"0 transcribed, {SONGS} already had words\n"
    assert contents(own) == before


def test_work_is_committed_as_it_is_done_and_a_stopped_job_resumes(own, heard):
    def stop(progress):
        if progress.done == 2:
            assert stored(own)  # what a kill would leave
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Catalog(own).transcribe(progress=stop)
    assert len(stored(own)) == 2
    assert Catalog(own).transcribe().transcribed == SONGS - 2
    assert len(heard) == SONGS


def test_each_track_gives_its_own_audio_or_fails_by_itself(tmp_path, heard, cli):
    clips = [collecting.clip(seed) for seed in range(6)]
    folder, catalog = tmp_path / "music", Catalog(tmp_path / "catalog")
    image = collecting.album(folder, seeds=(0, 1))
    (folder / "album.cue").write_text(collecting.sheet("album.flac", "One", "Two"))
    changed, copied = music.save(folder / "changed.wav", clips[2]), music.save(folder / "copy-1.wav", clips[3])
    shutil.copy(copied, folder / "copy-2.wav")
    (folder / "score.mid").write_bytes(music.midi(0, "A"))
    catalog.ingest(folder, scores=True)
    catalog.ingest(collecting.two_streams(tmp_path / "two.mka", clips[4], clips[5]), stream=1)
    collecting.retag(image, image, album="Renamed")
    music.save(changed, clips[4])
    copied.unlink()

    run = cli("transcribe", tmp_path / "catalog")
    assert (run.status, run.out) == (1, "5 transcribed (1 without a voice), 1 failed\n")
    assert f"{changed}: no longer holds the audio that was indexed" in run.err
    which = [at for samples in heard for at, clip in enumerate(clips) if np.allclose(samples, clip, atol=1e-3)]
    assert sorted(which) == [0, 1, 3, 5]


def test_a_model_that_a_worker_cannot_load_stops_the_job_with_one_message(own, heard, monkeypatch, cli):
    def refuse(*_, **__):
        raise models.ModelError("no CUDA device was found")

    monkeypatch.setattr(transcriber, "transcribe", refuse)
    run = cli("transcribe", own, "--device", "cuda")
    assert (run.status, run.err, stored(own)) == (1, "error: no CUDA device was found\n", {})
    assert cli("transcribe", own, "--device", "tpu").status == 2


def test_a_query_goes_on_without_a_model_and_says_so_once(monkeypatch, caplog):
    def refuse(*_, **__):
        raise models.ModelError("cannot download it")

    monkeypatch.setattr(transcriber, "transcribe", refuse)
    assert [query_words.query_words(music.tone(1), "nobody/whisper") for _ in range(2)] == [None, None]
    assert caplog.messages == ["searching without words: cannot download it"]


def test_a_gpu_without_the_extra_names_it(own, monkeypatch):
    monkeypatch.setattr(ctranslate2_engine, "find_spec", lambda name: None)
    with pytest.raises(UsageError, match=r"extra \[lyrics\]"):
        Catalog(own).transcribe(device="cuda")
