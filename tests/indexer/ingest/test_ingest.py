import os
import shutil

import pytest

from coverdex import Catalog, CatalogError, UsageError
from descriptors.frames import RATE_HZ
from indexer.inputs.walk import walk
from indexer.jobs import cluster, isolation
from indexer.results import Failure
from tests import music


def clip(seed):
    return music.seconds(music.song(seed), 0, 12)


def counts(report):
    return {name: count for name, count in report.to_dict().items() if count and name != "tracks"}


def test_messy_folder(cli, tmp_path):
    folder = tmp_path / "music [live]"
    odd = music.save(folder / os.fsdecode(b"caf\xe9") / "Same.WAV", clip(0))
    music.save(folder / "Same.wav", clip(1))
    music.save(folder / "short.wav", clip(1)[:RATE_HZ])
    music.save(folder / "silent.wav", 0 * clip(1))
    (folder / "cut.wav").write_bytes(music.save(tmp_path / "whole.wav", clip(2)).read_bytes()[:250_000])
    for name, content in {"empty.mp3": b"", "text.flac": b"words", "._Same.wav": b"fork", "cover.jpg": b"art"}.items():
        (folder / name).write_bytes(content)
    os.mkfifo(folder / "pipe.wav")
    (folder / "loop").symlink_to(folder)
    (folder / "up").symlink_to(tmp_path)
    result = cli("ingest", tmp_path / "cat", folder, tmp_path / "absent")
    assert (result.status, result.out) == (1, "3 added, 6 failed; the catalogue holds 3 tracks\n")
    causes = "short.wav: too short", "silent.wav: silent", "empty.mp3: the file is empty", "text.flac: not audio"
    for cause in (*causes, "pipe.wav: not a regular file", "absent: no such file", "cut.wav: seems truncated"):
        assert cause in result.err
    assert str(odd) in [row["path"] for row in cli("list", tmp_path / "cat", "--json").rows]
    assert "caf\\xe9" in cli("list", tmp_path / "cat").out
    shutil.rmtree(folder)
    assert cli("export", tmp_path / "cat", "--out", tmp_path / "out").status == 0
    assert len(list((tmp_path / "out").iterdir())) == 3


def test_ingesting_again_does_only_what_changed(tmp_path, monkeypatch):
    folder, catalog = tmp_path / "music", Catalog(tmp_path / "cat")
    a, b, c, d = (music.save(folder / f"{name}.wav", clip(seed)) for seed, name in enumerate("abcd"))
    (tmp_path / "meta.csv").write_text("path,work\na.wav,First\nb.wav,Second\n")
    catalog.ingest(folder, metadata=tmp_path / "meta.csv")
    ids = {track.path: track.track_id for track in catalog.list()}
    analysed, perform = [], isolation.perform

    def watched(task, *limits):
        analysed.extend([task.file.path] if task.settings else [])
        return perform(task, *limits)

    monkeypatch.setattr(isolation, "perform", watched)
    assert counts(catalog.ingest([folder, a])) == {"unchanged": 4}

    moved = a.rename(folder / "moved.wav")
    music.save(b, clip(5))
    copy = shutil.copy(c, folder / "copy.wav")
    d.write_bytes(b"")
    report = catalog.ingest(folder)
    assert (report.linked, report.replaced, report.unchanged, len(report.failures), report.tracks) == (2, 1, 1, 1, 4)
    assert analysed == [str(b)]
    now = {track.paths: track for track in catalog.list()}
    assert (now[str(moved),].track_id, now[str(moved),].work) == (ids[str(a)], "First")
    assert now[str(b),].track_id != ids[str(b)]
    assert now[str(b),].work is None  # it is other music
    assert now[str(d),].track_id == ids[str(d)]  # a file gone bad does not cost its entry

    c.unlink()
    d.unlink()
    assert catalog.ingest(folder).tracks == 4
    assert counts(catalog.ingest(folder, prune=True)) == {"unchanged": 3, "removed": 1}
    assert (str(copy),) in [track.paths for track in catalog.list()]
    folder.rename(tmp_path / "unplugged")
    assert catalog.ingest(folder, prune=True).tracks == 3


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("a.m3u", "#EXTM3U\r\n#EXTINF:1,x\r\nsub\\é.wav\r\n\r\n{folder}/b c.wav\r\n", "cp1252"),
        ("a.m3u8", "sub/e\u0301.wav\nfile://{folder}/b%20c.wav", "utf-8-sig"),
        ("a.txt", 'My songs\n"sub/é.wav"\n b c.wav \n', "utf-16"),
    ],
)
def test_playlists_and_lists(tmp_path, name, text, encoding):
    wanted = [str(music.save(tmp_path / file, clip(0))) for file in ("sub/é.wav", "b c.wav")]
    (tmp_path / name).write_bytes(text.format(folder=tmp_path).encode(encoding))
    assert [found.path for found in walk(tmp_path / name)] == wanted


def test_playlist_faults_name_their_line(tmp_path):
    (tmp_path / "a.m3u").write_text("gone.mp3\nhttp://127.0.0.1:1/radio.mp3\n")
    gone, radio = walk(tmp_path / "a.m3u")
    assert isinstance(gone, Failure)
    assert "a.m3u, line 1" in gone.message
    assert "line 2" in radio.message
    assert "not fetched" in radio.message


def test_metadata_joins_without_new_analysis(own, library, tmp_path, caplog):
    table = f"Songs\nPath;Title;Release Year\n{library}/song-0.wav;Zéro;1999\n"
    table += "SONG-1.wav;One;\nsong-1.wav;;2001\nx.wav;Stray;\n"
    (tmp_path / "meta.csv").write_bytes(table.encode("utf-16"))
    assert counts(Catalog(own).ingest(library, metadata=tmp_path / "meta.csv")) == {"unchanged": 6}
    joined = {track.title: track.metadata["release_year"] for track in Catalog(own).list() if track.title}
    assert joined == {"Zéro": "1999", "One": "2001"}
    assert "line 6: no track" in caplog.text


def test_settings_are_the_catalogues(own, library):
    with pytest.raises(UsageError, match="analysed with segmenter fused"):
        Catalog(own).ingest(library, segmenter="snf")


@pytest.mark.parametrize("name", ["notes.txt", "manifest.json"])
def test_foreign_folder_is_left_alone(tmp_path, library, name):
    (tmp_path / name).write_text("{}")
    for location in (tmp_path, tmp_path / name):
        with pytest.raises(CatalogError):
            Catalog(location).ingest(library)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "{}")]


def test_tasks_in_flight_are_bounded_and_ports_are_loopback(tmp_path, monkeypatch):
    import psutil

    for number in range(30):
        (tmp_path / f"{number}.mp3").write_text("not audio")
    flying, hosts, submit = [], set(), cluster.Cluster.submit

    def watched(pool, task):
        submit(pool, task)
        flying.append(len(pool))
        hosts.update(one.laddr.ip for one in psutil.Process().net_connections() if one.status == "LISTEN")

    monkeypatch.setattr(cluster.Cluster, "submit", watched)
    assert len(Catalog(tmp_path / "cat").ingest(tmp_path, workers=1).failures) == 30
    assert (max(flying), hosts) == (4, {"127.0.0.1"})
