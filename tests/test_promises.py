"""A program written against a release keeps working, and a catalogue stored by one keeps opening.

The fixtures are never regenerated: a change that fails here needs a migration. Their audio is the demo's.
"""

import dataclasses
import re
import shutil

import pytest

import coverdex
from coverdex.demo import TUNES, Arrangement, perform
from coverdex.web.app import create_app
from coverdex.web.guard import Policy
from descriptors.frames import RATE_HZ
from indexer.store.manifest import FORMAT_VERSION
from tests import music
from tests.harness import ROOT, contents
from tests.simulation import simulated
from tests.surface import surface

FIXTURES = ROOT / "tests/fixtures"
COVER = music.seconds(perform(TUNES[1], Arrangement(-2, 0.9, plucked=True)), 0, 45)
WITHDRAWN = re.compile(r"Catalog\.((segment|compare)\b|query .* preview|\w+ defaults to lyrics=True)")
"""The deliberate breaks since the latest release. CHANGELOG.md gives the upgrade step for each."""


def test_every_released_name_argument_flag_and_route_is_still_there():
    results = [kind for name in coverdex.__all__ if dataclasses.is_dataclass(kind := getattr(coverdex, name))]
    today = surface(coverdex, create_app(coverdex.Catalog("unused"), Policy()), results)
    released = {line for line in (FIXTURES / "surface-0.3.0.txt").read_text().splitlines() if not WITHDRAWN.match(line)}
    assert {line for line in released - today if " needs " not in line} == set()
    newly_needed = {line for line in today - released if " needs " in line}
    assert {line for line in newly_needed if line.split(" needs ")[0] in released} == set()


def held(catalog):
    """What no migration may change."""
    decided = [link for link in catalog.links(store=False) if link.decision]
    return [(track, catalog.structure(track), catalog.words(track)) for track in catalog], decided


def assert_every_reading_verb_answers(catalog, name, folder):
    tracks, others = catalog.list(), name != "format-1"  # the others also hold a cover, its link and a decision
    (green,) = catalog.list(search="greensleeves")
    assert catalog.verify().ok
    assert {track.title for track in catalog} == {tune.title for tune in TUNES}
    assert catalog.info().tracks == catalog.count() == len(tracks) == len(TUNES) + others
    assert catalog.track(green.path) == catalog.track(green.track_id) == green
    assert len(catalog.export(out=folder, format="jams")) == len(tracks)
    assert [len(group.recordings) for group in catalog.groups(store=False)] == [2] * others
    assert catalog.disagreements(store=False) == []
    links = {(link.relation, link.decision) for link in catalog.links(store=False)}
    assert links == ({("version", None), (None, "unlink")} if others else set())
    assert catalog.query(track=green, stage="fingerprint").matches
    assert catalog.query(COVER, RATE_HZ, stage="shortlist").matches[0].track_id == green.track_id
    best = next(catalog.query_all(music.save(folder / "cover.wav", COVER), lyrics=False)).matches[0]
    assert (best.track_id, best.is_match, best.transposition_semitones) == (green.track_id, True, -2)
    assert [play.track_id for play in catalog.scan(COVER, RATE_HZ, lyrics=False).plays] == [green.track_id]
    with (folder / "cover.wav").open("rb") as stream:
        assert [play.track_id for play in catalog.follow(stream, lyrics=False)] == [green.track_id]
    has_words = name in ("format-3", "format-3-quantised")
    assert not has_words or catalog.query(words="do me wrong").matches[0].track_id == green.track_id
    assert (catalog.info().with_words, catalog.info().with_peaks) == (has_words, 6 * has_words)


def assert_every_writing_verb_works(catalog, name, new_song):
    first, second, *others = catalog.list()
    assert catalog.ingest(new_song, workers=1).added == 1
    assert catalog.link(first, new_song).decision == "link"
    assert catalog.unlink(first, new_song, undo=True).decision is None
    assert catalog.remove(second) == [second]
    assert catalog.merge(FIXTURES / name).added == 1
    assert len(catalog.groups()) == (name != "format-1")
    assert catalog.compact().tracks == catalog.reindex().tracks == len(others) + 3
    assert catalog.verify(repair=True).ok
    assert (catalog.info().format_version, catalog.info().ungrouped) == (FORMAT_VERSION, 0)
    assert catalog.query(COVER, RATE_HZ, stage="shortlist").matches[0].title == "Greensleeves"


@pytest.mark.parametrize("name", sorted(path.name for path in FIXTURES.glob("format-*")))
def test_every_verb_works_on_a_released_catalogue_before_and_after_upgrade(name, tmp_path):
    plain, upgraded = (shutil.copytree(FIXTURES / name, tmp_path / copy) for copy in ("plain", "upgraded"))
    new_song = music.save(tmp_path / "new.wav", music.seconds(music.song(1), 0, 12))
    files, before = contents(plain), held(coverdex.Catalog(plain))
    assert_every_reading_verb_answers(coverdex.Catalog(plain), name, tmp_path / "before")
    assert contents(plain) == files

    assert coverdex.Catalog(upgraded).upgrade(workers=1).format_version == FORMAT_VERSION
    assert held(coverdex.Catalog(upgraded)) == before
    assert_every_reading_verb_answers(coverdex.Catalog(upgraded), name, tmp_path / "after")
    with simulated():
        for folder in (plain, upgraded):
            assert_every_writing_verb_works(coverdex.Catalog(folder), name, new_song)
