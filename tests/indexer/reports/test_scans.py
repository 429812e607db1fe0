from types import SimpleNamespace

from indexer.inputs.cuesheets import read_sheet
from indexer.reports.output import Output
from indexer.reports.scans import write_scan


def test_a_long_list_goes_on_in_further_cue_sheets(tmp_path, caplog):
    plays = [
        SimpleNamespace(title=f"Ident {at}", artist=None, start_s=10.0 * at, end_s=10.0 * at + 8) for at in range(200)
    ]
    write_scan(SimpleNamespace(query=str(tmp_path / "day.mp3"), plays=plays), tmp_path / "day.cue", Output())
    sheets = [read_sheet((tmp_path / name).read_bytes(), name)[0] for name in ("day.cue", "day-2.cue", "day-3.cue")]
    assert [max(song.number for song in sheet.songs) for sheet in sheets] == [99, 99, 2]
    listed = [(song.tags["title"], song.start_s) for sheet in sheets for song in sheet.songs if song.number]
    assert listed == [(play.title, play.start_s) for play in plays]
    assert "goes on in day-2.cue" in caplog.text
