import logging

import fsspec
import pytest

from indexer.inputs.sources import open_audio
from indexer.inputs.walk import walk
from tests import storage

SYSTEM = [
    *("$RECYCLE.BIN/S-1-5", "System Volume Information", ".Trashes/501", "__MACOSX", "Album/.AppleDouble"),
    *(".Trash-1000/files", ".local/share/Trash/files", ".zfs/snapshot/daily", ".snapshots/1", "~snapshot", "#recycle"),
    *("#snapshot/GMT", "Album/@eaDir/b.mp3", "@Recycle", "@Recently-Snapshot", "Album/.@__thumb", ".stversions"),
]
MUSIC = ["...And Justice for All", ".38 Special", "#1 Record", "@Home", "Album", "Recycled", "Snapshot", "Trash"]


@pytest.fixture(params=["disk", "memory"])
def root(request, tmp_path):
    return f"memory://{tmp_path.name}/Live" if request.param == "memory" else str(tmp_path / "Live")


def make(root, names, data=b""):
    system, path = fsspec.url_to_fs(root)
    for name in names:
        system.makedirs(f"{path}/{name}".rpartition("/")[0], exist_ok=True)
        system.pipe_file(f"{path}/{name}", data)


def found(root, location="", **options):
    return sorted(file.path.removeprefix(f"{root}/") for file in walk(root + location, **options))


def test_system_folders_are_skipped_unless_named(root, caplog):
    caplog.set_level(logging.INFO)
    make(root, [f"{folder}/a.mp3" for folder in SYSTEM + MUSIC])
    assert found(root) == sorted(f"{folder}/a.mp3" for folder in MUSIC)
    (line,) = caplog.messages
    assert f"skipped {len(SYSTEM)} recycle bin, snapshot or sidecar folder(s) (#recycle, #snapshot, $REC" in line
    assert found(root, "/#recycle") == ["#recycle/a.mp3"]
    assert found(root, "/.zfs/snapshot") == [".zfs/snapshot/daily/a.mp3"]
    assert len(caplog.messages) == 1


NAMES = ["A/Live/1.mp3", "A/Studio/2.flac", "B [2019]/3.mp3", "Podcasts/Café/4.mp3"]


@pytest.mark.parametrize(
    ("pattern", "left_out"),
    [
        ("*.FLAC", "2"),
        ("live", "1"),
        ("*/Live/*", "1"),
        ("**/Studio/**", "2"),
        ("podcasts/", "4"),
        ("A/Studio", "2"),
        ("B [2019]", "3"),
        ("[13].mp3", "13"),
        ("Cafe\u0301", "4"),
        ("{root}/A", "12"),
        ("Pod", ""),
    ],
)
def test_excluded_in_folders_and_lists_but_not_when_named(root, pattern, left_out):
    make(root, NAMES)
    make(root, ["all.m3u"], "\n".join(NAMES).encode())
    wanted, exclude = [name for name in NAMES if name.split("/")[-1][0] not in left_out], [pattern.format(root=root)]
    assert found(root, exclude=exclude) == found(root, "/all.m3u", exclude=exclude) == wanted
    assert found(root, f"/{NAMES[1]}", exclude=exclude) == [NAMES[1]]


def test_keys_with_an_empty_name_in_them(monkeypatch):
    keys = ["music//a.mp3", "music//b/c.mp3", "music/d///e.mp3", "music/d/f.mp3"]
    with storage.moto(None) as port:
        system = storage.use_s3(monkeypatch, port)
        system.mkdir("keys")
        for key in (*keys, "music/", "music/d/", "music//#recycle/g.mp3"):
            system.call_s3("put_object", Bucket="keys", Key=key, Body=b"" if key.endswith("/") else key.encode())
        assert found("s3://keys", "/music") == found("s3://keys") == keys
        for key in keys:
            with open_audio(f"s3://keys/{key}") as file:
                assert file.read() == key.encode()


def test_rare_extensions_are_read_or_counted(tmp_path, caplog):
    for name in ("a.3g2", "b.AFC", "c.mod", "sub/d.MOD", "e.xm", "cover.jpg", "._a.xm", "README"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert [found.path for found in walk(tmp_path)] == [str(tmp_path / "a.3g2"), str(tmp_path / "b.AFC")]
    (line,) = caplog.messages
    assert "left out 2 .mod, 1 .xm file(s)" in line
