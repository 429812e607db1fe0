"""Cue sheets, chapters and Rekordbox XML, as their readers see them."""

import io
import os
from dataclasses import replace
from urllib.parse import unquote_to_bytes
from xml.etree import ElementTree

import av
import numpy as np
import pytest

from coverdex import Catalog, Section, Structure
from indexer.inputs.cuesheets import read_sheet
from indexer.inputs.walk import walk
from indexer.reports.exports import write_export
from indexer.reports.output import Output
from indexer.reports.players import Song, write_rekordbox
from tests import music

SECTIONS = (Section(0, 12.345, "A", "verse"), Section(12.345, 200, "B", "chorus"))
STRUCTURE = Structure("/music/a.flac", 200, "fused", SECTIONS, (), ((0, 12), (13, 40)))
TAGS = {"title": 'é "a"=b;#<&\n[CHAPTER]\x01\\', "artist": "Us"}
AS_ONE_LINE = 'é "a"=b;#<& [CHAPTER] \\'


def rekordbox_track(*songs):
    write_rekordbox([songs], 1, xml := io.BytesIO())
    return ElementTree.fromstring(xml.getvalue()).find("COLLECTION/TRACK")


def test_ffmpeg_reads_the_chapters(tmp_path):
    with av.open(str(write_export(STRUCTURE, tmp_path, "chapters", Output(), TAGS))) as read:
        assert {key: text.strip() for key, text in read.metadata.items()} == {"title": AS_ONE_LINE, "artist": "Us"}
        if hasattr(read, "chapters"):  # not in the oldest PyAV
            found = [(part["start"], part["end"], part["metadata"]["title"]) for part in read.chapters()]
            assert found == [(0, 12345, "A verse"), (12345, 200000, "B chorus")]


def test_a_cue_sheet_reads_back_and_splits_no_song_of_its_folder(tmp_path):
    audio = music.save(tmp_path / "a.wav", music.tone(1))
    sheet = write_export(replace(STRUCTURE, path=str(audio)), tmp_path, "cue", Output(), TAGS)
    (image,) = read_sheet(sheet.read_bytes(), "sheet")
    assert (image.name, image.songs[0].tags["album"]) == ("a.wav", AS_ONE_LINE.replace('"', "'"))
    assert [(round(song.start_s, 1), song.tags["title"]) for song in image.songs] == [
        (0, "A verse"),
        (12.3, "B chorus"),
    ]
    assert [(found.path, found.sheet) for found in walk(tmp_path)] == [(str(audio), None)]


def test_rekordbox_has_the_names_the_key_and_the_cues():
    path = b"/music/caf\xe9 #1?.flac"
    track = rekordbox_track(Song(replace(STRUCTURE, path=os.fsdecode(path), key="F# minor"), TAGS))
    assert (track.get("Name"), track.get("Tonality"), track.get("AverageBpm")) == (AS_ONE_LINE, "F#m", None)
    assert unquote_to_bytes(track.get("Location")) == b"file://localhost" + path
    assert [(mark.get("Name"), mark.get("Start")) for mark in track] == [("A verse", "0.000"), ("B chorus", "12.345")]


def test_the_beat_grid_follows_the_tempo_and_the_bars():
    """A pickup of one beat, a bar of two beats, a faster tempo, a pause, and a stray beat."""
    gaps_s = [0.5] * 99 + [0.4] * 80 + [10] + [0.4] * 39
    beats_s = np.cumsum([1, *gaps_s]) + np.random.default_rng(0).uniform(-0.005, 0.005, 220)
    beats_s[70] += 0.08
    ones_s = tuple(beats_s[[*range(1, 42, 4), *range(43, 220, 4)]])
    structure = replace(STRUCTURE, tempo_bpm=150, beats_per_bar=4, beats_s=tuple(beats_s), downbeats_s=ones_s)
    grid = rekordbox_track(Song(structure, {}, 100)).findall("TEMPO")
    found = [[float(tempo.get(name)) for name in ("Inizio", "Bpm", "Battito")] for tempo in grid]
    assert np.allclose(found, [[101, 120, 4], [122.5, 120, 1], [150.5, 150, 1], [192.5, 150, 2]], atol=0.1)


@pytest.mark.parametrize(("out", "written"), [("all.xml", "all.xml"), ("dj", "dj/rekordbox.xml")])
def test_a_catalogue_is_one_collection(shared, tmp_path, out, written):
    assert Catalog(shared).export(out=tmp_path / out, format="rekordbox") == [tmp_path / written]
    root = ElementTree.parse(tmp_path / written)
    ids = [track.get("TrackID") for track in root.findall("COLLECTION/TRACK")]
    assert ids == [entry.get("Key") for entry in root.findall("PLAYLISTS/NODE/NODE/TRACK")]
    assert len(set(ids)) == int(root.find("COLLECTION").get("Entries")) == len(Catalog(shared))


def test_the_songs_of_an_image_share_a_sheet(tmp_path):
    music.save(tmp_path / "album.wav", np.concatenate([music.song(seed)[:160_000] for seed in (0, 1)]))
    songs = (f'TRACK 0{n + 1} AUDIO\nTITLE "Song {n}"\nINDEX 01 00:{n}0:00\n' for n in range(2))
    (tmp_path / "album.cue").write_text('FILE "album.wav" WAVE\n' + "".join(songs))
    catalog = Catalog(tmp_path / "catalog")
    catalog.ingest(tmp_path / "album.cue")
    (sheet,) = catalog.export(catalog.list()[1], out=tmp_path / "out", format="cue")
    (image,) = read_sheet(sheet.read_bytes(), "sheet")
    titles = {song.start_s: song.tags["title"][:6] for song in image.songs}
    assert (image.name, titles[0], titles[10]) == ("../album.wav", "Song 0", "Song 1")
    assert catalog.export(out=tmp_path / "out", format="cue") == [sheet]
