import os
import shutil

import pytest

import coverdex
from coverdex import UsageError
from indexer.reports.output import Output
from indexer.reports.scans import PlayLog


def put(path, data, **rules):
    output = Output(**rules)
    with output.write(output.check(path)) as file:
        file.write(data)


@pytest.fixture(params=["attributes", "state folder"])
def out(request, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    if request.param == "state folder":
        monkeypatch.delattr(os, "setxattr", raising=False)
    return tmp_path / "reports" / "out.csv"


def test_only_our_own_unchanged_file_is_replaced_and_it_keeps_its_mode(out):
    put(out, b"first")
    out.chmod(0o600)
    put(out, b"second")
    assert (out.read_bytes(), out.stat().st_mode & 0o777) == (b"second", 0o600)
    before = out.stat()
    out.write_bytes(b"edited")
    os.utime(out, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(UsageError, match="--force"):
        put(out, b"third")
    assert out.read_bytes() == b"edited"
    put(out, b"third", overwrite=True)
    put(out, b"fourth")
    assert [path.read_bytes() for path in out.parent.iterdir()] == [b"fourth"]


def test_a_failure_or_an_edit_during_the_work_loses_nothing(out):
    put(out, b"first")
    with pytest.raises(KeyboardInterrupt), Output().write(out) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert [path.read_bytes() for path in out.parent.iterdir()] == [b"first"]
    with pytest.raises(UsageError, match="The new file is"), Output().write(out) as file:
        file.write(b"second")
        out.write_bytes(b"edited")
    assert out.read_bytes() == b"edited"
    assert sorted(path.read_bytes() for path in out.parent.iterdir()) == [b"edited", b"second"]


def test_a_link_stays_a_link_and_a_device_a_device(out):
    put(out, b"first")
    (link := out.with_name("latest.csv")).symlink_to(out)
    put(link, b"second")
    assert (link.is_symlink(), out.read_bytes()) == (True, b"second")
    os.mkfifo(pipe := out.with_name("pipe"))
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        put(pipe, b"third")
        assert (pipe.is_fifo(), reader.read()) == (True, b"third")


def test_an_input_is_never_replaced(cli, own, library, tmp_path):
    (folder := tmp_path / "uploads").mkdir()
    song = shutil.copy(library / "song-0.wav", folder)
    (listing := tmp_path / "uploads.csv").write_text(f"path\n{song}\n")
    (tmp_path / "soft.csv").symlink_to(listing)
    (tmp_path / "hard.csv").hardlink_to(listing)
    (tmp_path / "song.csv").symlink_to(song)
    part = next(own.rglob("*.parquet"))
    cases = [(listing, listing), (listing, "soft.csv"), (listing, "hard.csv"), (listing, "song.csv")]
    for source, name in [*cases, (folder, "song.csv"), (folder, part)]:
        before = (tmp_path / name).read_bytes()
        result = cli("query", own, source, "--out", tmp_path / name, "--force")
        assert (result.status, "never replaced" in result.err, (tmp_path / name).read_bytes()) == (2, True, before)


@pytest.mark.parametrize(
    "command",
    [
        "query CATALOG missing.wav --out x.xlsx",
        "scan CATALOG missing.wav --out x.cue",
        "scan CATALOG missing.wav gone.wav --out y.txt",
        "scan CATALOG missing.wav --plot x.png",
        "scan CATALOG missing.wav --follow --out x.jsonl",
        "segment missing.wav gone.wav --plot y.png",
        "compare missing.wav gone.wav --plot x.png",
        "list CATALOG --out x.xlsx",
        "links CATALOG --out x.xlsx",
        "groups CATALOG --out x.xlsx",
        "export CATALOG --out x.xlsx",
    ],
)
def test_every_command_refuses_before_it_reads_its_audio(cli, own, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    files = [tmp_path / name for name in ("x.xlsx", "x.cue", "x.png", "x.jsonl", "y-2.txt", "y-2.png")]
    for path in files:
        path.write_text("mine")
    result = cli(*(own if word == "CATALOG" else word for word in command.split()))
    assert (result.status, "--force" in result.err, "missing.wav" in result.err) == (2, True, False)
    assert {path.read_text() for path in files} == {"mine"}


def test_an_export_over_a_corrected_file_writes_nothing(shared, tmp_path):
    catalog = coverdex.Catalog(shared)
    catalog.export(out=tmp_path, format="lab")
    first, *_, last = catalog.export(out=tmp_path, format="lab")
    first.unlink()
    last.write_text("corrected")
    with pytest.raises(UsageError, match="overwrite=True"):
        catalog.export(out=tmp_path, format="lab")
    assert (first.exists(), last.read_text()) == (False, "corrected")
    catalog.export(out=tmp_path, format="lab", overwrite=True)
    assert last.read_text().startswith("0.000\t")


def test_a_play_log_is_continued_and_another_file_is_emptied_only_by_force(tmp_path):
    (log := tmp_path / "plays.csv").write_text("started_at,track_id,my notes\n")
    PlayLog(log, Output(overwrite=True))
    assert log.read_text() == "started_at,track_id,my notes\n"
    log.write_text("name,address\n")
    PlayLog(log, Output(overwrite=True))
    assert log.read_text() == ""


def test_segment_checks_the_last_export_before_it_analyses_the_first(cli, library, shared, tmp_path):
    first, last = coverdex.Catalog(shared).export([library / "song-0.wav", library / "song-1.wav"], out=tmp_path)
    first.unlink()
    last.write_text("corrected")
    result = cli("segment", library / "song-0.wav", library / "song-1.wav", "--out", tmp_path)
    assert (result.status, first.exists(), last.read_text()) == (2, False, "corrected")
