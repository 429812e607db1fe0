"""Words that the user already has, and peaks for tracks that were indexed without them."""

import json

import pytest

from coverdex import Catalog, UsageError
from descriptors.transcription import transcriber
from descriptors.words import METADATA, TRANSCRIPT, Line, Words
from indexer.store.snapshot import Store
from indexer.store.writer import writing
from tests import music, simulation
from tests.collecting import album, clip, counts, id3, sheet
from tests.simulation import simulated, write


@pytest.fixture(autouse=True)
def read(monkeypatch, caplog):
    """The names of the files read."""
    names, submit = [], simulation.Shuffled.submit
    caplog.set_level("INFO")
    monkeypatch.setattr(
        simulation.Shuffled,
        "submit",
        lambda pool, task: names.append(task.name.rpartition("/")[2]) or submit(pool, task),
    )
    with simulated():
        yield names


def mp3(path, **frames):
    path.parent.mkdir(exist_ok=True)
    data = music.encode(path, clip(0), "libmp3lame", 16000, (1,)).read_bytes()
    path.write_bytes(id3(**frames) + data[data.index(b"\xff\xf3") :])
    return path


def sung(catalog, path):
    words = catalog.words(path)
    return words and (words.source, words.text)


def put(catalog, path, words):
    with writing(catalog._store) as writer:
        writer.put_words(writer.snapshot.find(path), words)
        writer.commit()


def test_most_trusted_source_wins_as_sidecars_come_and_go(tmp_path, read):
    song, catalog = mp3(tmp_path / "music/Song.mp3", USLT=b"\0eng\0from the tag"), Catalog(tmp_path / "cat")
    write(song.with_name("other.wav"), 1)
    catalog.ingest(song.parent)
    track, lrc = catalog.track(song), song.with_name("song.LRC")
    assert (sung(catalog, song), track.tags) == (("tags", "from the tag"), {})
    for text, wanted in (("[00:01.00]one line", "one line"), ("[00:01.00]mended", "mended"), (None, "from the tag")):
        lrc.write_text(text) if text else lrc.unlink()
        read.clear()
        assert counts(catalog.ingest(song.parent)) == {"linked": 1, "unchanged": 1}
        assert counts(catalog.ingest(song.parent)) == {"unchanged": 2}
        assert (catalog.words(track).text, read) == (wanted, ["Song.mp3"])
    put(catalog, song, Words((Line("from the table"),), METADATA))
    lrc.write_text("later")
    catalog.ingest(song.parent)
    assert sung(catalog, song) == ("metadata", "from the table")


def test_words_stay_with_audio_that_leaves_its_sidecar(tmp_path):
    song, catalog = write(tmp_path / "music/a.wav", 0), Catalog(tmp_path / "cat")
    song.with_suffix(".txt").write_text("left behind")
    catalog.ingest(song)
    catalog.ingest(song := song.rename(song.with_stem("b")))
    catalog.ingest(write(song, 0, "Retagged"))
    assert sung(catalog, song) == ("file", "left behind")


def test_bad_sidecar_costs_only_its_words(tmp_path, caplog):
    song, catalog = write(tmp_path / "a.wav", 0), Catalog(tmp_path / "cat")
    song.with_suffix(".lrc").write_bytes(b"la " * 400_000)
    assert (counts(catalog.ingest(song)), catalog.words(song)) == ({"added": 1}, None)
    assert "a.lrc: over the limit" in caplog.text


def test_songs_of_an_image_share_out_its_timed_words(tmp_path, cli):
    album(tmp_path / "music")
    (tmp_path / "music/album.cue").write_text(sheet("album.flac", "One", "Two", "Three"))
    (tmp_path / "music/album.lrc").write_text("[00:01.00]first song\n[00:18.50]third song\n[00:20.00]")
    Catalog(tmp_path / "cat").ingest(tmp_path / "music")
    one, two, three = (row["words"] for row in cli("list", tmp_path / "cat", "--words", "--json").rows)
    assert (one["lines"], two) == ([{"text": "first song", "start_s": 1, "end_s": 8}], None)
    assert (three["lines"][0]["start_s"], [part["text"] for part in three["sections"]]) == (2.5, ["third song"])
    assert "0:00-0:08 A\n    third song" in cli("list", tmp_path / "cat", "--words").out
    exported = json.loads(Catalog(tmp_path / "cat").export(out=tmp_path / "out")[2].read_text())
    assert [section["words"] for section in exported["sections"]] == ["third song"]


def test_transcribed_catalogue_counts_the_tracks_without_words(tmp_path, caplog):
    song, catalog = write(tmp_path / "music/a.wav", 0), Catalog(tmp_path / "cat")
    catalog.ingest(song)
    put(catalog, song, Words((Line("as heard"),), TRANSCRIPT, "tiny"))
    assert "lack words" not in caplog.text
    write(song.with_stem("b"), 1)
    song.with_suffix(".txt").write_text("as written")
    catalog.ingest(song.with_stem("b"))
    assert "1 track(s) lack words; `coverdex transcribe" in caplog.text
    catalog.ingest(song)
    assert (sung(catalog, song), catalog.info().with_words) == (("file", "as written"), 1)


def test_named_encoding_mends_unchanged_files_and_is_remembered(tmp_path, read):
    song, catalog = mp3(tmp_path / "music/a.mp3", TIT2=b"\0" + "Луна".encode("cp866")), Catalog(tmp_path / "cat")
    catalog.ingest(song)
    assert catalog.track(song).title != "Луна"
    read.clear()
    for _ in range(2):
        catalog.ingest(song, encoding="cp866")
    catalog.ingest(song := song.rename(song.with_stem("b")))
    assert (catalog.track(song).title, read) == ("Луна", ["a.mp3", "b.mp3"])
    with pytest.raises(UsageError, match="nonesuch"):
        catalog.ingest(song, encoding="nonesuch")


def test_lyrics_option_transcribes_the_named_tracks_that_lack_words(tmp_path, monkeypatch):
    heard, catalog = Words((Line("as heard"),), TRANSCRIPT, "tiny"), Catalog(tmp_path / "cat")
    monkeypatch.setattr(transcriber, "prepare", lambda *_: None)
    monkeypatch.setattr(transcriber, "transcribe", lambda *_, **__: heard)
    earlier, unnamed, written, new = (write(tmp_path / f"{at}.wav", at) for at in range(4))
    written.with_suffix(".txt").write_text("as written")
    catalog.ingest([earlier, unnamed])
    assert catalog.ingest([earlier, written, new], lyrics=True).transcribed == 2
    sources = [words and words.source for words in map(catalog.words, (earlier, unnamed, written, new))]
    assert sources == ["transcript", None, "file", "transcript"]


def test_landmarks_are_added_to_indexed_tracks_once(tmp_path, read):
    song, catalog = write(tmp_path / "music/a.wav", 0), Catalog(tmp_path / "cat")
    catalog.ingest([song, write(song.with_stem("b"), 1)])
    read.clear()
    for _ in range(2):
        catalog.ingest(song, landmarks=True)
    snapshot = Store(tmp_path / "cat").snapshot()
    flags = [snapshot.peaks(snapshot.find(path)).is_indexed for path in (song, song.with_stem("b"))]
    assert (flags, read) == ([True, False], ["a.wav"])


@pytest.mark.parametrize(("table", "remedy"), [("words", "transcribe"), ("peaks", "upgrade")])
def test_damaged_words_or_peaks_cost_no_track_and_come_back(tmp_path, table, remedy):
    song, catalog = write(tmp_path / "music/a.wav", 0), Catalog(tmp_path / "cat")
    song.with_suffix(".txt").write_text("as written")
    catalog.ingest(song)
    (file,) = (tmp_path / "cat" / table).iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    (damage,) = catalog.verify().damage
    assert ("--repair" in damage.remedy, remedy in damage.remedy) == (True, True)
    assert (catalog.verify(repair=True).to_ingest, len(catalog)) == ((), 1)
    catalog.ingest(song) if table == "words" else catalog.upgrade()
    assert (catalog.info().with_words, catalog.info().with_peaks, catalog.verify().ok) == (1, 1, True)
