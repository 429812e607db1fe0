"""A query's notes are answered while its words are transcribed."""

import shutil
import sys
import threading

import pytest

from descriptors.transcription import transcriber
from descriptors.words import TRANSCRIPT
from indexer import Catalog
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from indexer.tasks import query
from tests import music, singing

POEM = sum(singing.VERSES, ())


@pytest.fixture
def cover(own, library, tmp_path, monkeypatch):
    """Of song 1, which has words. The model hears them in anything."""
    with writing(Store(own)) as writer:
        writer.put_words(writer.snapshot.find(library / "song-1.wav"), singing.written(POEM))
        writer.commit()
    monkeypatch.setattr(transcriber, "transcribe", lambda *_, **__: singing.written(POEM, TRANSCRIPT))
    return music.save(tmp_path / "cover.wav", music.cover(1))


@pytest.mark.parametrize("threads", [1, 2])
def test_the_preview_comes_before_the_transcript_ends(own, cover, monkeypatch, threads):
    early, shown = [], threading.Event()

    def transcribe(*_, **__):
        assert shown.wait(120)
        return singing.written(POEM, TRANSCRIPT)

    monkeypatch.setattr(query, "THREADS", threads)
    monkeypatch.setattr(transcriber, "transcribe", transcribe)
    result = Catalog(own).query(cover, preview=lambda one: (early.append(one), shown.set()))
    assert "words" in result.matches[0].evidence
    assert early == [Catalog(own).query(cover, lyrics=False, preview=early.append)]


def test_only_a_terminal_gets_the_preview(own, cover, cli, monkeypatch):
    assert "before its words" not in cli("query", own, cover).out
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    early, full = cli("query", own, cover).out.split("\n\n", 1)
    assert ("before its words: 1 match" in early, "evidence: notes, words" in full) == (True, True)
    assert len(cli("query", own, cover, "--json").rows) == 1


def test_a_terminal_still_takes_a_list_and_names_a_bad_file(own, cover, cli, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    (listed := cover.with_name("list.m3u")).write_text(f"{cover}\n")
    assert "cover.wav: 1 match" in cli("query", own, listed).out
    run = cli("query", own, shutil.copy(listed, cover.with_name("bad.wav")))
    assert (run.status, run.out, "bad.wav" in run.err) == (1, "", True)
