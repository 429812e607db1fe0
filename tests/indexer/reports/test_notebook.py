"""What a new user tries first in a notebook."""

import io
from dataclasses import replace
from importlib.metadata import version

import mir_eval
import pytest
from matplotlib.figure import Figure

import coverdex
from indexer.inputs.samples import wav_bytes
from indexer.results import candidates
from tests import music
from tests.harness import ROOT

HOSTILE = "<script>alert('$\\bad$')</script> " * 9


@pytest.fixture(scope="module")
def catalog(shared):
    return coverdex.Catalog(shared)


@pytest.fixture(scope="module")
def result(catalog):
    return catalog.query(io.BytesIO(wav_bytes(music.cover(1))))


@pytest.fixture(scope="module")
def shown(catalog, result):
    """A query result, a structure and a comparison, with hostile names."""
    match = replace(result.matches[0], title=HOSTILE)
    comparison = coverdex.Comparison(**vars(match) | {"path": "<b>$\\x$"}, query="<i>.wav")
    return replace(result, matches=(match,)), replace(catalog.structure(match), path="<b>$\\x$.wav"), comparison


def test_the_package_has_the_version_and_the_result_types(catalog, result):
    assert coverdex.__version__ == version("coverdex")
    assert (type(result), type(result.matches[0]), type(catalog.list()[0])) == (
        coverdex.QueryResult,
        coverdex.Match,
        coverdex.Track,
    )


def test_a_catalogue_is_a_collection_of_what_it_returns(own, library, result, tmp_path):
    catalog, match = coverdex.Catalog(own), result.matches[0]
    track = catalog.track(match)
    assert (len(catalog), list(catalog), catalog.count(search="song-1")) == (6, catalog.list(), 1)
    assert all(name in catalog for name in (match, track, track.track_id[:6], library / "song-1.wav"))
    assert not any(name in catalog for name in ("nothing", "", 3, None))
    assert catalog.structure(track) == catalog.structure(match)
    assert len(catalog.export([match, track], out=tmp_path)) == len(catalog.export(match, out=tmp_path)) == 1
    assert catalog.remove(match) == [track]
    assert match not in catalog
    assert coverdex.Catalog(tmp_path / "not yet made")


def test_reprs_fit_on_a_line(catalog, shown):
    track = replace(catalog.list()[0], title=HOSTILE + "\n")
    for one in (
        *shown,
        shown[0].matches[0],
        track,
        coverdex.Group(recordings=((track,),)),
        catalog.info(),
        catalog.verify(),
    ):
        assert len(repr(one)) <= 88
        assert "\n" not in repr(one)


def test_tags_stay_text_in_html_and_in_plots(shown):
    for one in shown:
        page = one._repr_html_()
        assert "&lt;" in page
        assert not any(tag in page for tag in ("<script", "<b>", "<i>"))
        axes = Figure().subplots()
        assert one.plot(axes) is axes
        assert axes.has_data()
        axes.figure.savefig(io.BytesIO(), format="png")


def test_structure_goes_into_mir_eval(shown):
    found = shown[1]
    assert mir_eval.segment.pairwise(found.intervals, found.labels, found.intervals, found.labels)[2] == 1


def test_results_go_into_arrow_and_pandas(catalog, result, shown):
    frame = coverdex.to_pandas([result, result])
    assert frame["rank"].tolist() == 2 * [1, 2, 3, 4, 5, 6]
    assert frame["track_id"][0] == result.matches[0].track_id
    tracks = [replace(catalog.list()[0], path="caf\udce9.mp3", tags={"isrc": "007"}), *catalog]
    assert coverdex.to_pandas(tracks)["tags"].tolist()[:2] == [{"isrc": "007"}, {}]
    assert coverdex.to_arrow(shown[1])["label"].to_pylist() == shown[1].labels
    assert coverdex.to_arrow([coverdex.Group(recordings=(tuple(tracks[:2]), (tracks[2],)))])[
        "recording"
    ].to_pylist() == [1, 1, 2]
    assert len(coverdex.to_arrow([])) == 0
    with pytest.raises(coverdex.UsageError, match="row of str"):
        coverdex.to_arrow(["a"])


def test_the_page_draws_the_line_for_possible_where_the_terminal_does():
    assert f"match.probability >= {candidates.POSSIBLE};" in (ROOT / "coverdex/web/page/evidence.js").read_text("utf-8")
