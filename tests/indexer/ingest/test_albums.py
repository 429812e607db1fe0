import json
import shutil

import pytest

from coverdex import Catalog, InputError
from descriptors.frames import RATE_HZ
from tests import music
from tests.collecting import SONG_S, album, clip, counts, retag, sheet
from tests.indexer.inputs.test_cuesheets import flac_block

TITLES = ["One", "Two", "Three"]


def titles(catalog):
    return [track.title for track in catalog.list()]


def test_songs_of_an_image_are_tracks_like_any_other(tmp_path, analysed):
    folder, catalog = tmp_path / "music", Catalog(tmp_path / "cat")
    image, cue = album(folder, title="Image", genre="Rock", isrc="XX0000000001"), folder / "album.cue"
    cue.write_text(sheet("album.wav", *TITLES))
    assert counts(catalog.ingest([image, folder])) == {"added": 3}
    tracks = catalog.list()
    assert [(track.title, track.album, track.duration_s) for track in tracks] == [
        (one, "The Album", 8) for one in TITLES
    ]
    assert (tracks[1].path, tracks[1].tags["genre"], "isrc" in tracks[1].tags) == (str(image), "Rock", False)
    best = catalog.query(clip(1), RATE_HZ).matches[0]
    assert (best.title, best.track_span_s[0]) == ("Two", pytest.approx(0, abs=1))
    exported = [json.loads(path.read_text()) for path in catalog.export(cue, out=tmp_path / "out")]
    assert [one["sections"][-1]["end_s"] for one in exported] == [SONG_S] * 3
    with pytest.raises(InputError, match=f"holds 3 tracks, so give an id: {tracks[0].track_id} .One"):
        catalog.track(image)
    for location in (folder, cue, image, []):
        assert counts(catalog.ingest(location, prune=True)) == ({"unchanged": 3} if location else {})

    analysed.clear()
    cue.write_text(sheet("album.wav", "One", "Second", "Three"))
    retag(image, image, genre="Pop")
    folder = folder.rename(tmp_path / "moved")
    assert counts(catalog.ingest(tmp_path, prune=True)) == {"linked": 3}
    assert [track.track_id for track in catalog.list()] == [track.track_id for track in tracks]
    assert (titles(catalog), analysed) == (["One", "Second", "Three"], [])

    catalog.remove(tracks[0].track_id)
    assert (counts(catalog.ingest(folder)), analysed) == ({"added": 1, "unchanged": 2}, ["One"])
    (folder / "album.cue").write_text(sheet("album.wav", "One", "Rest"))
    assert counts(catalog.ingest(folder)) == {"unchanged": 1, "replaced": 1, "removed": 1}

    (folder / "album.cue").unlink()
    assert counts(catalog.ingest(folder)) == {"unchanged": 2}
    assert counts(catalog.ingest(folder, prune=True)) == {"added": 1, "removed": 2}


def test_embedded_sheets(tmp_path, analysed, caplog):
    folder, catalog = tmp_path / "music", Catalog(tmp_path / "cat")
    album(folder / "tag", (0, 1), CUESHEET="REM padding\n" * 100 + sheet("CDImage.wav", "One", "Two"))
    album(folder / "faulty", (2,), CUESHEET="TRACK 01 AUDIO", title="Whole")
    image = album(folder / "block", (3, 4), CUE_TRACK02_TITLE="From the block")
    data, block = image.read_bytes(), flac_block((1, 0, {1: 0}), (2, 112_000, {0: 0, 1: 16_000}), (255, 256_000, {}))
    image.write_bytes(data[:42] + b"\5" + len(block).to_bytes(3) + block + data[42:])
    assert counts(catalog.ingest(folder)) == {"added": 5}
    assert titles(catalog) == [None, "From the block", "Whole", "One", "Two"]
    assert {track.duration_s for track in catalog.list()} == {SONG_S}
    assert "no INDEX 01; taking the file as one track" in caplog.text
    assert counts(catalog.ingest(folder)) == {"unchanged": 5}
    shutil.rmtree(folder / "tag")
    assert counts(catalog.ingest(folder, prune=True)) == {"unchanged": 3, "removed": 2}


def test_one_bad_song_does_not_cost_the_others(tmp_path, analysed, caplog):
    album(tmp_path, (0, 1))
    (tmp_path / "album.cue").write_text(sheet("album.flac", "One", "Stub", "Beyond", song_s=15))
    report = Catalog(tmp_path / "cat").ingest(tmp_path / "album.cue")
    assert counts(report) == {"added": 1, "failed": 1}
    assert "album.cue, track 3: starts at 30.0 s" in report.failures[0].message
    assert "track 2: too short" in caplog.text


def test_sheet_of_a_split_album_names_its_files(tmp_path, analysed):
    catalog, text = Catalog(tmp_path / "cat"), ""
    for number in (1, 2):
        music.save(tmp_path / f"music/{number}.wav", clip(number))
        text += f'FILE "{number}.wav" WAVE\nTRACK {number} AUDIO\nTITLE "Song {number}"\nINDEX 01 00:00:00\n'
    catalog.ingest(tmp_path / "music")
    (tmp_path / "music/album.cue").write_text(text)
    assert counts(catalog.ingest(tmp_path / "music")) == {"linked": 2}
    assert titles(catalog) == ["Song 1", "Song 2"]
