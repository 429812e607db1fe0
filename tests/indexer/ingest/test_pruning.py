import os

import pytest

from coverdex import Catalog, InputError
from indexer.inputs import files, remote
from indexer.inputs.sources import open_audio
from tests import music
from tests.collecting import clip, counts, web_server


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(remote, "PAUSES_S", (0, 0))


def test_only_not_found_drops_a_web_track(tmp_path, analysed):
    catalog, song = Catalog(tmp_path / "cat"), music.save(tmp_path / "a b.wav", clip(0))
    with web_server(tmp_path) as server:
        url = f"{server.url}/a%20b.wav"
        assert counts(catalog.ingest(url)) == {"added": 1}
        os.utime(music.save(song, clip(1)), (1, 1))  # as large as before
        assert counts(catalog.ingest(url)) == {"replaced": 1}
        for server.status in (503, 429, 403, "drop"):
            report = catalog.ingest(url, prune=True)
            assert counts(report) == {"failed": 1}
            assert str(server.status) in report.failures[0].message.removeprefix(url)
        server.status = 200
        song.unlink()
        assert counts(catalog.ingest([], prune=True, dry_run=True)) == {"removed": 1}
    assert counts(catalog.ingest([], prune=True)) == {}  # the server is down
    assert catalog.info().tracks == 1


@pytest.mark.parametrize("tells_size", [True, False])
@pytest.mark.parametrize("whole", [True, False])
def test_server_without_ranges_is_read_and_a_busy_one_asked_again(tmp_path, tells_size, whole):
    data = bytes(range(251)) * 1000
    (tmp_path / "a").write_bytes(data)
    with web_server(tmp_path) as server:
        server.tells_size = tells_size
        server.statuses += [503, 503]
        with open_audio(f"{server.url}/a", whole=whole) as file:
            file.seek(1000)
            assert file.read(10) == data[1000:1010]
        server.status = 503
        with pytest.raises(InputError, match="HTTP 503"), open_audio(f"{server.url}/a", whole=whole):
            pass


def test_file_out_of_reach_is_not_gone(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "FSTAB", tmp_path / "fstab")
    (tmp_path / "fstab").write_text(f"# drives\nUUID=1 {tmp_path}/my\\040drive ext4 defaults 0 0\n")
    (tmp_path / "my drive").mkdir()
    (tmp_path / "linked").symlink_to(tmp_path / "away")
    (tmp_path / "link.mp3").symlink_to(tmp_path / "away/a.mp3")
    (tmp_path / "stale.mp3").symlink_to(tmp_path / "deleted.mp3")
    roots = (f"{tmp_path}/",)
    for name in ("my drive/a.mp3", "my drive/album/a.mp3", "linked/a.mp3", "link.mp3"):
        assert not files.is_gone(str(tmp_path / name), roots)
    for path in (
        "D:\\Music\\a.mp3",
        "D:/a.mp3",
        "\\\\nas\\music\\a.mp3",
        str(tmp_path / "album/a.mp3"),
        "nosuch://a/b",
    ):
        assert not files.is_gone(path)
    for name in ("a.mp3", "album/a.mp3", "stale.mp3"):
        assert files.is_gone(str(tmp_path / name), roots)


def test_dry_run_tells_what_would_change_and_changes_nothing(tmp_path, analysed):
    folder, catalog = tmp_path / "music", Catalog(tmp_path / "cat")
    a, b = (music.save(folder / f"{name}.wav", clip(seed)) for seed, name in enumerate("ab"))
    catalog.ingest(folder)
    a.unlink()
    b.rename(folder / "moved.wav")
    music.save(folder / "new.wav", clip(2))
    analysed.clear()

    def stored():
        return {path: path.read_bytes() for path in (tmp_path / "cat").rglob("*") if path.is_file()}

    before, rehearsal = stored(), catalog.ingest(folder, prune=True, dry_run=True)
    assert (stored(), analysed, rehearsal.would_drop) == (before, [], (str(a),))
    assert counts(rehearsal) == counts(catalog.ingest(folder, prune=True)) == {"added": 1, "linked": 1, "removed": 1}
