import io
import sys

import pytest

from indexer.inputs.samples import wav_bytes
from tests import music
from tests.collecting import album, analysed, clip, sheet  # noqa: F401


def test_image_from_ingest_to_removal(cli, tmp_path, analysed, monkeypatch):  # noqa: F811
    folder, catalog = tmp_path / "music", tmp_path / "cat"
    album(folder, (0, 1))
    (folder / "album.cue").write_text(sheet("album.wav", "One", "Two"))
    song = music.save(folder / "song.wav", clip(2))
    (tmp_path / "meta.csv").write_text("path,isrc\nsong.wav,XX0000000001\n")
    assert (cli("ingest", catalog, "--metadata", tmp_path / "meta.csv").status, catalog.exists()) == (2, False)
    assert cli("ingest", catalog, folder, "--stream", 0, "--json").rows[0]["added"] == 3
    assert [cli("ingest", catalog, *options).status for options in ([], [folder, "--dry-run"])] == [2, 2]
    assert cli("ingest", catalog, "--metadata", tmp_path / "meta.csv").status == 0
    assert [row["path"] for row in cli("list", catalog, "--search", "XX0000000001", "--json").rows] == [str(song)]

    for command in (["query", catalog, "-"], ["compare", "-", song], ["segment", "-"]):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(wav_bytes(clip(2)))))
        (row,) = cli(*command, "--json").rows
        assert row["duration_s"] == 8 if "sections" in row else row.get("matches", [row])[0]["path"] == str(song)
    assert cli("compare", "-", "-").status == 2

    song.unlink()
    assert f"would drop {song}" in cli("ingest", catalog, "--prune", "--dry-run").out
    assert [row["title"] for row in cli("remove", catalog, folder / "album.cue", "--json").rows] == ["One", "Two"]
    assert cli("info", catalog, "--json").rows[0]["tracks"] == 1


def test_beats_in_milliseconds_are_refused(cli, tmp_path):
    (tmp_path / "beats.txt").write_text("500\n1000\n1500\n")
    result = cli("segment", music.save(tmp_path / "a.wav", clip(0)), "--beats", tmp_path / "beats.txt")
    assert (result.status, "line 1" in result.err, "past the end" in result.err) == (1, True, True)


@pytest.mark.parametrize("url", ["http://me:hunter'2 \\x@127.0.0.1/x.mp3", "https://127.0.0.1/x.mp3?token=hunter2"])
@pytest.mark.parametrize(
    "command",
    [
        "URL",
        "info cat URL",
        "segment a --detail=URL",
        "segment a --segmenter URL",
        "segment a --beats URL",
        "list cat --out URL",
    ],
)
def test_a_usage_error_hides_a_secret(cli, command, url):
    result = cli(*(word.replace("URL", url) for word in command.split()))
    assert (bool(result.status), "@127.0.0.1" in result.err, "hunter" in result.out + result.err) == (True, True, False)
