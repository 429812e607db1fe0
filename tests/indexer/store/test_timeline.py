"""A timeline is stored with its track, listed, exported, and added by an upgrade."""

import csv
from dataclasses import replace

import jams
import pytest

import coverdex
from indexer.store.writer import writing
from segmenters.structure import Timeline
from tests import music


@pytest.fixture(scope="module")
def song(tmp_path_factory):
    return music.save(tmp_path_factory.mktemp("song") / "song.wav", music.song(2, "AB", plucked=True))


@pytest.fixture
def catalog(song, tmp_path):
    catalog = coverdex.Catalog(tmp_path / "catalog")
    catalog.ingest([song], workers=1)
    return catalog


def test_it_comes_back_whole_in_python_a_list_and_jams(song, catalog, tmp_path):
    (track,), wanted = list(catalog), coverdex.segment(song)
    assert catalog.structure(track) == wanted
    assert (round(track.tempo_bpm), track.key) == (120, wanted.key)
    coverdex.write_report([track], tmp_path / "list.csv")
    (row,) = csv.DictReader((tmp_path / "list.csv").read_text("utf-8-sig").splitlines())
    assert (float(row["tempo_bpm"]), row["estimated_key"]) == (wanted.tempo_bpm, wanted.key)

    (path,) = catalog.export(out=tmp_path / "out", format="jams")
    read = {found.namespace: list(found.data) for found in jams.load(str(path), validate=True, strict=True).annotations}
    assert tuple(beat.time for beat in read["beat"] if beat.value == 1) == wanted.downbeats_s
    assert [chord.value for chord in read["chord"]] == [chord.label for chord in wanted.chords]
    assert (read["tempo"][0].value, read["key_mode"][0].value) == (wanted.tempo_bpm, wanted.key.replace(" ", ":"))


def test_a_track_stored_without_one_has_nulls_until_an_upgrade(catalog):
    (track,) = list(catalog)
    whole = catalog.structure(track)
    with writing(catalog._store) as writer:
        writer.attach("timeline", 0, None)
        writer.put(0, replace(writer.entry(0), tempo_bpm=None, key=None))
        writer.commit()
    bare = catalog.structure(track)
    assert (bare.timeline, {section.bars for section in bare.sections}) == (Timeline(), {None})
    catalog.upgrade(workers=1)
    assert (catalog.structure(track), list(catalog)) == (whole, [track])
