"""Many files, or an indexed track, as queries; and what is written of the answers."""

import csv
import io
import re
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow.parquet as pq
import pytest

from coverdex import Catalog, UsageError
from tests import music

CELLS = {
    "title": '=HYPERLINK("x")',
    "artist": 'Ólafur, "Ó"',
    "isrc": "007",
    "work": "12-3",
    "code": "1e5",
    "score": "@me",
}


@pytest.fixture(scope="module")
def catalog(shared, library, tmp_path_factory):
    """With metadata for song 1, and a show that uses 16 s of the song ``whole``."""
    folder = tmp_path_factory.mktemp("batches")
    with (folder / "sheet.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([["path", *CELLS], [library / "song-1.wav", *CELLS.values()]])
    music.save(folder / "whole.wav", music.song(8, "ABACA"))
    music.save(
        folder / "show.wav", np.concatenate([music.song(9, "ABCD"), music.seconds(music.song(8, "ABACA"), 48, 64)])
    )
    catalog = Catalog(shutil.copytree(shared, tmp_path_factory.mktemp("own") / "catalog"))
    assert catalog.ingest(folder, metadata=folder / "sheet.csv", workers=1).added == 2
    (folder / "whole.wav").unlink()
    return catalog


@pytest.fixture(scope="module")
def uploads(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uploads")
    music.save(folder / "a.wav", music.cover(1))
    (folder / "b.mp3").write_text("words")
    music.save(folder / "below" / "c.wav", music.song(60, "AB"))
    (folder / "list.m3u").write_text("a.wav\nb.mp3\nbelow/c.wav\n")
    return folder


def read(path):
    if path.suffix == ".parquet":
        return pq.read_table(path).to_pylist()
    if path.suffix == ".csv":
        assert path.read_bytes().startswith(b"\xef\xbb\xbf")
        return list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))
    header, *rows = openpyxl.load_workbook(path).active.rows
    assert not any(cell.data_type == "f" for row in rows for cell in row)
    return [{name.value: cell.value for name, cell in zip(header, row, strict=True)} for row in rows]


def test_dask_gives_the_answers_of_one_process_in_order_and_goes_past_a_bad_file(catalog, uploads):
    here = list(catalog.query_all(uploads / "list.m3u", min_probability=0.5))
    assert list(catalog.query_all(uploads, min_probability=0.5, workers=2)) == here
    cover, bad, unknown = here
    assert [(match.work, match.metadata["isrc"]) for match in cover.matches] == [("12-3", "007")]
    assert ("b.mp3: not audio" in bad.message, unknown.matches) == (True, ())


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_reports_keep_text_as_text(catalog, uploads, cli, tmp_path, suffix):
    location, out = catalog.info().path, tmp_path / f"report{suffix}"
    assert cli("query", location, uploads, "--min-probability", 0.5, "--out", out).status == 1
    cover, bad, unknown = read(out)
    assert (float(cover["probability"]) > 0.5, "not audio" in bad["error"], unknown["verdict"]) == (True, True, "no")
    assert cli("list", location, "--out", out).status == 0
    for row in (cover, next(row for row in read(out) if row["path"].endswith("song-1.wav"))):
        cells = {name: row["metadata_score" if name == "score" else name] for name in CELLS}
        assert cells == {name: "'" * (suffix == ".csv" and name != "artist") + value for name, value in CELLS.items()}
    assert cli("export", location, "--out", out).status == 0
    assert len(read(out)) == sum(len(catalog.structure(track).sections) for track in catalog)
    assert (cli("groups", location, "--out", out).status, read(out)) == (0, [])


def test_a_report_that_cannot_be_written_is_refused_before_the_work(catalog, uploads, cli, tmp_path):
    for out, status in ((tmp_path / "report.doc", 2), (uploads / "a.wav" / "report.csv", 1)):
        done = cli("query", catalog.info().path, uploads, "--out", out)
        assert (done.status, str(out) in done.err, "b.mp3" in done.err) == (status, True, False)


def test_a_section_is_found_elsewhere_without_audio(catalog, cli):
    (whole,) = catalog.list(search="whole")
    shared = next(one for one in catalog.structure(whole).sections if one.start_s < 56 < one.end_s)
    for section in (shared.label.lower(), "0:48-1:04", (48, 64)):
        best = catalog.query(track=whole, section=section).matches[0]
        assert (Path(best.path).stem, best.is_match) == ("show", True)
        assert (*best.query_span_s, *best.track_span_s) == pytest.approx((48, 64, 64, 80), abs=2.5)
    assert catalog.query(whole, section="0-30").accepted == 0
    for stage in ("fingerprint", "shortlist", "align"):
        (found,) = cli("query", catalog.info().path, "--track", whole.track_id[:6], "--stage", stage, "--json").rows
        assert {match["track_id"] for match in found["matches"]} == {one.track_id for one in catalog if one != whole}
    # The sections named are those of the track found. The show repeats nothing and has none, so it is the query.
    assert re.search(
        r"1: shares the bridge only: 1:0\d-1:[12]\d = 0:4\d-1:0\d",
        cli("query", catalog.info().path, "--track", catalog.list(search="show")[0].path).out,
    )
    with pytest.raises(UsageError, match=r"no section 'Z'.*choose from .*A"):
        catalog.query(whole, section="Z")
    assert cli("query", catalog.info().path, "--section", "A").status == 2
