"""Queries, exports and removal, through the public interface."""

import json

import duckdb
import numpy as np
import pytest

import coverdex
from coverdex import Catalog, CatalogError, InputError, UsageError
from descriptors.frames import RATE_HZ
from indexer.store import tables
from tests import music

CLIP = music.seconds(music.song(4), 10, 26)
SAVED = {
    "mp3": ("a.mp3", "libmp3lame", {}),
    "aac": ("a.m4a", "aac", {}),
    "alac": ("a.m4a", "alac", {}),
    "flac at 192 kHz": ("a.flac", "flac", {"rate_hz": 192_000}),
    "ogg": ("a.ogg", "flac", {}),
    "opus": ("a.opus", "libopus", {"rate_hz": 48_000}),
    "wma": ("a.wma", "wmav2", {}),
    "aiff": ("a.aiff", "pcm_s24be", {}),
    "8 kHz, 8 bits": ("a.wav", "pcm_u8", {"rate_hz": 8000, "gains": (1,)}),
    "video": ("a.mp4", "aac", {"picture": "mpeg4"}),
    "5.1, centre only": ("a.ac3", "ac3", {"gains": (0, 0, 1, 0, 0, 0)}),
    "7.1": ("a.m4a", "aac", {"gains": (1,) * 8}),
    "one-sided": ("a.wav", "pcm_f32le", {"gains": (0, 1)}),
    "opposite phase": ("a.wav", "pcm_s16le", {"gains": (1, -1)}),
    "very quiet": ("a.wav", "pcm_s16le", {"gains": (0.001,)}),
    "clipped": ("a.wav", "pcm_s16le", {"gains": (8,)}),
    "cover art": ("a.mp3", "libmp3lame", {"picture": "png"}),
    "wrong extension": ("a.mp3", "flac", {"container": "flac"}),
}


@pytest.fixture(scope="module")
def catalog(shared):
    return Catalog(shared)


@pytest.mark.parametrize("stage", ["fingerprint", "shortlist", "align"])
def test_each_stage_finds_the_cover_and_leaves_null_what_it_cannot_know(catalog, stage):
    matches = catalog.query(music.cover(2), RATE_HZ, stage=stage, top=4).matches
    assert matches[0].path.endswith("song-2.wav")
    assert [match.score for match in matches] == sorted((match.score for match in matches), reverse=True)
    assert [match.is_match for match in matches] == ([True, False, False, False] if stage == "align" else [None] * 4)
    assert matches[0].transposition_semitones == (None if stage == "shortlist" else 3)


@pytest.mark.parametrize(("name", "codec", "how"), SAVED.values(), ids=SAVED)
def test_a_recording_is_found_however_it_was_saved(catalog, tmp_path, name, codec, how):
    best = catalog.query(music.encode(tmp_path / name, CLIP, codec, **how)).matches[0]
    assert (best.path[-10:], best.is_match, best.transposition_semitones) == ("song-4.wav", True, 0)


def test_long_silence_and_broken_tags_change_nothing(catalog, tmp_path):
    path = music.encode(
        tmp_path / "a.mp3", np.pad(CLIP, (90 * RATE_HZ, 0)), "libmp3lame", 16000, (1,), tags={"title": "XXXX"}
    )
    path.write_bytes(path.read_bytes().replace(b"XXXX", b"\xff\xfe\xc3\x28", 1))
    best = catalog.query(path).matches[0]
    assert best.same_recording
    assert (best.query_span_s[0], best.track_span_s[0] % 32) == pytest.approx((90, 10), abs=2.5)


def test_other_music_and_noise_match_nothing_and_silence_is_refused(catalog):
    for samples in (music.song(11), music.noise(30)):
        assert not any(match.is_match for match in catalog.query(samples, RATE_HZ).matches)
    with pytest.raises(InputError, match="silent"):
        catalog.query(0 * CLIP, RATE_HZ)
    with pytest.raises(UsageError, match="sample_rate"):
        catalog.query(CLIP)


def test_stored_structure_equals_a_fresh_one(catalog, library):
    assert catalog.structure(library / "song-1.wav") == coverdex.segment(library / "song-1.wav")


def test_tables_open_in_duckdb(shared):
    counts = duckdb.sql(
        f"select count(*), min(len(vector)), count(distinct path) from '{shared}/fingerprints/*.parquet' "
        f"join '{shared}/tracks/*.parquet' using (serial)"
    )
    assert counts.fetchall() == [(6 * 36, 432, 6)]


def test_listing_pages_and_searches(catalog):
    everything = catalog.list()
    assert catalog.list(offset=2, limit=3) == everything[2:5]
    assert [track.path[-10:] for track in catalog.list(search="SONG-3 .wav")] == ["song-3.wav"]


def test_a_page_may_span_row_groups(own, monkeypatch):
    monkeypatch.setitem(tables.REQUIRED, "tracks", tables.Table(tables.REQUIRED["tracks"].schema, 2))
    catalog = Catalog(own)
    removed, *kept = catalog.list()
    catalog.remove(removed)  # writes the table again
    assert catalog.list(offset=1, limit=3) == kept[1:4]
    assert catalog.list(search="song-", offset=3) == kept[3:]
    assert [catalog.list(search=track.track_id) for track in kept] == [[track] for track in kept]


def test_removed_track_never_comes_back(own, library):
    catalog = Catalog(own)
    assert catalog.query(CLIP, RATE_HZ).matches[0].is_match
    with pytest.raises(InputError, match="nothing: no track"):
        catalog.remove([library / "song-4.wav", "nothing"])
    before = catalog.info()
    (removed,) = catalog.remove(library / "song-4.wav")
    for upkeep in (catalog.info, catalog.reindex, catalog.compact):
        assert upkeep().tracks == before.tracks - 1
        for stage in ("fingerprint", "align"):
            found = {match.track_id for match in catalog.query(CLIP, RATE_HZ, stage=stage).matches}
            assert found == {track.track_id for track in catalog.list()} - {removed.track_id}
    assert catalog.info().size_bytes < before.size_bytes
    catalog.remove(track.track_id for track in catalog.list())
    assert catalog.compact().tracks == 0
    assert catalog.query(CLIP, RATE_HZ).matches == ()


@pytest.mark.parametrize(("change", "message"), [({"format_version": 99}, "newer"), ({"models": {}}, "other models")])
def test_catalogue_from_another_release_is_explained(own, change, message):
    (own / "manifest.json").write_text(json.dumps(json.loads((own / "manifest.json").read_text()) | change))
    with pytest.raises(CatalogError, match=message):
        Catalog(own).query(CLIP, RATE_HZ)
