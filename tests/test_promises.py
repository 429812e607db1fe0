"""A program written against a release keeps working, and a catalogue stored by one keeps opening.

The fixtures are never regenerated: a change that fails here needs a migration. Their audio is the demo's.
"""

import dataclasses
import re
import shutil

import pytest

import coverdex
from descriptors.frames import RATE_HZ
from indexer.demo.synthesis import Arrangement, perform
from indexer.demo.tunes import TUNES
from indexer.web.app import create_app
from indexer.web.guard import Policy
from tests import music
from tests.harness import ROOT, contents
from tests.surface import surface

FIXTURES = ROOT / "tests/fixtures"
WITHDRAWN = re.compile(r"Catalog\.(segment|compare)\b")
"""The deliberate breaks since the latest release. CHANGELOG.md gives the upgrade step for each."""


def test_every_released_name_argument_flag_and_route_is_still_there():
    results = [kind for name in coverdex.__all__ if dataclasses.is_dataclass(kind := getattr(coverdex, name))]
    today = surface(coverdex, create_app(coverdex.Catalog("unused"), Policy()), results)
    released = {line for line in (FIXTURES / "surface-0.3.0.txt").read_text().splitlines() if not WITHDRAWN.match(line)}
    assert {line for line in released - today if " needs " not in line} == set()
    newly_needed = {line for line in today - released if " needs " in line}
    assert {line for line in newly_needed if line.split(" needs ")[0] in released} == set()


@pytest.mark.parametrize("version", [1, 2])
def test_stored_catalogue_opens_whole_answers_and_takes_tracks(version, tmp_path):
    folder = shutil.copytree(FIXTURES / f"format-{version}", tmp_path / "old")
    catalog, before = coverdex.Catalog(folder), contents(folder)
    cover = perform(TUNES[1], Arrangement(-2, 0.9, plucked=True))
    assert catalog.verify().ok
    assert {track.title for track in catalog} == {tune.title for tune in TUNES}
    assert len(catalog.export(out=tmp_path / "out", format="jams")) == len(catalog) == len(TUNES) + version - 1
    if version > 1:  # it also holds a cover, its link and a decision
        assert catalog.info().ungrouped == 0
        assert {(link.relation, link.decision) for link in catalog.links()} == {("version", None), (None, "unlink")}
    for stage in ("fingerprint", "shortlist"):
        assert catalog.query(cover, RATE_HZ, stage=stage).matches[0].title == "Greensleeves"
    best = catalog.query(cover, RATE_HZ).matches[0]
    assert (best.title, best.is_match, best.transposition_semitones) == ("Greensleeves", True, -2)
    assert contents(folder) == before

    assert catalog.ingest(music.save(tmp_path / "new.wav", music.song(1)), workers=1).added == 1
    assert catalog.compact().format_version == catalog.reindex().format_version == version
    assert catalog.query(music.cover(1), RATE_HZ, stage="shortlist").matches[0].path.endswith("new.wav")
    assert catalog.query(cover, RATE_HZ).matches[0].title == "Greensleeves"
