import os
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest

from coverdex import Catalog
from indexer.store import tables
from tests import music
from tests.collecting import clip, counts, id3, retag, two_streams
from tests.harness import ROOT


def mp3(path, seed, **tags):
    path.parent.mkdir(exist_ok=True)
    return music.encode(path, clip(seed), "libmp3lame", 16000, (1,), tags=tags)


def summary(catalog):
    return {track.track_id: (os.path.basename(track.path), track.title, track.work) for track in catalog.list()}  # noqa: PTH119


@pytest.mark.parametrize("release", [False, True], ids=["stored now", "stored without an audio id"])
def test_retagged_file_is_the_same_track(tmp_path, analysed, monkeypatch, release):
    folder, catalog = tmp_path / "music", Catalog(tmp_path / "cat")
    a, b, c = (mp3(folder / f"{name}.mp3", seed, title=name) for seed, name in enumerate("abc"))
    (tmp_path / "meta.csv").write_text("path,work\na.mp3,First\nb.mp3,Second\n")
    with monkeypatch.context() as patch:
        if release:
            patch.setattr(tables, "_PLAIN_COLUMNS", ())
        catalog.ingest(folder, metadata=tmp_path / "meta.csv")
    ids = list(summary(catalog))
    analysed.clear()

    retag(a, a, title="Corrected")
    (folder / "renamed.mp3").write_bytes(id3(TIT2="Renamed") + b.read_bytes()[b.read_bytes().index(b"\xff\xf3") :])
    b.unlink()
    mp3(c, 3, title="Another song")
    assert counts(catalog.ingest(folder, prune=True)) == {"linked": 2, "replaced": 1}
    now = summary(catalog)
    assert [now.get(one) for one in ids] == [
        ("a.mp3", "Corrected", "First"),
        ("renamed.mp3", "Renamed", "Second"),
        None,
    ]
    assert release or analysed == ["Another song"]

    analysed.clear()
    retag(a, a)
    assert counts(catalog.ingest(folder)) == {"linked": 1, "unchanged": 2}
    assert (summary(catalog)[ids[0]], analysed) == (("a.mp3", None, "First"), [])


def test_copy_edited_last_gives_the_tags(tmp_path, analysed):
    old = mp3(tmp_path / "music/old.mp3", 0, title="Old", artist="Someone")
    os.utime(old, (1, 1))
    for name in ("a.mp3", "z.mp3"):
        new, catalog = retag(old, old.with_name(name), title="New"), Catalog(tmp_path / name)
        assert counts(catalog.ingest(old.parent)) == {"added": 1, "linked": 1}
        assert [(track.title, track.artist, len(track.paths)) for track in catalog.list()] == [("New", "Someone", 2)]
        new.unlink()


def test_format_1_catalogue_takes_new_tracks_and_compacts(tmp_path, analysed):
    folder = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "cat")
    catalog = Catalog(folder)
    before = catalog.list()
    assert catalog.ingest(mp3(tmp_path / "a.mp3", 0, title="Added")).added == 1
    assert [track.title for track in catalog.list(search="added")] == ["Added"]
    assert catalog.compact().parts == 1
    assert catalog.list()[:-1] == before
    (file,) = (folder / "tracks").iterdir()
    assert pq.read_table(file)["audio_id"].is_null().to_pylist() == [True] * len(before) + [False]


def test_chosen_stream_replaces_the_default_and_is_remembered(tmp_path, analysed, caplog):
    video, catalog = two_streams(tmp_path / "a.mkv", clip(0), clip(1, 10)), Catalog(tmp_path / "cat")
    catalog.ingest(video)
    assert "using stream 0" in caplog.text
    assert counts(catalog.ingest(video, stream=0)) == {"unchanged": 1}
    assert counts(catalog.ingest(video, stream=1)) == {"replaced": 1}
    assert counts(catalog.ingest(video.rename(tmp_path / "b.mkv"))) == {"linked": 1}
    assert [(track.duration_s, track.title) for track in catalog.list()] == [(10, None)]
    assert "no audio stream 2" in catalog.ingest(tmp_path / "b.mkv", stream=2).failures[0].message


def test_joined_metadata_passes_only_to_the_same_music(tmp_path, analysed, caplog):
    paths = [music.save(tmp_path / f"music/{seed}.wav", clip(seed, 20)) for seed in (0, 1)]
    (tmp_path / "works.csv").write_text(f"path,title,iswc\n{paths[0]},First,T-1\n{paths[1]},Second,T-2\n")
    catalog = Catalog(tmp_path / "cat")
    catalog.ingest(paths, metadata=tmp_path / "works.csv")
    remastered = np.concatenate([np.zeros(30_000, np.float32), np.tanh(3 * clip(0, 20)) / 2])
    music.encode(paths[0], remastered, "libmp3lame", container="mp3")
    music.save(paths[1], clip(2, 20))
    assert counts(catalog.ingest(paths)) == {"replaced": 2}
    assert [catalog.track(path).metadata for path in paths] == [{"title": "First", "iswc": "T-1"}, {}]
    (told,) = (message for message in caplog.messages if "other audio" in message)
    assert told.startswith(str(paths[1]))
    assert told.endswith("title 'Second', iswc 'T-2'")
