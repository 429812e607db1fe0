"""Which track a row's path means."""

from dataclasses import replace

import openpyxl
import pytest

from coverdex import Catalog
from indexer.store.snapshot import Store
from indexer.store.writer import writing

PATHS = ["/m/Cafe\u0301 del Mar.mp3", "/m/Ni\u00f1o.mp3", "/m/A/01.mp3", "/m/B/01.mp3", "/m/A/02.mp3", "/m/100%25.mp3"]


@pytest.fixture
def catalog(own):
    with writing(Store(own)) as writer:
        for serial, path in enumerate(PATHS):
            entry = writer.entry(serial)
            writer.put(serial, replace(entry, files=(replace(entry.files[0], path=path),)))
        writer.commit()
    return Catalog(own)


def join(catalog, table):
    failures = [failure.message for failure in catalog.ingest([], metadata=table).failures]
    return {PATHS.index(track.path): track.metadata["row"] for track in catalog.list() if track.metadata}, failures


def csv(folder, paths):
    (folder / "t.csv").write_text("path;row\n" + "".join(f"{path};{at}\n" for at, path in enumerate(paths)), "utf-8")
    return folder / "t.csv"


@pytest.mark.parametrize(
    ("paths", "rows"),
    [
        (["D:\\Archive\\music\\Caf\u00e9 del Mar.mp3", "\\\\nas\\x\\NIN\u0303O.MP3"], {0: "0", 1: "1"}),
        (["D:/Music/B/01.mp3", "..\\Music\\A\\01.mp3", "D:\\100%25.mp3"], {3: "0", 2: "1", 5: "2"}),
        (["file:///D:/Music/Caf%C3%A9%20del%20Mar.mp3", "/Users/me/Music/A/02.mp3"], {0: "0", 4: "1"}),
        (["D:\\A\\02.mp3", "D:\\C\\02.mp3"], {4: "0"}),
        (["02.mp3", "D:\\C\\02.mp3"], {4: "0"}),
        (["/m/C/02.mp3", "C/02.mp3", "D:\\A\\2.mp3"], {}),
    ],
)
def test_path_from_another_computer_joins_by_its_ending(catalog, tmp_path, paths, rows):
    assert join(catalog, csv(tmp_path, paths)) == (rows, [])


@pytest.mark.parametrize(
    ("paths", "message"),
    [(["D:\\C\\01.mp3"], "line 2: 2 tracks end in"), (["D:\\C\\02.mp3", "D:\\E\\02.mp3"], "another row's path")],
)
def test_tie_joins_nothing_and_says_so(catalog, tmp_path, paths, message):
    rows, failures = join(catalog, csv(tmp_path, paths))
    assert rows == {}
    assert [message in failure for failure in failures] == [True] * len(paths)


def test_workbook_joins_like_its_csv(catalog, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Path", "Row"], ["D:\\Music\\Caf\u00e9 del Mar.mp3", 1999], ["B/01.mp3", "007"]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert join(catalog, tmp_path / "t.xlsx") == ({0: "1999", 3: "007"}, [])


def test_a_lyrics_column_becomes_the_words(catalog, own, tmp_path):
    long = "la " * 50_000  # more than the csv module takes by default
    table = f'path,Lyrics,row,note\n{PATHS[2]},"[00:01.00]Row the boat\r\n[00:02.00]Home",1,{long}\n'
    (tmp_path / "t.csv").write_text(table, "utf-8")
    assert join(catalog, tmp_path / "t.csv") == ({2: "1"}, [])
    snapshot = Store(own).snapshot()
    assert (snapshot.words(2).text, snapshot.words(2).source) == ("Row the boat\nHome", "metadata")
    assert snapshot.entry(2).metadata == {"row": "1", "note": long.strip()}
    join(catalog, tmp_path / "t.csv")
    assert catalog.info().generation == snapshot.manifest.generation
